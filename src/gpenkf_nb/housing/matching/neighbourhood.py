"""The sold homes of one postcode or one street, among which an address is looked for."""

import functools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gpenkf_nb.housing.matching.parsing import Parts, around, names_a_building, normalise, parse
from gpenkf_nb.housing.matching.scoring import (
    LEAST_SCORE,
    REWORDED,
    SHORTENED,
    Sold,
    agreement,
    sold,
)

normalised = functools.lru_cache(maxsize=2**17)(normalise)  # for names that many homes share
NOTHING = normalise("")
_ELSEWHERE = 0.75  # for a home in the same postcode, whose street is not the one named
DISTRICT = re.compile(r"(?<!FLAT)(?<!APARTMENT)(?<!UNIT)(?<=\w) ([A-Z]{1,2}\d[A-Z\d]?) $")


class Home(NamedTuple):
    """A row of the address table."""

    postcode_key: int
    home_key: int
    type: int
    day: int
    saon: str
    paon: str
    street: str
    locality: str
    town: str

    @property
    def sold(self) -> Sold:
        return sold(self.saon, self.paon, self.type == ord("F"))


class Neighbourhood:
    def __init__(self, homes: list[Home]) -> None:
        self.homes = homes

    def find(self, words: str, key: int) -> tuple[Home | None, float]:
        """The home that has this `key`, or that normalised `words` mean, and the score.

        None if two would do.
        """
        if home := self._as_written(words, key):
            return home, 1.0
        scored = [*self._candidates(words, loosely=False)] or [
            *self._candidates(words, loosely=True)
        ]
        if not scored:
            return None, 0.0
        if len(scored) > 1:
            scored.sort(key=lambda each: (-each[0], -each[1].day))
        score, best, address = scored[0]
        rival = score if score >= REWORDED**2 else score * REWORDED**2
        for other_score, other, other_address in scored[1:]:
            # The sales may spell one home in two ways, and then the latest is taken.
            if other_score >= rival and not _is_same(best, address, other, other_address):
                return None, 0.0
        return best, score

    def read(self, words: str) -> tuple[str | None, Parts]:
        """The street that `words` name, if it is one of these, and the rest of them."""
        for street, (asked, _) in (self._readings(words) or self._readings(words, True)).items():
            return street, asked
        return None, self._without_street(words)

    def _as_written(self, words: str, key: int) -> Home | None:
        """Most addresses are the sales' own and then a town, and need no parsing."""
        found = []
        for home in self.homes:
            if key and home.home_key == key:
                return home
            if words.startswith(start := _building(home.saon, home.paon)) and home.street:
                rest, street = words[len(start) :], normalised(home.street)
                if rest.startswith(street) and start and _is_only_a_town(rest[len(street) - 1 :]):
                    found.append(home)
        return found[0] if len(found) == 1 else None

    @functools.cached_property
    def _places(self) -> set[str]:
        names = {name for home in self.homes for name in (home.locality, home.town)}
        return set(map(normalised, names)) - {NOTHING}

    @functools.cached_property
    def _streets(self) -> dict[str, dict[str, list[tuple[Home, Sold]]]]:
        """By street, and then by the first digits, or by "" if a name alone can find them."""
        streets: dict[str, dict[str, list[tuple[Home, Sold]]]] = {}
        for home in self.homes:
            by_lead, address = streets.setdefault(normalised(home.street), {}), home.sold
            if home.home_key:
                by_lead.setdefault(lead := address.whole.lead, []).append((home, address))
                if lead and address.whole.name:
                    by_lead.setdefault("", []).append((home, address))
        return streets

    def _candidates(self, words: str, *, loosely: bool) -> Iterator[tuple[float, Home, Sold]]:
        """`loosely`, a street may be misspelt or missing, or come before a building's name."""
        readings = self._readings(words, loosely)
        for street, by_lead in self._streets.items():
            if street in readings:
                ways = [(*readings[street], True)]
            elif street == NOTHING:
                ways = [(*each, True) for each in _cut_short(words, readings)]
            elif loosely:
                ways = [(self._without_street(words), REWORDED, False)]
                # The sales are not always right about the street of a named building.
                ways += [(asked, _ELSEWHERE, True) for asked, _ in readings.values() if asked.name]
            else:
                continue
            for asked, factor, has_street in ways:
                homes = by_lead.get(lead := asked.lead, [])
                if lead and asked.name:
                    homes = homes + by_lead.get("", [])
                needs_name = bool(readings) and street not in readings and street != NOTHING
                for home, address in homes:
                    score = factor * agreement(asked, address, has_street)
                    is_named = bool(asked.name) and asked.name == address.whole.name
                    if score >= LEAST_SCORE and (is_named or not needs_name):
                        yield score, home, address

    def _readings(self, words: str, loosely: bool = False) -> dict[str, tuple[Parts, float]]:
        """For each street that is named, the rest of the address and a factor on its score."""
        streets = [each for each in self._streets if each != NOTHING and (loosely or each in words)]
        if len(streets) > 1:  # Bath Road is not named by "Old Bath Road"
            others = {a: [b for b in streets if a != b and a in b and b in words] for a in streets}
            streets = [a for a in streets if not others[a] or words.count(a) > 1]
        readings = {}
        for street in streets:
            if found := around(words, street):
                before, after, is_exact = found
                asked = self._joined(before, after, loosely)
                # Nor is Langley Hill by "Langley Hill Close".
                if not names_a_building(after[1:].partition(" ")[0]):
                    readings[street] = asked, 1.0 if is_exact else SHORTENED
        return readings

    def _joined(self, before: str, after: str, loosely: bool) -> Parts:
        """What follows the street is its town and county, unless it looks like part of a home."""
        first, rest = parse(before), parse(after := DISTRICT.sub(" ", after))
        is_named = loosely and names_a_building(rest.name)
        if rest.numbers or rest.part or is_named or not (first.numbers or first.name):
            both = parse(before + _without(after, self._places)[1:])
            return both._replace(ends_in_number=first.ends_in_number or both.ends_in_number)
        return first

    def _without_street(self, words: str) -> Parts:
        return parse(_without(DISTRICT.sub(" ", words), self._places))


@functools.lru_cache(maxsize=2**17)
def _building(saon: str, paon: str) -> str:
    return normalise(f"{saon} {paon}").rstrip()


@functools.lru_cache(maxsize=2**17)
def _is_only_a_town(words: str) -> bool:
    parts = parse(words)
    return not (parts.numbers or parts.part or names_a_building(parts.name))


def _cut_short(words: str, readings: dict[str, tuple[Parts, float]]) -> list[tuple[Parts, float]]:
    """For sales that give no street, which may then begin at any word after the last number."""
    if readings:
        return [(asked, SHORTENED) for asked, _ in readings.values()]
    words = DISTRICT.sub(" ", words)
    last = max((number.end() for number in re.finditer(r"\d\w*", words)), default=1)
    gaps = [i for i in range(last, len(words)) if words[i] == " "]
    # The more words are explained the better, but only so as to break a tie.
    return [(parse(words[: gap + 1]), REWORDED - n / 1000) for n, gap in enumerate(reversed(gaps))]


def _without(words: str, places: Iterable[str]) -> str:
    """Less these places and any county after them, but not a building that is named after one."""
    for place in sorted(places, key=lambda place: (-words.rfind(place), place)):
        before, found, after = words.rpartition(place)
        rest = parse(f" {after}")
        if found and not names_a_building(rest.name):
            words = f"{before} {after if rest.numbers or rest.part else ''}"
    return words


def _is_same(one: Home, address: Sold, other: Home, other_address: Sold) -> bool:
    if one.home_key == other.home_key:
        return True
    a, b = address.whole, other_address.whole
    is_one_building = a.name == b.name or (address.house and not (a.name and b.name))
    return bool(
        a.numbers == b.numbers
        and is_one_building
        and (one.street == other.street or not (one.street and other.street))
        and (one.postcode_key == other.postcode_key or one.locality == other.locality)
    )

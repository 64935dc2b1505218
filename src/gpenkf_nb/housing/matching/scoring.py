"""How well an address agrees with a sold home's, from 0 to 1.

Numbers must agree, since the home next door is spelt almost the same. Only words may be misspelt.
A score is a product of the factors below, which rank the evidence and are no probabilities.
"""

import functools
from typing import NamedTuple

from gpenkf_nb.housing.matching.parsing import Parts, names_a_building, normalise, parse, same_name

REWORDED, SHORTENED, DOUBTFUL = 0.97, 0.9, 0.8
LEAST_SCORE = 0.6


class Sold(NamedTuple):
    """A sold home's address without its street. `unit` and `own_name` are from the SAON."""

    whole: Parts
    unit: tuple[str, ...]
    house: tuple[str, ...]
    own_name: str
    is_flat: bool


@functools.lru_cache(maxsize=2**17)
def sold(saon: str, paon: str, is_flat: bool) -> Sold:
    within, building = parse(normalise(saon)), parse(normalise(paon))
    unit, house = within.numbers, building.numbers
    # A PAON may hold the flat too: "FLAT 3, 12", or "4 ROSE COURT".
    if not unit and (len(house) > 1 or building.part or not building.ends_in_number):
        unit, house = house[:1], house[1:]
    name = f"{within.name} {building.name}".strip()
    whole = Parts(unit + house, name, within.part or building.part, bool(house))
    return Sold(whole, unit, house, within.name, is_flat)


@functools.lru_cache(maxsize=2**17)
def agreement(asked: Parts, home: Sold, has_street: bool) -> float:
    """Without its street, the name in what is `asked` may run on into a town's."""
    named = _name(asked, home, has_street)
    return named * _numbers(asked, home, named > SHORTENED) * _part(asked, home) if named else 0.0


def _name(asked: Parts, home: Sold, has_street: bool) -> float:
    """Above SHORTENED only if both have the same name, or neither has any."""
    ours, theirs = asked.name, home.whole.name
    if ours == theirs:
        return 1.0
    if ours and theirs:
        if same_name(ours, theirs):
            return REWORDED
        rest = ours.removeprefix(f"{theirs} ")
        if rest != ours and not (has_street or names_a_building(rest)):
            return REWORDED
        if home.own_name:
            return SHORTENED * (same_name(ours, home.own_name) and bool(home.house))
        # As "Langley" for "Langley Lodge", or with an estate's name after it.
        is_cut = rest != ours or theirs.startswith(f"{ours} ")
        return DOUBTFUL * (is_cut and bool(home.whole.numbers))
    if theirs:
        return 0.0 if home.own_name and not home.unit else SHORTENED
    if not (has_street or names_a_building(ours)):
        return SHORTENED
    # A name that the sales lack is harmless only before the number in the street.
    is_harmless = asked.ends_in_number or len(asked.numbers) > 1
    return SHORTENED * (is_harmless and bool(home.unit or not asked.part))


def _numbers(asked: Parts, home: Sold, same_names: bool) -> float:
    ours, unit, house = asked.numbers, home.unit, home.house
    by_name = same_names and bool(asked.name)
    if ours == unit + house:
        if house:
            # "4 Rose Court" is more often in the building than at number 4 in the street.
            return DOUBTFUL if asked.name and not (unit or asked.ends_in_number) else 1.0
        return 1.0 if by_name else DOUBTFUL * bool(ours and asked.part)
    if ours == unit:  # without the number in the street
        return SHORTENED if by_name else DOUBTFUL * bool(ours and asked.part)
    if by_name and not house and ours[:-1] == unit:  # with one that the sales lack
        return SHORTENED * bool(unit or (asked.ends_in_number and not asked.part))
    if home.is_flat and _joined(ours) == _joined(unit + house):
        return DOUBTFUL
    if len(house) == 1 and ours[: len(unit)] == unit and (rest := ours[len(unit) :]):
        ends, own_ends = house[0].split("-"), "-".join(rest).split("-")
        if ends == own_ends and not asked.part > home.whole.part:  # as 8/10 for 8-10
            return SHORTENED
        return DOUBTFUL * bool((unit or by_name) and len(rest) == 1 and set(ends) & set(own_ends))
    return 0.0


def _joined(numbers: tuple[str, ...]) -> tuple[str, ...]:
    """Flat A at 12 is often written 12A."""
    if len(numbers) == 2 and numbers[0].isalpha():
        return (numbers[1] + numbers[0],)
    return numbers


def _part(asked: Parts, home: Sold) -> float:
    if asked.part == home.whole.part:
        return 1.0
    if asked.part and home.whole.part:
        return 0.99  # flat for apartment: only to break a tie
    if home.unit or home.own_name:
        return REWORDED
    # One of the two is the whole of a number or a name, which is no flat if it sold as a house.
    return SHORTENED * home.is_flat

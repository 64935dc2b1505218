"""Where to look for an address that has no postcode: by its street or building, and its town."""

import functools
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpenkf_nb.housing.matching.neighbourhood import NOTHING, Home, Neighbourhood, normalised
from gpenkf_nb.housing.matching.parsing import parse
from gpenkf_nb.postcodes.keys import district_keys

_MOST_WORDS = 6  # in the name of a street
_SHORTEST_MISSPELT = 3


class Gazetteer:
    """`homes` are rows of the address table."""

    def __init__(self, homes: pa.Table) -> None:
        self._homes, self._districts = homes, district_keys(homes["postcode_key"].to_numpy())
        self._streets = _Names(homes["street"], normalised)
        self._buildings = _Names(homes["paon"], lambda paon: f" {parse(normalised(paon)).name} ")
        self._localities = _Names(homes["locality"], normalised)
        self._towns = _Names(homes["town"], normalised)
        self._gather = functools.lru_cache(maxsize=2**14)(self._gather_afresh)
        self._alike = functools.cache(self._alike_afresh)

    def around(self, words: str, district: int) -> Neighbourhood:
        """Empty if the street is unknown, or is in none of the places that `words` name."""
        streets = self._streets.within(words) or self._misspelt(words)
        names = streets or self._buildings.within(words)
        rest = words
        for name in sorted(names, key=len, reverse=True):
            rest = rest.replace(name, " , ")
        after = parse(rest.rpartition(",")[2]) if "," in rest else parse("")
        says_where = bool(after.name) and not (after.numbers or after.part or rest[1:2] == ",")
        places = self._localities.within(rest), self._towns.within(rest)
        return self._gather(bool(streets), names, *places, says_where, district)

    def _gather_afresh(
        self,
        by_street: bool,
        names: frozenset[str],
        localities: frozenset[str],
        towns: frozenset[str],
        says_where: bool,
        district: int,
    ) -> Neighbourhood:
        rows = (self._streets if by_street else self._buildings).rows(names)
        if district:
            rows = rows[self._districts[rows] == district]
        locality, town = self._localities.of(rows), self._towns.of(rows)
        in_town, locality = np.isin(town, [*towns]), np.where(locality == town, NOTHING, locality)
        if (in_locality := np.isin(locality, [*localities])).any():
            # Sales often leave the locality out, so those in the same postcodes count too.
            postcodes = self._homes["postcode_key"].to_numpy()[rows]
            in_locality &= in_town | ~(in_locality & in_town).any()
            rows = rows[np.isin(postcodes, postcodes[in_locality])]
        elif localities - towns and not district:  # the street of that name is another village's
            rows = rows[(locality == NOTHING) & (in_town | (not towns))]
        elif towns or (says_where and not district):
            rows = rows[in_town | (town == NOTHING)]
        return Neighbourhood(as_homes(self._homes.take(rows)))

    def _misspelt(self, words: str) -> frozenset[str]:
        """The streets that `words` would name if one letter were put right."""
        pairs = ((word, other) for word in words.split() for other in self._alike(word))
        mended = (words.replace(f" {word} ", f" {other} ") for word, other in pairs)
        return frozenset().union(*map(self._streets.within, mended))

    def _alike_afresh(self, word: str) -> list[str]:
        from rapidfuzz import process
        from rapidfuzz.distance import OSA

        if len(word) < _SHORTEST_MISSPELT or not word.isalpha():
            return []
        choices = self._streets.words
        found = process.extract(word, choices, scorer=OSA.distance, score_cutoff=1, limit=None)
        return [other for other, slips, _ in found if slips]


def as_homes(table: pa.Table) -> list[Home]:
    columns = [table[name].to_numpy().tolist() for name in Home._fields]
    return list(map(Home._make, zip(*columns, strict=True)))


class _Names:
    """A column's distinct names, normalised, and the rows of each."""

    def __init__(self, column: pa.ChunkedArray, spell: Callable[[str], str]) -> None:
        encoded = pc.dictionary_encode(column.combine_chunks())
        spelt = np.array([spell(name) for name in encoded.dictionary.to_pylist()], object)
        self._names, codes = np.unique(spelt, return_inverse=True)
        self._codes = codes[encoded.indices.to_numpy()]
        self._numbers = {name: code for code, name in enumerate(self._names) if name != NOTHING}

    def within(self, words: str) -> frozenset[str]:
        return frozenset(self._numbers.keys() & _phrases(words))

    def of(self, rows: np.ndarray) -> np.ndarray:
        return self._names[self._codes[rows]]

    def rows(self, names: frozenset[str]) -> np.ndarray:
        order, starts = self._index
        codes = sorted(self._numbers[name] for name in names)
        return np.concatenate([order[:0], *(order[starts[c] : starts[c + 1]] for c in codes)])

    @functools.cached_property
    def words(self) -> list[str]:
        return sorted({word for name in self._names for word in name.split()})

    @functools.cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray]:
        return np.argsort(self._codes, kind="stable"), np.r_[0, np.bincount(self._codes).cumsum()]


@functools.lru_cache(maxsize=4)
def _phrases(words: str) -> set[str]:
    gaps = [i for i, letter in enumerate(words) if letter == " "]
    return {words[a : b + 1] for n, a in enumerate(gaps) for b in gaps[n + 1 : n + 1 + _MOST_WORDS]}

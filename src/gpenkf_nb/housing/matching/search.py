"""Matching a table of addresses to the address table."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gpenkf_nb.housing.history import TYPE_LETTERS
from gpenkf_nb.housing.matching.gazetteer import Gazetteer, as_homes
from gpenkf_nb.housing.matching.likeness import likeness, type_shares
from gpenkf_nb.housing.matching.neighbourhood import DISTRICT, Home, Neighbourhood
from gpenkf_nb.housing.matching.parsing import normalise
from gpenkf_nb.housing.matching.scoring import SHORTENED
from gpenkf_nb.postcodes.keys import (
    NOT_A_POSTCODE,
    are_postcodes,
    district_keys,
    sector_keys,
    written,
)
from gpenkf_nb.sales.address_table import read_addresses

_USUAL_MIX = np.array([{"O": 0.0}.get(letter, 0.25) for letter in TYPE_LETTERS])


class Matches(NamedTuple):
    """For each address. One that is not found may still get a postcode, from its street."""

    postcode_key: np.ndarray
    home_key: np.ndarray  # 0 if it is not found
    address: np.ndarray  # as the sales have it
    confidence: np.ndarray
    last_day: np.ndarray  # of its last sale, or NaN
    type_shares: np.ndarray  # (addresses, TYPE_LETTERS): the chance that it is of each


def match(
    table: Path, lines: list[str], postcodes: np.ndarray, keys: np.ndarray, located: np.ndarray
) -> Matches:
    """`keys` are those of any PAON and SAON as given. A postcode not `located` is only a hint."""
    in_postcode, words = _by_postcode(table, postcodes[located]), list(map(normalise, lines))
    districts = np.zeros(len(lines), np.uint64)
    districts[~located] = _districts(
        [words[i] for i in np.flatnonzero(~located)], postcodes[~located]
    )
    gazetteer = None if located.all() else Gazetteer(_in_districts(table, districts[~located]))
    postcodes, found, scores, missed = postcodes.copy(), {}, np.full(len(lines), np.nan), []
    facts = zip(words, postcodes.tolist(), keys.tolist(), located.tolist(), strict=True)
    for row, (own, postcode, key, is_located) in enumerate(facts):
        if is_located or not gazetteer:
            near = in_postcode(postcode)
        else:
            near = gazetteer.around(own, int(districts[row]))
        home, score = near.find(own, key)
        if home:
            found[row], scores[row] = home, score if is_located else score * SHORTENED
        else:
            missed.append((row, near))

    rows, homes = list(found), list(found.values())
    home_keys, addresses = np.zeros(len(lines), np.uint64), np.full(len(lines), "", object)
    postcodes[rows] = np.array([home.postcode_key for home in homes], np.uint64)
    home_keys[rows] = np.array([home.home_key for home in homes], np.uint64)
    addresses[rows] = written_addresses(homes)
    days, shares = np.full(len(lines), np.nan), np.zeros((len(lines), len(TYPE_LETTERS)))
    days[rows] = [home.day for home in homes]
    shares[rows] = np.equal.outer([home.type for home in homes], list(TYPE_LETTERS.encode()))
    mixes = _sector_mixes(table, postcodes[[row for row, _ in missed]])
    for (row, near), mix in zip(missed, mixes, strict=True):
        street, asked = near.read(words[row])
        weights = likeness(near, street, asked)
        shares[row] = type_shares(near, weights, asked, mix)
        if not located[row] and _is_one_place(near):
            postcodes[row] = near.homes[int(np.argmax(weights))].postcode_key
    return Matches(postcodes, home_keys, addresses, scores, days, shares)


def addresses_of(table: Path, postcodes: np.ndarray, home_keys: np.ndarray) -> list[str]:
    """As the sales write them, and blank where they have none."""
    homes = read_addresses(table, postcodes)
    homes = homes.filter(np.isin(homes["home_key"].to_numpy(), home_keys[home_keys != 0]))
    latest = {home.home_key: home for home in sorted(as_homes(homes), key=lambda home: home.day)}
    texts = dict(zip(latest, written_addresses(list(latest.values())), strict=True))
    return [texts.get(key, "") for key in home_keys.tolist()]


def written_addresses(homes: list[Home]) -> list[str]:
    postcodes = written(np.array([home.postcode_key for home in homes], np.uint64)).to_pylist()
    lines = []
    for home, postcode in zip(homes, postcodes, strict=True):
        is_numbered = home.paon[-2:-1].isdigit() or home.paon[-1:].isdigit()
        building = f"{home.paon}{' ' if is_numbered else ', '}{home.street}".strip(", ")
        lines.append(", ".join(filter(None, (home.saon, building, postcode))))
    return lines


def _by_postcode(table: Path, postcodes: np.ndarray) -> Callable[[int], Neighbourhood]:
    groups: dict[int, list[Home]] = {}
    for home in as_homes(read_addresses(table, np.unique(postcodes))):
        groups.setdefault(home.postcode_key, []).append(home)
    return functools.cache(lambda postcode: Neighbourhood(groups.get(postcode, [])))


def _districts(words: list[str], postcodes: np.ndarray) -> np.ndarray:
    """From a postcode that is not known, or else from a first half that ends the address."""
    halves = [found[1] if (found := DISTRICT.search(each)) else "" for each in words]
    named = np.array([int.from_bytes(half.encode().ljust(8, b"\0")) for half in halves], np.uint64)
    return np.where(are_postcodes(postcodes), district_keys(postcodes), named)


def _in_districts(table: Path, districts: np.ndarray) -> pa.Table:
    """And in those whose codes start the same. A blank one stands for everywhere."""
    low = np.unique(districts)
    lengths = np.count_nonzero(low.view(np.uint8).reshape(-1, 8), axis=1).astype(np.uint64)
    return read_addresses(table, low, low | np.uint64(NOT_A_POSTCODE) >> np.uint64(8) * lengths)


def _sector_mixes(table: Path, postcodes: np.ndarray) -> np.ndarray:
    """The share of each type among the sold homes of each postcode's sector."""
    postcodes = np.where(are_postcodes(postcodes), postcodes, np.uint64(0))
    sectors, inverse = np.unique(sector_keys(postcodes), return_inverse=True)
    homes = _in_districts(table, district_keys(postcodes[postcodes != 0]))
    theirs, types = sector_keys(homes["postcode_key"].to_numpy()), homes["type"].to_numpy()
    wanted = np.isin(theirs, sectors)
    places, types = np.searchsorted(sectors, theirs[wanted]), types[wanted]
    counts = [np.bincount(places, types == ord(each), len(sectors)) for each in TYPE_LETTERS]
    mixes = np.transpose(counts) + _USUAL_MIX
    return (mixes / mixes.sum(axis=1, keepdims=True))[inverse]


def _is_one_place(near: Neighbourhood) -> bool:
    """Whether these homes are not in several streets of one name."""
    postcodes = np.array([home.postcode_key for home in near.homes], np.uint64)
    villages = {home.locality for home in near.homes} - {"", *(home.town for home in near.homes)}
    count_keys = sector_keys if len(villages) > 1 else district_keys
    return len(set(count_keys(postcodes).tolist())) == 1

"""Which places are in which areas: official ones, those of postcodes, or a user's shapes."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpenkf_nb.errors import InputError
from gpenkf_nb.postcodes import keys
from gpenkf_nb.postcodes.table import area_levels, area_names, read_areas, read_columns

if TYPE_CHECKING:
    from gpenkf_nb.tables.shapes import Shapes

_OF_POSTCODES = {"postcode-district": keys.district_keys, "postcode-sector": keys.sector_keys}
_OFFICIAL = ("district", "ward")
_LEVELS = ("all", *_OFFICIAL, *_OF_POSTCODES)
# Sales that lie mostly in two districts are a town's, and its parts say more than its districts.
_SHARE_IN_A_TOWN = 0.9


class Areas(NamedTuple):
    """Place `places[i]` is in area `numbers[i]`. A place may be in several areas, or in none."""

    codes: list[str]
    names: list[str]
    places: np.ndarray
    numbers: np.ndarray


def require_level(level: str, postcode_table: Path) -> None:
    if level not in _LEVELS:
        raise InputError(f"{level!r} is not a kind of area. Choose from: {', '.join(_LEVELS)}.")
    if level in _OFFICIAL and level not in area_levels(postcode_table):
        raise InputError(
            f"The postcode file of these results has no {level}s. Use --by postcode-district or "
            "--by postcode-sector, or run the workflow again with a postcode file that has them: "
            "Code-Point Open's codepo_gb.zip, or the ONS Postcode Directory."
        )


def suitable_level(postcode_table: Path, postcode_keys: np.ndarray, n_homes: np.ndarray) -> str:
    """Wards for a town and districts for more, or the nearest that the postcode file allows."""
    official = area_levels(postcode_table)
    for coarse in [*(["district"] if "district" in official else []), "postcode-district"]:
        areas = areas_at(coarse, postcode_table, postcode_keys)
        sizes = np.sort(np.bincount(areas.numbers, n_homes[areas.places]))
        if 2 * sizes.sum() > n_homes.sum():
            if sizes[-2:].sum() < _SHARE_IN_A_TOWN * sizes.sum():
                return coarse
            return "ward" if coarse == "district" and "ward" in official else "postcode-sector"
    return "all"


def areas_at(level: str, postcode_table: Path, postcode_keys: np.ndarray) -> Areas:
    """The areas of one level that hold any of these postcodes, in the order of their codes."""
    if level == "all":
        everywhere = np.arange(len(postcode_keys))
        return Areas(["all"], ["All areas"], everywhere, np.zeros_like(everywhere))
    if level in _OF_POSTCODES:
        places = np.flatnonzero(postcode_keys)
        used, numbers = np.unique(_OF_POSTCODES[level](postcode_keys[places]), return_inverse=True)
        codes = keys.written(used).to_pylist()
        return Areas(codes, codes, places, numbers)
    all_codes, of_postcode = read_areas(postcode_table, level)
    (known,) = read_columns(postcode_table, ["key"])
    rows = np.searchsorted(known, postcode_keys).clip(max=len(known) - 1)
    places = np.flatnonzero((known[rows] == postcode_keys) & (of_postcode[rows] >= 0))
    distinct, rank = np.unique(all_codes, return_inverse=True)
    used, numbers = np.unique(rank[of_postcode[rows[places]]], return_inverse=True)
    codes, names = distinct[used].tolist(), area_names(postcode_table)
    return Areas(codes, [names.get(code, code) for code in codes], places, numbers)


def coverage(
    level: str, shapes: "Shapes | None", postcode_table: Path, codes: list[str], sold: np.ndarray
) -> np.ndarray:
    """For each of `codes`, the share of its postcodes that are in a sector with a `sold` one.

    By sector, since in a short history most postcodes have no sale although the files cover them.
    It is NaN where that cannot be told.
    """
    if level == "all":
        return np.ones(1)
    known, *xy = read_columns(postcode_table, ["key", "x", "y"] if shapes else ["key"])
    if level in _OF_POSTCODES:  # which spares naming every sector in the country
        known = known[np.isin(keys.district_keys(known), keys.district_keys(sold))]
    areas = (
        areas_of_shapes(shapes, np.transpose(xy))
        if shapes
        else areas_at(level, postcode_table, known)
    )
    reached = np.isin(keys.sector_keys(known[areas.places]), keys.sector_keys(sold))
    sizes, counts = (np.bincount(areas.numbers, each, len(areas.codes)) for each in (None, reached))
    shares = {
        code: n / size for code, n, size in zip(areas.codes, counts, sizes, strict=True) if size
    }
    return np.array([shares.get(code, np.nan) if sold.any() else np.nan for code in codes])


def areas_of_shapes(shapes: "Shapes", xy: np.ndarray) -> Areas:
    """One area for each code, in the order of the file."""
    from gpenkf_nb.housing.areas_file import holding

    names: dict[str, str] = {}
    parts: dict[str, list[np.ndarray]] = {}
    for code, name, inside in zip(shapes.codes, shapes.names, holding(shapes, *xy.T), strict=True):
        names.setdefault(code, name)
        parts.setdefault(code, []).append(inside)
    members = [np.unique(np.concatenate(each)) for each in parts.values()]
    numbers = np.repeat(np.arange(len(members)), [len(each) for each in members])
    return Areas(list(names), list(names.values()), np.concatenate(members), numbers)

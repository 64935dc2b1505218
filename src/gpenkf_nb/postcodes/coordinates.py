"""Finding a table's coordinates, in metres or degrees, and putting them on the national grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from gpenkf_nb.postcodes.keys import parse_postcode
from gpenkf_nb.tables import values
from gpenkf_nb.tables.columns import decimals, whole_numbers
from gpenkf_nb.tables.headers import Evidence, Parser, Vocabulary

PLACE_WORDS = Vocabulary(
    names={
        "postcode": "pcds postcode postalcode pcd pcd7 pcd8 pcd2 pcode pc postcode1 zip zipcode",
        "outward": "postcode1 outward outwardcode outcode postcodedistrict",
        "inward": "postcode2 inward inwardcode incode",
        "easting": "oseast1m east1m easting eastings oseast east ea xcoordinate xcoord bngx x e",
        "northing": "osnrth1m north1m northing northings osnrth north no ycoordinate ycoord bngy "
        "y n",
        "latitude": "latitude lat",
        "longitude": "longitude long lon lng",
        "quality": "positionalqualityindicator positionalquality pq",
        "country": "countrycode ctry ctrycd cy country",
    },
    hints={
        "postcode": "post|pcd",
        "easting": "easting",
        "northing": "northing",
        "latitude": "latitude|lat$|^lat",
        "longitude": "longitude|(lon|long|lng)$|^(lon|lng)",
    },
    key=parse_postcode,
)
_GRID_SIZE = (700_000, 1_300_000)
_LONGITUDES, _LATITUDES = (-9.0, 2.5), (49.5, 61.5)


def has_coordinates(roles: Mapping[str, Any]) -> bool:
    return "easting" in roles or "latitude" in roles


def coordinate_columns(table: Evidence, axis: str) -> list[int]:
    return table.named(axis) or table.hinted(axis)


def with_named_coordinates(table: Evidence) -> Evidence:
    for across, up in (("longitude", "latitude"), ("easting", "northing")):
        xs, ys = coordinate_columns(table, across), coordinate_columns(table, up)
        # Columns called x and y hold degrees as often as metres.
        if xs and ys and table.holds(ys[0], _in_degrees(_LATITUDES), share=0.5):
            table = table.given(longitude=xs, latitude=ys)
        elif xs and ys:
            table = table.given(**{across: xs, up: ys})
    return table


def with_bare_degrees(table: Evidence) -> Evidence:
    """If it has no coordinates yet: neighbouring columns whose cells look like British degrees."""
    if not has_coordinates(table.layout.columns):
        for latitude in table.holding(_in_degrees(_LATITUDES)):
            for longitude in (latitude + 1, latitude - 1):
                if longitude in table.free() and table.holds(longitude, _in_degrees(_LONGITUDES)):
                    return table.given(longitude=[longitude], latitude=[latitude])
    return table


def _in_degrees(limits: tuple[float, float]) -> Parser:
    def fits(cell: str) -> bool:
        degrees = values.parse_number(cell, grouped=False)
        return degrees is not None and not degrees.is_integer() and _between(degrees, limits)

    return fits


def places(cells: Mapping[str, pa.Array], n_rows: int) -> np.ndarray:
    """(n, 2) British National Grid metres, from eastings or else latitudes; NaN for no place."""
    xy = np.full((n_rows, 2), np.nan)
    if "easting" in cells:
        xy = np.column_stack([whole_numbers(cells["easting"]), whole_numbers(cells["northing"])])
    if "latitude" in cells and (rows := np.flatnonzero(~_on_grid(xy))).size:
        longitude, latitude = (
            decimals(cells[axis].take(rows)) for axis in ("longitude", "latitude")
        )
        near = _between(longitude, _LONGITUDES) & _between(latitude, _LATITUDES)
        xy[rows[near]] = _project(longitude[near], latitude[near])
    xy[~_on_grid(xy)] = np.nan
    return xy.round()


def _between(degrees: Any, limits: tuple[float, float]) -> Any:
    return (degrees > limits[0]) & (degrees < limits[1])


def _on_grid(xy: np.ndarray) -> np.ndarray:
    # The first kilometre is open sea, so this rules out zeros, and degrees taken for metres.
    x, y = xy.T
    return (x >= 1000) & (y >= 1000) & (x < _GRID_SIZE[0]) & (y < _GRID_SIZE[1])


def _project(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    from pyproj import Transformer  # slow to import, and official files never need it

    transformer = Transformer.from_crs(4326, 27700, always_xy=True)
    return np.column_stack(transformer.transform(longitude.tolist(), latitude.tolist()))

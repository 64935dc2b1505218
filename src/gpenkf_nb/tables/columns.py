"""Whole columns of cells to arrays. Python sees each distinct odd value once, and no plain one."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpenkf_nb.tables import values
from gpenkf_nb.tables.hashing import buffers

UNKNOWN_CODE = ord("?")
_GRID_SIZE = (700_000, 1_300_000)
_LONGITUDES, _LATITUDES = (-9.0, 2.5), (49.5, 61.5)


def _distinct(cells: pa.Array, parse: Callable[[str], Any]) -> tuple[list[Any], np.ndarray]:
    """The distinct cells, parsed, and each row's index among them."""
    encoded = pc.dictionary_encode(cells)
    parsed = [parse(values.decode(cell)) for cell in encoded.dictionary.to_pylist()]
    return parsed, encoded.indices.to_numpy()


def _numbers(cells: pa.Array, parse: Callable[[str], float | None], plain: bytes) -> np.ndarray:
    """NaN where unreadable. Arrow converts a column that holds only the `plain` characters."""
    offsets, data = buffers(cells)
    if not data.tobytes().translate(None, plain):
        text = cells.view(pa.string())
        if not (filled := np.diff(offsets) > 0).all():
            text = pc.if_else(filled, text, "nan")
        try:
            return text.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            pass
    parsed, index = _distinct(cells, parse)
    return np.array(parsed, float)[index]


def prices(cells: pa.Array) -> np.ndarray:
    return _numbers(cells, values.parse_price, b"0123456789")


def whole_numbers(cells: pa.Array) -> np.ndarray:
    return _numbers(cells, values.parse_number, b"0123456789")


def _degrees(cells: pa.Array) -> np.ndarray:
    return _numbers(cells, functools.partial(values.parse_number, grouped=False), b"0123456789.-")


def dates(cells: pa.Array) -> np.ndarray:
    """An (n, 3) array of the fields of `values.Day`."""
    parsed, index = _distinct(cells, values.parse_date)
    days = np.array([day or values.Day(-1, -1) for day in parsed], np.int32).reshape(-1, 3)
    return days.take(index, axis=0)


def codes(role: str, cells: pa.Array) -> np.ndarray:
    """Each cell's official letter as a byte; 0 if it is blank, and `UNKNOWN_CODE` if unreadable."""
    offsets, data = buffers(cells)
    if len(data) == len(cells) and (np.diff(offsets) == 1).all():
        return _codes_of_bytes(role).take(data)
    parsed, index = _distinct(cells, functools.partial(_code, role))
    return np.array(parsed, np.uint8)[index]


def _code(role: str, text: str) -> int:
    return 0 if values.is_missing(text) else ord(values.parse_code(role, text) or "?")


@functools.cache
def _codes_of_bytes(role: str) -> np.ndarray:
    return np.array([_code(role, values.decode(bytes([byte]))) for byte in range(256)], np.uint8)


def places(cells: Mapping[str, pa.Array], n_rows: int) -> np.ndarray:
    """(n, 2) British National Grid metres, from eastings or else latitudes; NaN for no place."""
    xy = np.full((n_rows, 2), np.nan)
    if "easting" in cells:
        xy = np.column_stack([whole_numbers(cells["easting"]), whole_numbers(cells["northing"])])
    if "latitude" in cells and (rows := np.flatnonzero(~_on_grid(xy))).size:
        longitude, latitude = (
            _degrees(cells[axis].take(rows)) for axis in ("longitude", "latitude")
        )
        near = is_longitude(longitude) & is_latitude(latitude)
        xy[rows[near]] = _project(longitude[near], latitude[near])
    xy[~_on_grid(xy)] = np.nan
    return xy.round()


def is_longitude(degrees: Any) -> Any:
    return (degrees > _LONGITUDES[0]) & (degrees < _LONGITUDES[1])


def is_latitude(degrees: Any) -> Any:
    return (degrees > _LATITUDES[0]) & (degrees < _LATITUDES[1])


def _on_grid(xy: np.ndarray) -> np.ndarray:
    # The first kilometre is open sea, so this rules out zeros, and degrees taken for metres.
    x, y = xy.T
    return (x >= 1000) & (y >= 1000) & (x < _GRID_SIZE[0]) & (y < _GRID_SIZE[1])


def _project(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    from pyproj import Transformer  # slow to import, and official files never need it

    transformer = Transformer.from_crs(4326, 27700, always_xy=True)
    return np.column_stack(transformer.transform(longitude.tolist(), latitude.tolist()))

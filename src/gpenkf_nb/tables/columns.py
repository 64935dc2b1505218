"""Whole columns of cells to arrays. Python sees each distinct odd value once, and no plain one."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpenkf_nb.tables import values


def buffers(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The n + 1 offsets of a binary array's cells, and the bytes they point into."""
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    return starts - starts[0], np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]]


def strings(lengths: np.ndarray, data: np.ndarray) -> pa.Array:
    offsets = np.cumsum(np.r_[0, lengths], dtype=np.int32)
    return pa.StringArray.from_buffers(len(lengths), pa.py_buffer(offsets), pa.py_buffer(data))


def distinct(cells: pa.Array, parse: Callable[[str], Any]) -> tuple[list[Any], np.ndarray]:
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
    parsed, index = distinct(cells, parse)
    return np.array(parsed, float)[index]


def prices(cells: pa.Array) -> np.ndarray:
    return _numbers(cells, values.parse_price, b"0123456789")


def whole_numbers(cells: pa.Array) -> np.ndarray:
    return _numbers(cells, values.parse_number, b"0123456789")


def decimals(cells: pa.Array) -> np.ndarray:
    return _numbers(cells, functools.partial(values.parse_number, grouped=False), b"0123456789.-")


def measures(cells: pa.Array) -> np.ndarray:
    return _numbers(cells, values.parse_measure, b"0123456789.-")


def dates(cells: pa.Array) -> np.ndarray:
    """An (n, 3) array of the fields of `values.Day`."""
    parsed, index = distinct(cells, values.parse_date)
    days = np.array([day or values.Day(-1, -1) for day in parsed], np.int32).reshape(-1, 3)
    return days.take(index, axis=0)

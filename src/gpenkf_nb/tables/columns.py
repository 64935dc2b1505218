"""Whole columns of cells to arrays. Python sees each distinct odd value once, and no plain one."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpenkf_nb.tables import values

_OFFICIAL_DATE = r"^(19[7-9]|20\d)\d-\d\d-\d\d( 00:00)?$"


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


def measures(cells: pa.Array, separator: str) -> np.ndarray:
    """A spreadsheet separates cells by semicolons where its decimal mark is the comma."""
    parse = functools.partial(values.parse_measure, decimal_comma=separator == ";")
    return _numbers(cells, parse, b"0123456789.-")


def dates(cells: pa.Array) -> np.ndarray:
    """An (n, 3) array of the fields of `values.Day`."""
    encoded = pc.dictionary_encode(cells)
    if (days := _official_dates(encoded.dictionary)) is None:
        parsed = (values.parse_date(values.decode(cell)) for cell in encoded.dictionary.to_pylist())
        days = np.array([(*day,) if day else (-1, -1, 0) for day in parsed], np.int32)
    return days.reshape(-1, 3).take(encoded.indices.to_numpy(), axis=0)


def _official_dates(cells: pa.Array) -> np.ndarray | None:
    """If all are written as the publisher does. A history has 11,000 in every piece of its file."""
    if not pc.all(pc.match_substring_regex(cells, _OFFICIAL_DATE)).as_py():
        return None
    try:
        days = pc.binary_slice(cells, 0, 10).view(pa.string()).cast(pa.date32()).view(pa.int32())
    except pa.ArrowInvalid:
        return None
    return np.outer(days, np.array([1, 1, 0], np.int32))

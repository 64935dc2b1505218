"""Postcodes as text, and packed into 64-bit keys straight from Arrow's buffers."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpenkf_nb.tables.columns import buffers, strings
from gpenkf_nb.tables.values import decode, is_missing, tidy

POSTCODE = re.compile(r"[A-Z]{1,2}[0-9][A-Z0-9]?[0-9][A-Z]{2}")
BLANK = 0
NOT_A_POSTCODE = 2**64 - 1
_LEADING_BYTES = np.array([2**64 - 2 ** (64 - 8 * n) for n in range(9)], np.uint64)


def compact_postcode(text: str) -> str:
    """Upper case without white space; empty if the cell stands for a missing value."""
    return "" if is_missing(text) else "".join(tidy(text).upper().split())


def parse_postcode(text: str) -> str | None:
    compact = compact_postcode(text)
    return compact if POSTCODE.fullmatch(compact) else None


def postcode_keys(cells: pa.Array) -> np.ndarray:
    """Pack each postcode, in upper case and without spaces, into a key that sorts as it does."""
    compact = pc.ascii_upper(pc.replace_substring(cells, b" ", b"").view(pa.string()))
    offsets, data = buffers(compact)
    lengths = np.diff(offsets)
    padded = np.concatenate([data, np.zeros(8, np.uint8)])
    word_at_each_byte = np.ndarray(len(data) + 1, ">u8", padded, strides=(1,))
    keys = word_at_each_byte[offsets[:-1]] & _LEADING_BYTES[np.minimum(lengths, 8)]
    odd = (lengths > 0) & ((lengths < 5) | (lengths > 7))
    odd_bytes = np.flatnonzero((data < ord("0")) | (data > ord("Z")))
    odd[np.searchsorted(offsets, odd_bytes, side="right") - 1] = True
    rows = np.flatnonzero(odd)
    keys[rows] = [_postcode_key(decode(cell)) for cell in cells.take(rows).to_pylist()]
    return keys


def _postcode_key(text: str) -> int:
    compact = compact_postcode(text).encode()
    if compact and not (compact.isalnum() and 5 <= len(compact) <= 7):
        return NOT_A_POSTCODE
    return int.from_bytes(compact.ljust(8, b"\0"))


def postcode_text(keys: np.ndarray) -> pa.Array:
    """The postcodes that `keys` stand for."""
    letters = keys.astype(">u8").view(np.uint8).reshape(-1, 8)
    used = letters != 0
    return strings(used.sum(axis=1), letters[used])

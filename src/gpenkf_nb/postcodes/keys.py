"""Postcodes as text, and packed into 64-bit keys straight from Arrow's buffers."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpenkf_nb.tables.columns import buffers, strings
from gpenkf_nb.tables.values import decode, is_missing, tidy

POSTCODE = re.compile(r"[A-Z]{1,2}[0-9][A-Z0-9]?[0-9][A-Z]{2}")
_OUTWARD = re.compile(r"[A-Z]{1,2}[0-9][A-Z0-9]?")
_INWARD = re.compile(r"[0-9][A-Z]{2}")
BLANK = 0
NOT_A_POSTCODE = 2**64 - 1
_LEADING_BYTES = np.array([2**64 - 2 ** (64 - 8 * n) for n in range(9)], np.uint64)
# Each byte's class: A for a letter, 9 for a digit, 0 for the padding and ? for the rest.
_CLASSES = np.full(256, ord("?"), np.uint8)
_CLASSES[0], _CLASSES[ord("A") : ord("Z") + 1], _CLASSES[ord("0") : ord("9") + 1] = 0, *b"A9"
_SHAPES = np.array([b"A99AA", b"A999AA", b"A9A9AA", b"AA99AA", b"AA999AA", b"AA9A9AA"], "S8")
_GIROBANK = int.from_bytes(b"GIR0AA\0\0")


def compact_postcode(text: str) -> str:
    """Upper case without white space; empty if the cell stands for a missing value."""
    return "" if is_missing(text) else "".join(tidy(text).upper().split())


def parse_postcode(text: str) -> str | None:
    compact = compact_postcode(text)
    return compact if POSTCODE.fullmatch(compact) else None


def parse_outward(text: str) -> str | None:
    """The first half of a postcode, such as SW19."""
    return match[0] if (match := _OUTWARD.fullmatch(tidy(text).upper())) else None


def parse_inward(text: str) -> str | None:
    return match[0] if (match := _INWARD.fullmatch(compact_postcode(text))) else None


def postcode_keys(cells: pa.Array) -> np.ndarray:
    """Pack each postcode, in upper case and without spaces, into a key that sorts as it does."""
    compact = pc.ascii_upper(pc.replace_substring(cells, b" ", b"").view(pa.string()))
    offsets, data = buffers(compact)
    lengths = np.diff(offsets)
    padded = np.concatenate([data, np.zeros(8, np.uint8)])
    word_at_each_byte = np.ndarray(len(data) + 1, ">u8", padded, strides=(1,))
    keys = word_at_each_byte[offsets[:-1]].astype(np.uint64)
    keys &= _LEADING_BYTES[np.minimum(lengths, 8)]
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


def are_postcodes(keys: np.ndarray) -> np.ndarray:
    """Whether each key has a postcode's form."""
    shapes = _CLASSES.take(_letters(keys)).view(np.uint64)[:, 0]
    return np.isin(shapes, _SHAPES.view(np.uint64)) | (keys == _GIROBANK)


def postcode_text(keys: np.ndarray) -> pa.Array:
    """The postcodes that `keys` stand for, without spaces."""
    letters = _letters(keys)
    used = letters != 0
    return strings(np.bitwise_count(used.view(np.uint64)[:, 0]), letters[used])


def written(keys: np.ndarray) -> pa.Array:
    """Postcodes, sectors or districts as they are written: SW19 7PR, SW19 7 and SW19."""
    return pc.replace_substring_regex(postcode_text(keys), "^(.+)([0-9][A-Z]{2})$", r"\1 \2")


def district_keys(keys: np.ndarray) -> np.ndarray:
    """Keys for the first halves of postcodes; `BLANK` for what is no postcode."""
    return keys & _LEADING_BYTES[_outward_lengths(keys)]


def sector_keys(keys: np.ndarray) -> np.ndarray:
    """These hold the space, since sector 1 of E1 is not district E11."""
    length = _outward_lengths(keys)
    district = keys & _LEADING_BYTES[length]
    digit = keys & _LEADING_BYTES[length + 1] ^ district
    space = np.uint64(ord(" ")) << (56 - 8 * length).astype(np.uint64)
    return np.where(length > 0, district | space | digit >> np.uint64(8), np.uint64(BLANK))


def _outward_lengths(keys: np.ndarray) -> np.ndarray:
    """2 to 4, or 0 for a key that is not of 5 to 7 letters."""
    beyond = [(keys & ~_LEADING_BYTES[length]) != 0 for length in (7, 6, 5, 4)]
    return np.select(beyond, [0, 4, 3, 2], 0)


def _letters(keys: np.ndarray) -> np.ndarray:
    return np.where(keys == NOT_A_POSTCODE, BLANK, keys).astype(">u8").view(np.uint8).reshape(-1, 8)

"""A 64-bit hash of a home's address. Saved models rest on it, so it never changes."""

import re
import string
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpenkf_nb.postcodes.keys import BLANK, NOT_A_POSTCODE
from gpenkf_nb.tables import values
from gpenkf_nb.tables.columns import buffers
from gpenkf_nb.tables.hashing import mix

ADDRESS_ROLES = ("paon", "saon")

_KEPT = (string.ascii_letters + string.digits).encode()
_FOLDED = np.zeros(256, np.uint8)  # 0 for spaces and punctuation
_FOLDED[list(_KEPT)] = list(_KEPT.upper())
# A spreadsheet writes 07 as 7, and pandas writes 7 as 7.0.
_NUMBER = re.compile(r"0*(\d+)(?:\.0)?")
_IRREGULAR = r"(?i)[^ -~]|^\W*(unnamed: |0\d|\d+\.0|(n\W?a|nan|null|none|n)\W*$)"


def home_keys(postcodes: np.ndarray, cells: dict[str, pa.Array]) -> np.ndarray:
    """One key for each postcode, PAON and SAON; 0 with no postcode, or neither of the others.

    `postcodes` are keys, and `cells` may lack either column.
    """
    blank = np.zeros(len(postcodes), np.uint64)
    paon, saon = (_hash(cells[role]) if role in cells else blank for role in ADDRESS_ROLES)
    known = (postcodes != BLANK) & (postcodes != NOT_A_POSTCODE) & ((paon | saon) != 0)
    return np.where(known, mix(mix(mix(postcodes), paon), saon), blank)


def _hash(cells: pa.Array) -> np.ndarray:
    """Of each cell's letters and digits; 0 if it has none.

    A gap counts only between two digits, so "1 - 3" is "1-3" but not "13".
    """
    encoded = pc.dictionary_encode(cells)
    offsets, data = buffers(_regular(encoded.dictionary))
    folded = _FOLDED[data]
    positions = np.flatnonzero(folded)
    ends = np.searchsorted(positions, offsets)
    ranks = np.arange(len(positions)) - np.repeat(ends[:-1], np.diff(ends))
    symbols = folded[positions].astype(np.int64)
    is_digit = symbols <= ord("9")
    after_gap = is_digit[1:] & is_digit[:-1] & (np.diff(positions) > 1) & (ranks[1:] > 0)
    symbols[1:] += 128 * after_gap
    sums = np.zeros(len(symbols) + 1, np.uint64)
    np.cumsum(mix((256 * ranks + symbols).astype(np.uint64)), out=sums[1:])
    return np.diff(sums[ends])[encoded.indices.to_numpy()]


def _regular(cells: pa.Array) -> pa.Array:
    """With the few cells that need more than folding put right."""
    odd = pc.match_substring_regex(cells, _IRREGULAR)
    mended = [_mend(values.decode(cell)) for cell in cells.filter(odd).to_pylist()]
    return pc.replace_with_mask(cells, odd, pa.array(mended, pa.binary())) if mended else cells


def _mend(text: str) -> bytes:
    text = values.tidy(text)
    # pandas names a blank cell when it takes the first row for a header.
    if values.is_missing(text) or text.startswith("Unnamed: "):
        return b""
    if number := _NUMBER.fullmatch(text):
        return number[1].encode()
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore")  # without accents

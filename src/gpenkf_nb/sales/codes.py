"""The one-letter codes of a sale: its type of home, tenure, category and so on."""

import functools
import re

import numpy as np
import pyarrow as pa

from gpenkf_nb.tables.columns import buffers, distinct, strings
from gpenkf_nb.tables.values import decode, is_missing, tidy

UNKNOWN_CODE = ord("?")
# The Land Registry's letters, and the words that its report builder and users write for them.
CODES = {
    "property_type": {
        "D": "detached",
        "S": "semi semidetached",
        "T": "terrace terraced endterrace endterraced endofterrace midterrace midterraced",
        "F": "flat flats maisonette flatmaisonette flatsmaisonettes flatormaisonette apartment",
        "O": "other otherpropertytype",
    },
    "new_build": {
        "Y": "yes true 1 new newbuild newlybuilt",
        "N": "no false 0 old established existing resale notnewbuild",
    },
    "tenure": {"F": "freehold", "L": "leasehold", "U": "unknown"},
    "category": {
        "A": "standard standardpricepaid standardpricepaidtransaction",
        "B": "additional additionalpricepaid additionalpricepaidtransaction",
    },
    "status": {"A": "add added addition", "C": "change changed", "D": "delete deleted deletion"},
}
HOME_CODES = ("property_type", "new_build", "tenure")
_LETTERS = {
    role: {word: code for code, words in codes.items() for word in [code.lower(), *words.split()]}
    for role, codes in CODES.items()
}


def parse_code(role: str, text: str) -> str | None:
    """The official letter for a cell in one of the columns of `CODES`."""
    # pandas writes 1 as 1.0, and A as A.1 when it has taken the first row for a header.
    word = re.sub(r"\.0$|(?<=^[a-z])\.\d$", "", tidy(text).lower())
    if word.startswith(("http", "lrcommon:", "lrppi:")):
        word = re.split("[/:]", word)[-1]
    return _LETTERS[role].get(re.sub("[^a-z0-9]|(house|bungalow)$", "", word))


def read_codes(role: str, cells: pa.Array) -> np.ndarray:
    """Each cell's official letter as a byte; 0 if it is blank, and `UNKNOWN_CODE` if unreadable."""
    offsets, data = buffers(cells)
    if len(data) == len(cells) and (np.diff(offsets) == 1).all():
        return _codes_of_bytes(role).take(data)
    parsed, index = distinct(cells, functools.partial(_code, role))
    return np.array(parsed, np.uint8)[index]


def _code(role: str, text: str) -> int:
    return 0 if is_missing(text) else ord(parse_code(role, text) or "?")


@functools.cache
def _codes_of_bytes(role: str) -> np.ndarray:
    return np.array([_code(role, decode(bytes([byte]))) for byte in range(256)], np.uint8)


def letters(codes: np.ndarray) -> pa.Array:
    """One-letter strings from their bytes; empty where the code is missing or unknown."""
    known = (codes != 0) & (codes != UNKNOWN_CODE)
    return strings(known, codes[known])

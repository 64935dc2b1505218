"""Sites and ids as well-mixed 64-bit keys, of which zero means none."""

import hashlib
import numbers
from typing import Any

import numpy as np

from gpenkf_nb.errors import InputError


def mix(a: np.ndarray, b: np.ndarray | int) -> np.ndarray:
    """One key from two. Among 31 million, a collision has odds of one in 20,000."""
    return _scramble(_scramble(a) + np.asarray(b, np.uint64)) | np.uint64(1)


def site_keys(points: np.ndarray) -> np.ndarray:
    bits = (points + 0.0).view(np.uint64)  # adding zero turns −0.0 into 0.0
    return mix(bits[:, 0], bits[:, 1])


def uniform(numbers: np.ndarray) -> np.ndarray:
    """A fixed number in [0, 1) for each whole number, as if drawn at random."""
    return (_scramble(numbers.astype(np.uint64)) >> np.uint64(11)) * 2.0**-53


def id_keys(ids: Any, n_rows: int) -> np.ndarray:
    """(S, K) keys for a user's `ids`. A whole number is the same id in any numeric type."""
    if ids is None:
        return np.empty((n_rows, 0), np.uint64)
    if hasattr(ids, "iloc"):
        table = [ids] if ids.ndim == 1 else [column for _, column in ids.items()]
        columns = [c.to_numpy(None if isinstance(c.dtype, np.dtype) else object) for c in table]
    else:
        given = ids if isinstance(ids, np.ndarray) else np.array(ids, dtype=object)
        columns = list(given.T) if given.ndim == 2 else [given]
    if any(column.shape != (n_rows,) for column in columns):
        raise InputError(
            f"ids has shape {np.shape(ids)} but X has {n_rows} rows. Give one id for each row, or "
            "one column of ids for each kind, with None where a row has none."
        )
    keys = np.empty((n_rows, len(columns)), np.uint64)
    for index, column in enumerate(columns):
        keys[:, index] = np.where(np.ma.getmaskarray(column), 0, _keys(np.ma.getdata(column)))
    return keys


def _keys(column: np.ndarray) -> np.ndarray:
    if column.dtype.kind in "iub":
        return mix(column.astype(np.uint64), 0)
    import pandas as pd

    try:
        codes, distinct = pd.factorize(
            column.astype(object) if column.dtype.kind in "US" else column
        )
    except TypeError as error:
        raise InputError(f"ids must be numbers or text: {error}.") from error
    words = np.array([_word(value) for value in distinct] + [0], np.uint64)
    blank = np.array([isinstance(value, str) and not value.strip() for value in distinct] + [True])
    return np.where(blank, 0, mix(words, 0))[codes]


def _word(value: Any) -> int:
    if isinstance(value, numbers.Integral) or (
        isinstance(value, numbers.Real) and float(value).is_integer()
    ):
        return int(value) % 2**64  # type: ignore[call-overload]
    text = value if isinstance(value, bytes) else str(value).encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little")


def _scramble(words: np.ndarray) -> np.ndarray:
    """SplitMix64's finaliser."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))

"""Text that recurs, as 64-bit keys that fit in a fixed-size record, and back again."""

import hashlib
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpenkf_nb.tables.columns import distinct

Labels = dict[int, str]  # by key. A blank has key 0, and is left out


def to_keys(cells: pa.Array, fold: Callable[[str], str]) -> tuple[np.ndarray, Labels]:
    """A key for each binary cell, which depends on nothing but what `fold` makes of it."""
    texts, index = distinct(cells, fold)
    keys = [_key(text) if text else 0 for text in texts]
    labels = {key: text for key, text in zip(keys, texts, strict=True) if key}
    return np.array(keys, np.uint64)[index], labels


def from_keys(keys: np.ndarray, labels: Labels) -> pa.DictionaryArray:
    encoded = pc.dictionary_encode(pa.array(keys))
    texts = [labels[key] if key else "" for key in encoded.dictionary.to_pylist()]
    return pa.DictionaryArray.from_arrays(encoded.indices, pa.array(texts, pa.string()))


def _key(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest())

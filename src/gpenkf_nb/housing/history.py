"""A run's sales as plain arrays, for passes over a history too long to hold as a table."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

TYPE_LETTERS = "DSTFO"
_TYPES = pa.array(list(TYPE_LETTERS))


def read_manifest(batches_dir: Path) -> dict[str, Any]:
    return json.loads((Path(batches_dir) / "manifest.json").read_bytes())


def read_table(path: Path, names: Sequence[str] | None = None) -> pa.Table:
    with pq.ParquetFile(path) as file:
        return file.read(names, use_threads=False)


def read_arrays(path: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    """Dates come as days since 1970, and types as places in TYPE_LETTERS, one more if unstated."""
    table, arrays = read_table(path, names), {}
    for name in names:
        if name.endswith("_key") and name not in table.column_names:  # format 1 has no keys
            arrays[name] = np.zeros(len(table), np.uint64)
        elif name == "property_type":
            arrays[name] = pc.index_in(table[name], _TYPES).fill_null(len(_TYPES)).to_numpy()
        elif name == "date":
            arrays[name] = table[name].cast(pa.int32()).to_numpy()
        else:
            arrays[name] = table[name].to_numpy()
    return arrays


def sales_among(
    files: Sequence[Path], column: str, wanted: np.ndarray, names: Sequence[str] | None = None
) -> pa.Table:
    """Those whose `column` has one of the `wanted` values, in the order of the files."""
    values, found, waiting = pa.array(np.unique(wanted)), [], []
    for file in files:
        waiting.append(read_table(file, names))
        # Together, since each search must first hash all the values.
        if file == files[-1] or sum(map(len, waiting)) > 4 * len(values):
            sales, waiting = pa.concat_tables(waiting), []
            found.append(sales.filter(pc.is_in(sales[column], values)))
    return pa.concat_tables(found)


class ResoldHomes:
    """Numbers the homes that sell more than once, so that what is known of each fits in arrays."""

    def __init__(self, files: Sequence[Path]) -> None:
        parts = [read_arrays(file, ["home_key"])["home_key"] for file in files]
        keys = np.concatenate(parts)
        del parts
        pa.default_memory_pool().release_unused()
        keys.sort()
        repeats = keys[1:][keys[1:] == keys[:-1]]
        self._keys = repeats[np.diff(repeats, prepend=np.uint64(0)) != 0]  # 0 is no address

    def __len__(self) -> int:
        return len(self._keys)

    def find(self, home_keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows that are of such homes, and the homes' numbers, which rise."""
        rows = np.argsort(home_keys, kind="stable")  # searching in order keeps the keys in cache
        if not len(self):
            return rows[:0], rows[:0]
        numbers = np.searchsorted(self._keys, home_keys[rows]).clip(max=len(self) - 1)
        found = self._keys[numbers] == home_keys[rows]
        return rows[found], numbers[found]

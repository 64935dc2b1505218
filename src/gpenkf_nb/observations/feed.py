"""A run's batches as the rows that its filter takes."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet as pq

from gpenkf_nb.observations.batches import Entry

# Small batches are coded together, as pandas takes longer over a town's month than the filter.
_ROWS_AT_ONCE = 20_000

Rows = Any  # a source's own kind, with `points`, `size`, `take` and `followed_by`
Coder = Callable[[Sequence[Path]], tuple[Rows, np.ndarray]]  # also says which are held out


class Batch(NamedTuple):
    rows: Rows
    training: Rows
    held_out: Rows


class Feed:
    """`entries` are those of the manifest in `folder`. Batches are numbered from one."""

    def __init__(self, folder: Path, entries: Sequence[Entry], code: Coder) -> None:
        self._paths = [folder / entry["file"] for entry in entries]
        self._sizes = [entry["n_train"] for entry in entries]
        self._code = code

    def one(self, number: int) -> Batch:
        return self._read(number - 1, number)[0]

    def between(self, done: int, last: int) -> Iterator[Batch]:
        """Those after `done`, up to `last`. The next are read while these are in use."""
        with ThreadPoolExecutor(1) as reader:
            ready: list[Batch] = []
            while done < last:
                fitting = np.searchsorted(np.cumsum(self._sizes[done:last]), _ROWS_AT_ONCE)
                start, done = done, done + max(int(fitting), 1)
                coming = reader.submit(self._read, start, done)
                yield from ready
                ready = coming.result()
        yield from ready

    def _read(self, start: int, stop: int) -> list[Batch]:
        rows, held_out = self._code(self._paths[start:stop])
        batches, end = [], 0
        for path in self._paths[start:stop]:
            size = pq.read_metadata(path).num_rows
            part, end = slice(end, end + size), end + size
            own = rows.take(part)
            batches.append(Batch(own, own.take(~held_out[part]), own.take(held_out[part])))
        return batches

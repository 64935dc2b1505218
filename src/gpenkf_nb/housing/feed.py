"""A run's batches as the rows that its filter takes."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet as pq

from gpenkf_nb.housing.coding import Coding
from gpenkf_nb.housing.rows import Rows
from gpenkf_nb.sales.batches import read_batch
from gpenkf_nb.tables.calendar import middle_of_period

# Small batches are coded together, as pandas takes longer over a town's month than the filter.
_SALES_AT_ONCE = 20_000


class Batch(NamedTuple):
    sales: Rows
    training: Rows
    held_out: Rows


class Feed:
    """`entries` are those of the manifest in `folder`. Batches are numbered from one."""

    def __init__(
        self, folder: Path, entries: Sequence[dict[str, Any]], coding: Coding, period: str | None
    ) -> None:
        self._paths = [folder / entry["file"] for entry in entries]
        self._sizes = [entry["n_train"] for entry in entries]
        self._coding, self._period = coding, period

    def one(self, number: int) -> Batch:
        return self._read(number - 1, number)[0]

    def between(self, done: int, last: int) -> Iterator[Batch]:
        """Those after `done`, up to `last`. The next are read while these are in use."""
        with ThreadPoolExecutor(1) as reader:
            ready: list[Batch] = []
            while done < last:
                fitting = np.searchsorted(np.cumsum(self._sizes[done:last]), _SALES_AT_ONCE)
                start, done = done, done + max(int(fitting), 1)
                coming = reader.submit(self._read, start, done)
                yield from ready
                ready = coming.result()
        yield from ready

    def _read(self, start: int, stop: int) -> list[Batch]:
        sales = read_batch(*self._paths[start:stop])
        days = sales["date"].to_numpy("datetime64[D]").astype(int)
        times = middle_of_period(days, self._period) if self._period else None
        rows, held_out = self._coding.rows(sales, times), sales["held_out"].to_numpy()
        batches, end = [], 0
        for path in self._paths[start:stop]:
            size = pq.read_metadata(path).num_rows
            part, end = slice(end, end + size), end + size
            own = rows.take(part)
            batches.append(Batch(own, own.take(~held_out[part]), own.take(held_out[part])))
        return batches

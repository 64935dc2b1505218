"""Offsets that belong to a site or an id rather than to the smooth surface."""

import numpy as np

from gpenkf_nb.filters.local.kernels import offsets
from gpenkf_nb.filters.local.kernels.offsets import COUNT, EMPTY, SUMS, TIME
from gpenkf_nb.filters.local.kernels.pooling import group_by


class Offsets:
    """One small record for each distinct key; `kernels.offsets` explains it."""

    def __init__(self, n_columns: int, dtype: type = np.float64) -> None:
        self.restore(np.empty(0, np.uint64), np.empty((0, SUMS + n_columns), dtype))

    def restore(self, keys: np.ndarray, records: np.ndarray) -> None:
        self.count, self._keys, self._records = len(keys), keys, records
        self._index(len(keys))

    def __getstate__(self) -> tuple[np.ndarray, np.ndarray]:
        return self.keys, self.records

    def __setstate__(self, state: tuple[np.ndarray, np.ndarray]) -> None:
        self.restore(state[0].copy(), state[1].copy())  # joblib hands over read-only arrays

    @property
    def keys(self) -> np.ndarray:
        return self._keys[: self.count]

    @property
    def records(self) -> np.ndarray:
        return self._records[: self.count]

    def update(
        self,
        keys: np.ndarray,
        times: np.ndarray,
        prior: tuple[float, float],
        rows: np.ndarray,
        whitening: np.ndarray,
    ) -> None:
        """`prior` is the offsets' variance over the noise's, and their fade."""
        self._reserve(self.count + len(keys))
        found = np.empty(len(keys), np.int64)
        self.count = offsets.find(self._table, self._keys, self.count, keys.copy(), found)
        # The kernel gets its records in one precision, so that it is compiled once.
        used, found = self._distinct(found)
        records = self._records.take(used, axis=0).astype(np.float64, copy=False)
        offsets.update(records, found, *prior, times, rows, whitening)
        self._records[used] = records

    def read(
        self, keys: np.ndarray, times: np.ndarray, prior: tuple[float, float], rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take the offsets out of `rows`. Return their variances, and (2, S) each key's count of
        rows and the time of its last, or NaN."""
        seen = np.zeros((2, len(keys)))
        seen[1] = np.nan
        if not keys.any():
            return prior[0] * rows[:, 1] ** 2, seen
        found, variances = self._find(keys), np.empty(len(keys))
        known = np.flatnonzero(found != EMPTY)
        records = self._records.take(found[known], axis=0).astype(np.float64, copy=False)
        found[known] = np.arange(len(records))
        offsets.read(records, found, *prior, times, rows, variances)
        seen[0, known], seen[1, known] = records[:, COUNT], records[:, TIME]
        return variances, seen

    def _find(self, keys: np.ndarray) -> np.ndarray:
        found = np.empty(len(keys), np.int64)
        offsets.find(self._table, self._keys, -1, keys.copy(), found)
        return found

    @staticmethod
    def _distinct(found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        order, limits = group_by(found - EMPTY)
        used, numbers = found[order[limits[:-1]]], np.empty_like(found)
        numbers[order] = np.repeat(np.arange(len(used)), np.diff(limits))
        return (used[1:], numbers - 1) if used[0] == EMPTY else (used, numbers)

    def _reserve(self, count: int) -> None:
        if count > len(self._keys):
            # Growing in place, by a little, keeps the peak near the size of millions of homes.
            capacity = max(count, len(self._keys) * 9 // 8)
            self._keys = np.require(self._keys, requirements=["O", "C"])
            self._records = np.require(self._records, requirements=["O", "C"])
            self._keys.resize(capacity, refcheck=False)
            self._records.resize((capacity, self._records.shape[1]), refcheck=False)
        if 3 * count > 2 * len(self._table):
            self._index(count)

    def _index(self, count: int) -> None:
        self._table = np.full(1 << (3 * count // 2 + 1).bit_length(), EMPTY, np.int32)
        offsets.find(self._table, self._keys, 0, self.keys, np.empty(self.count, np.int64))

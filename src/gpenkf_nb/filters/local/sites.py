"""Offsets that belong to a place rather than to the smooth surface."""

import numpy as np

from gpenkf_nb.filters.local.kernels import offsets


def _keys(points: np.ndarray) -> np.ndarray:
    return (points + 0.0).view(np.int64)  # adding zero turns −0.0 into 0.0


class Sites:
    """One small record for each distinct place; `kernels.offsets` explains it."""

    def __init__(self, n_covariates: int) -> None:
        self.count = 0
        self.keys = np.empty((0, 2), np.int64)
        self.records = np.empty((0, 3 + n_covariates))
        self._reserve(1)

    def update(self, points: np.ndarray, rows: np.ndarray, ratio: float, age: float) -> None:
        self._reserve(len(points))
        indices, self.count = offsets.enter(self.table, self.keys, self.count, _keys(points))
        offsets.update(self.records, indices, ratio, age, rows)

    def read(
        self, points: np.ndarray, rows: np.ndarray, variances: np.ndarray, ratio: float, age: float
    ) -> None:
        store = (self.table, self.keys, self.records)
        offsets.read(store, _keys(points), ratio, age, rows, variances)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"keys": self.keys[: self.count], "records": self.records[: self.count]}

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        self.keys, self.records = arrays["keys"], arrays["records"]
        self.count = len(self.keys)
        self._reserve(1)

    def _reserve(self, extra: int) -> None:
        if self.count + extra <= len(self.keys):
            return
        capacity = 1 << (self.count + extra).bit_length()
        keys, records = self.keys[: self.count], self.records[: self.count]
        self.keys = np.empty((capacity, 2), np.int64)
        self.records = np.zeros((capacity, records.shape[1]))
        self.records[: self.count] = records
        self.table = np.full(2 * capacity, offsets.EMPTY, np.int32)
        offsets.enter(self.table, self.keys, 0, keys)

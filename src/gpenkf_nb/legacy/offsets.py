"""Offsets that belong to a site or to one kind of id."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np


class Offsets:
    """Each key has a record: its last time, its count of rows, a precision, and weighted sums."""

    def __init__(self, arrays: Mapping[str, np.ndarray], column: int) -> None:
        self.keys, self.records = (arrays[f"offsets{column}_{n}"] for n in ("keys", "records"))
        self.prior, self.fade = arrays["learned_offsets"][column], arrays["learned_fades"][column]
        self.ratio = self.prior / arrays["surface_reference"]

    def read(self, keys: np.ndarray, times: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Take what the records explain out of `rows`, which are (residual, loading, covariates).

        Return (3, S): the offset's variance, the key's count of rows, and its last time or NaN.
        """
        found = np.outer([self.prior, 0, np.nan], np.ones(len(keys)))
        found[0] *= rows[:, 1] ** 2
        if len(self.keys) and keys.any():
            slots = self._order.take(self.keys.searchsorted(keys, sorter=self._order), mode="clip")
            known = np.flatnonzero(self.keys[slots] == keys)
            records = self.records[slots[known]].astype(np.float64)
            last, count, precision = records.T[:3]
            kept = np.exp(-np.abs(self.fade * (times[known] - last)))
            left = 1 / (1 + self.ratio * precision)
            found[:, known] = found[0, known] * (1 - kept**2 * (1 - left)), count, last
            rows[known] -= (rows[known, 1] * kept * self.ratio * left)[:, None] * records[:, 3:]
        return found

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self.keys)

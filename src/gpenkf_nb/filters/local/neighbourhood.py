"""The observations at hand, searchable by place."""

from functools import cached_property

import numpy as np

from gpenkf_nb.filters.local.batch import Batch
from gpenkf_nb.filters.local.kernels.neighbours import curve_keys, nearest
from gpenkf_nb.filters.local.kernels.pooling import group_by

_WITNESSES = 8


class Neighbourhood:
    def __init__(self, batch: Batch, extent: tuple[float, float]) -> None:
        self.batch = batch
        self.side = max(extent)

    @property
    def everyone(self) -> np.ndarray:
        """All row indices, in an order whose every subsequence can be searched by `near`."""
        return self._curve[1]

    def near(self, points: np.ndarray, among: np.ndarray, count: int) -> np.ndarray:
        """For each point, `count` near rows out of `among`, nearest first."""
        keys = self._curve[0].take(among)
        ranks = np.searchsorted(keys, curve_keys(points, self.side))
        return nearest(self.batch.points, among, points, ranks, min(count, len(among)))

    def witnesses(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each point, rows at the nearest places, and which of those are not its own."""
        rows = self.near(points, self._curve[2], _WITNESSES + 1)
        return rows, (self.batch.points[rows] != points[:, None]).any(axis=2)

    @cached_property
    def _curve(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        keys = curve_keys(self.batch.points, self.side)
        order, starts = group_by(keys)
        # Witnesses are one to a place, so that a block of mistyped prices cannot vouch for itself.
        return keys, order, order[starts[:-1]]


def borne_out(errors: np.ndarray, theirs: np.ndarray, elsewhere: np.ndarray) -> np.ndarray:
    """Whether half the witnesses err the same way, so that the fault is in what was expected."""
    agree = (theirs / errors[:, None] > 1 / 3) & elsewhere
    return agree.sum(axis=1) >= np.maximum(elsewhere.sum(axis=1) / 2, 2)

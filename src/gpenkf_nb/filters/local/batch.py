"""Observations in the form that the parts of the local filter pass around."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.local.kernels.pooling import group_by


class Places(NamedTuple):
    """Where, when and what: `points` (S, 2) as `Lattice` describes them, `covariates` (S, P),
    `times` (S,), and `keys` (S, 1 + K) that name the site and each id, with zero for none."""

    points: np.ndarray
    covariates: np.ndarray
    times: np.ndarray
    keys: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Places":
        if isinstance(rows, slice):
            return Places(*(column[rows] for column in self))
        return Places(*(column.take(rows, axis=0) for column in self))


class Batch(NamedTuple):
    """`Places` with `values`, and `weights` by which their noise variance is divided.

    `draws` are uniform random numbers, one for each row. Those below a threshold are a random
    sample of the stream, whichever batches they came in.
    """

    points: np.ndarray
    covariates: np.ndarray
    times: np.ndarray
    keys: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    draws: np.ndarray

    @property
    def size(self) -> int:
        return len(self.values)

    @property
    def places(self) -> Places:
        return Places(self.points, self.covariates, self.times, self.keys)

    def take(self, rows: np.ndarray) -> "Batch":
        return Batch(*(column.take(rows, axis=0) for column in self))

    def sample(self, most: int) -> "Batch":
        """At most `most` rows, evenly spread."""
        return self.take(np.arange(0, self.size, -(-self.size // most)))


def join(batches: Sequence[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    width = max(batch.keys.shape[1] for batch in batches)
    padded = [batch._replace(keys=with_columns(batch.keys, width)) for batch in batches]
    return Batch(*map(np.concatenate, zip(*padded, strict=True)))


def by_place(points: np.ndarray) -> np.ndarray:
    """An order in which neighbours share their nodes."""
    if not len(points):
        return np.empty(0, np.int64)
    i, j = (points * (1023 / (points.max() or 1.0))).astype(np.int64).T
    return group_by(i << 10 | j)[0]


def with_columns(keys: np.ndarray, width: int) -> np.ndarray:
    """`keys`, with none in any further column."""
    return keys if keys.shape[1] == width else np.pad(keys, [(0, 0), (0, width - keys.shape[1])])

"""Observations in the form that the parts of the local filter pass around."""

from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.local.kernels.rows import take


class Batch(NamedTuple):
    """`points` (S, 2) as `Lattice` describes them, `values` (S,) and `covariates` (S, P).

    `draws` are uniform random numbers, one for each row. Those below a threshold are a random
    sample of the stream, whichever batches they came in.
    """

    points: np.ndarray
    values: np.ndarray
    covariates: np.ndarray
    draws: np.ndarray

    @property
    def size(self) -> int:
        return len(self.values)

    def take(self, indices: np.ndarray) -> "Batch":
        tables = (
            self.points,
            self.values.reshape(-1, 1),
            self.covariates,
            self.draws.reshape(-1, 1),
        )
        points, values, covariates, draws = (take(table, indices) for table in tables)
        return Batch(points, values.ravel(), covariates, draws.ravel())

    def sample(self, most: int) -> "Batch":
        """At most `most` rows, evenly spread."""
        return self.take(np.arange(0, self.size, -(-self.size // most)))

    def then(self, later: "Batch") -> "Batch":
        return Batch(*map(np.concatenate, zip(self, later, strict=True))) if self.size else later


def empty_batch(n_covariates: int) -> Batch:
    return Batch(np.empty((0, 2)), np.empty(0), np.empty((0, n_covariates)), np.empty(0))

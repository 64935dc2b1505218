"""The drift that a model saved in format 1 had found, kept as a fixed map under the new one."""

from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.local.lattice import Lattice


class InheritedDrift(NamedTuple):
    lattice: Lattice
    fields: np.ndarray  # (2, nodes): means and variances
    rates: np.ndarray  # of the level, and of regions

    def read(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        i, j, weights = self.lattice.taps(points)
        mean, variance = (self.fields[:, i * self.lattice.shape[1] + j] * weights).sum(axis=2)
        return mean, np.maximum(variance, 0)

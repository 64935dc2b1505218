"""How the covariates' effects differ from place to place.

They are learned from the surface's errors on rows that it had not yet seen, against what it could
not tell of each covariate from the place alone. So the surface need not know of them.
"""

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.pyramid import Pyramid


class LocalEffects:
    def __init__(self, pyramid: Pyramid, n_covariates: int) -> None:
        self.pyramid, self.count = pyramid, min(n_covariates, tuning.MOST_VARYING)
        # By cell, the weighted sums of each contrast times every contrast and the error.
        self.sums = np.zeros((self.count, self.count + 1, *pyramid.shape))
        self.fields = np.zeros((2, self.count, *pyramid.shape))  # means, variances

    def read(self, points: np.ndarray, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means, variances = self.pyramid.read(self.fields, points)
        own = contrasts[:, 1 : 1 + self.count].T
        return (means * own).sum(axis=0), (variances * own**2).sum(axis=0)

    def record(
        self, points: np.ndarray, contrasts: np.ndarray, errors: np.ndarray, precision: np.ndarray
    ) -> None:
        """`errors` are those of a prediction without the local effects."""
        cells = self.pyramid.cells(points)
        columns = np.vstack([contrasts[:, 1 : 1 + self.count].T, errors])
        for i in range(self.count):
            weighted = columns[i] * precision
            for j in range(i, self.count + 1):
                self.sums[i, j] += self.pyramid.total(cells, weighted * columns[j])

    def solve(self, local: float) -> None:
        """One sweep over the covariates, each given the others as they stand."""
        means, variances = self.fields
        for i in range(self.count):
            weighted = self.sums[i, -1].copy()
            for j in range(self.count):
                if j != i:
                    weighted -= self.sums[min(i, j), max(i, j)] * means[j]
            levels = self.pyramid.estimate(self.sums[i, i], weighted, tuning.LOCAL_EFFECT * local)
            means[i], variances[i] = map(self.pyramid.combine, levels)

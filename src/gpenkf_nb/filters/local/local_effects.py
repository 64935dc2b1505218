"""How the covariates' effects differ from place to place.

They are learned from the surface's errors on rows that it had not yet seen, against what it could
not tell of each covariate from the place alone. So the surface need not know of them.
"""

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.kernels import linear
from gpenkf_nb.filters.local.pyramid import Pyramid, by_cell


class LocalEffects:
    def __init__(self, pyramid: Pyramid, n_covariates: int) -> None:
        self.pyramid, self.count = pyramid, min(n_covariates, tuning.MOST_VARYING)
        # By cell, the weighted sums of each contrast times every contrast and the error.
        self.sums = np.zeros((self.count, self.count + 1, *pyramid.shape))
        self.fields = np.zeros((2, self.count, *pyramid.shape))

    @property
    def fields(self) -> np.ndarray:
        """(2, count, I, J): the means and variances. A cell's are kept together, for reading."""
        return self._by_cell.transpose(2, 0, 1).reshape(2, self.count, *self.pyramid.shape)

    @fields.setter
    def fields(self, fields: np.ndarray) -> None:
        self._by_cell = by_cell(fields)

    def read(self, points: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
        """(2, S): the mean and variance."""
        out = np.zeros((2, len(points)))
        if self.count:
            own = np.ascontiguousarray(contrasts[:, 1 : 1 + self.count])
            linear.read_weighted(self._by_cell, points, self.pyramid.side, own, out)
        return out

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
        means, variances = fields = self.fields.copy()
        for i in range(self.count):
            weighted = self.sums[i, -1].copy()
            for j in range(self.count):
                if j != i:
                    weighted -= self.sums[min(i, j), max(i, j)] * means[j]
            levels = self.pyramid.estimate(self.sums[i, i], weighted, tuning.LOCAL_EFFECT * local)
            means[i], variances[i] = map(self.pyramid.combine, levels)
        self.fields = fields

"""How much more than usual observations scatter, by place and by covariate.

One factor multiplies the noise and the offsets. It is learned from the squared errors of
predictions, each counted by the share of its variance that the factor governs.
"""

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.pyramid import Pyramid, coarsen, contrasts, refine

_VARIANCE_OF_SQUARE = 4.0  # of a standard error: twice a Gaussian's, as heavy tails make it
_LARGEST_LOG = 7.0


class Scatter:
    def __init__(self, pyramid: Pyramid, n_covariates: int) -> None:
        self.pyramid = pyramid
        self.sums = np.zeros((2, *pyramid.shape))  # precision, and that times the factor seen
        self.field = np.zeros(pyramid.shape)
        self.information = np.eye(n_covariates) * _VARIANCE_OF_SQUARE
        self.effects = np.zeros(n_covariates)

    def factors(self, points: np.ndarray, design: np.ndarray) -> np.ndarray:
        return np.exp(self.pyramid.read(self.field, points) + self._by_covariate(design))

    def record(
        self,
        points: np.ndarray,
        design: np.ndarray,
        factors: np.ndarray,
        squares: np.ndarray,
        shares: np.ndarray,
    ) -> None:
        """`squares` are of errors over their deviations, when the factors were `factors`."""
        precision = shares**2 / _VARIANCE_OF_SQUARE
        excess = shares * (np.minimum(squares, tuning.LARGEST_SQUARE) - 1) / _VARIANCE_OF_SQUARE
        cells, own = self.pyramid.cells(points), factors / np.exp(self._by_covariate(design))
        self.sums[0] += self.pyramid.total(cells, precision)
        self.sums[1] += self.pyramid.total(cells, own * (precision + excess))
        if len(self.effects):
            # A scoring step. A wrong factor common to all is for the field to mend.
            excess = excess - precision * excess.sum() / (precision.sum() + 1)
            self.information *= min(tuning.SETTLED / self.information.diagonal().max(), 1.0)
            self.information += (design.T * precision) @ design
            self.effects = self.effects + np.linalg.solve(self.information, excess @ design)

    def solve(self) -> None:
        """Shrink each cell's factor towards its parent's, as far as siblings are alike."""
        levels = [self.sums]
        for _ in range(self.pyramid.depth):
            levels.append(coarsen(levels[-1]))
        field = np.zeros((1, 1))
        for precision, weighted in reversed(levels):
            if precision.size > 1:
                field = refine(field, precision.shape)
            relative = np.maximum(weighted, 0) / np.exp(field)
            variance = _between(precision, relative) if precision.size > 1 else 1.0
            field = field + np.log((1 + variance * relative) / (1 + variance * precision))
        self.field = field

    def _by_covariate(self, design: np.ndarray) -> np.ndarray:
        return (design @ self.effects).clip(-_LARGEST_LOG, _LARGEST_LOG)


def _between(precision: np.ndarray, weighted: np.ndarray) -> float:
    """The variance between siblings' relative factors, by moments, less its standard error."""
    difference, weight = contrasts(precision, weighted)
    count = np.count_nonzero(weight)
    excess = (weight * difference**2).sum() - count - 2 * np.sqrt(count)
    return max(excess, 0) / weight.sum() if count else 0.0

"""How much wider than usual the errors are, by place and by covariate.

A covariate's factor multiplies the noise and the offsets, and so weighs rows. A place's multiplies
the surface's variance too, and weighs nothing: large errors there may as well mean a rough surface
as noisy rows, and weights that follow skewed values would move the mean.
"""

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.pyramid import Pyramid, coarsen, contrasts, refine

_GAUSSIAN_SPREAD = 2.0  # the variance of a squared standard error
_GAUSSIAN_SIZE = 0.8  # the mean size of one
_LARGEST_LOG = 7.0


class Scatter:
    def __init__(self, pyramid: Pyramid, n_covariates: int) -> None:
        self.pyramid = pyramid
        self.sums = np.zeros((2, *pyramid.shape))  # counts, and the sums of the factors seen
        self.moments = np.zeros(3)  # the squares' count, sum, and sum of squares
        self.field = np.zeros(pyramid.shape)
        self.information = np.eye(n_covariates) * tuning.SCATTER_PRIOR
        self.effects = np.zeros(n_covariates)

    def by_place(self, points: np.ndarray) -> np.ndarray:
        return np.exp(self.pyramid.read(self.field, points))

    def by_covariate(self, design: np.ndarray) -> np.ndarray:
        return np.exp((design @ self.effects).clip(-_LARGEST_LOG, _LARGEST_LOG))

    def record(
        self,
        points: np.ndarray,
        design: np.ndarray,
        by_place: np.ndarray,
        squares: np.ndarray,
        shares: np.ndarray,
    ) -> None:
        """`squares` are of errors over their deviations, under the factors `by_place`.

        `shares` of their variances were the noise's and the offsets'.
        """
        squares = np.minimum(squares, tuning.LARGEST_SQUARE)
        cells = self.pyramid.cells(points)
        self.sums[0] += self.pyramid.total(cells, np.ones(len(cells)))
        self.sums[1] += self.pyramid.total(cells, by_place * squares)
        self.moments += len(squares), squares.sum(), squares @ squares
        if len(self.effects) and squares.any():
            # A scoring step on the errors' sizes, which tails sway less than they do squares.
            # A wrong factor common to all is for the field to mend.
            sizes = np.sqrt(squares)
            excess = 2 * shares * (sizes * (len(sizes) + 1) / (sizes.sum() + _GAUSSIAN_SIZE) - 1)
            prior = np.eye(len(self.effects)) * tuning.SCATTER_PRIOR
            kept = np.exp(-len(sizes) / tuning.TAILS_MEMORY)
            self.information = prior + kept * (self.information - prior)
            self.information += (design.T * shares**2) @ design
            step = np.linalg.solve(self.information, excess @ design)
            self.effects = self.effects + step / max(np.abs(design @ step).mean(), 1.0)

    def solve(self) -> None:
        """Shrink each cell's factor towards its parent's, as far as siblings are alike."""
        count, total, square = self.moments
        levels = [self.sums / max(count * square / (total**2 or 1.0) - 1, _GAUSSIAN_SPREAD)]
        for _ in range(self.pyramid.depth):
            levels.append(coarsen(levels[-1]))
        field = np.zeros((1, 1))
        for precision, weighted in reversed(levels):
            if precision.size > 1:
                field = refine(field, precision.shape)
            relative = weighted / np.exp(field)
            variance = _between(precision, relative) if precision.size > 1 else tuning.SCATTER_STEP
            field = field + np.log((1 + variance * relative) / (1 + variance * precision))
        self.field = field


def _between(precision: np.ndarray, weighted: np.ndarray) -> float:
    """The variance between siblings' relative factors, by moments, less its standard error."""
    difference, weight = contrasts(precision, weighted)
    count = np.count_nonzero(weight)
    excess = (weight * difference**2).sum() - count - 2 * np.sqrt(count)
    return min(max(excess, 0) / weight.sum(), tuning.SCATTER_STEP) if count else 0.0

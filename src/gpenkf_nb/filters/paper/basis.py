"""A grid and a kernel together: how values at the nodes become a function.

Points and lengthscales here are in the unit cube that the bounds map to, so units never matter.
"""

import math

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from gpenkf_nb.filters.common.runtime import thread_count
from gpenkf_nb.filters.paper.grid import Grid, node_count, product
from gpenkf_nb.filters.paper.kernels import dense, per_axis
from gpenkf_nb.filters.paper.kernels.correlation import KERNELS, SQUARED_EXPONENTIAL, correlation
from gpenkf_nb.filters.paper.kernels.lanes import LANES
from gpenkf_nb.limits import check_filter_size


class Basis:
    def __init__(self, grid: Grid, kernel: str, n_members: int) -> None:
        self.grid, self.family = grid, KERNELS.index(kernel)
        self.low, self.width = grid.bounds[:, 0], grid.bounds[:, 1] - grid.bounds[:, 0]
        self.separable = grid.shape is not None and (
            self.family == SQUARED_EXPONENTIAL or len(grid.shape) == 1
        )
        self._check_size(n_members)
        self.shape = np.array(grid.shape or (), dtype=np.int64)
        if grid.points is None:
            self.nodes = product([np.linspace(0, 1, n) for n in self.shape])
            self.spacing = 1 / (self.shape - 1)
        else:
            self.nodes = self.to_unit(grid.points)
            self._tree = KDTree(self.nodes)
            # The second neighbour, since random points often come in close pairs.
            gaps = np.minimum(self._tree.query(self.nodes, k=[3])[0], 1.0)
            self.spacing = np.full(len(self.low), np.quantile(gaps, 0.75))

    def _check_size(self, n_members: int) -> None:
        size = node_count(self.grid)
        side = max(self.grid.shape or ()) if self.separable else size
        solves = thread_count() * LANES * (3 * size + side**2)
        n_bytes = 8 * (8 * size * n_members + 4 * side**2 + solves)
        cure = "Use fewer nodes or members, or LocalGPEnKF for fine maps."
        check_filter_size(n_members, n_bytes, f"A grid of {size:,} nodes", cure)

    def to_unit(self, X: np.ndarray) -> np.ndarray:
        return (X - self.low) / self.width

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The index of the node nearest to each of `points`, which are within the bounds."""
        if self.grid.shape is None:
            return self._tree.query(points)[1]
        steps = np.rint(points / self.spacing).astype(np.intp)
        return np.ravel_multi_index(tuple(steps.T), self.grid.shape)

    def predict_members(
        self, settings: np.ndarray, g: np.ndarray, points: np.ndarray
    ) -> np.ndarray:
        """ŷ (S, N). `settings` (D + 1, N) holds each member's 1/ℓ for each axis, then σ²/v."""
        out = np.empty((len(points), g.shape[1]))
        if self.separable:
            per_axis.predict_members(self.family, self.shape, settings, g, points, out)
        else:
            dense.predict_members(self.family, self.nodes, settings, g, points, out)
        return out

    def correlation(self, a: np.ndarray, b: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return correlation(self.family, cdist(a / lengths, b / lengths, "sqeuclidean"))

    def smooth(self, values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """The nodes' correlation matrix times `values` (K, M)."""
        if not self.separable:
            return self.correlation(self.nodes, self.nodes, lengths) @ values
        for axis, n in enumerate(self.shape):
            line = np.linspace(0, 1, n)[:, None]
            lines = values.reshape(math.prod(self.shape[:axis]), n, -1)
            values = self.correlation(line, line, lengths[axis]) @ lines
        return values.reshape(len(self.nodes), -1)

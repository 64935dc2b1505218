"""A grid and a kernel together: how values at the nodes become a function.

Points and lengthscales here are in the unit cube that the bounds map to, so units never matter.
"""

import functools
import math

import numpy as np
import scipy.linalg
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from gpenkf_nb.filters.common.lanes import LANES
from gpenkf_nb.filters.common.runtime import thread_count
from gpenkf_nb.filters.paper import tuning
from gpenkf_nb.filters.paper.grid import Grid, node_count, product
from gpenkf_nb.filters.paper.kernels import dense, per_axis
from gpenkf_nb.filters.paper.kernels.correlation import KERNELS, SQUARED_EXPONENTIAL, correlation
from gpenkf_nb.limits import check_filter_size


class Basis:
    """`lengths` are those of the interpolation. By default they suit the spacing of the nodes."""

    def __init__(
        self, grid: Grid, kernel: str, n_members: int, lengths: np.ndarray | None = None
    ) -> None:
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
            # The second neighbour, since random points often come in close pairs.
            gaps = np.minimum(KDTree(self.nodes).query(self.nodes, k=[3])[0], 1.0)
            self.spacing = np.full(len(self.low), np.quantile(gaps, 0.75))
        reach = tuning.SMOOTH_REACH
        if self.family != SQUARED_EXPONENTIAL:
            reach = tuning.MATERN_REACH
        elif grid.shape is None and len(self.low) > 3:
            reach = tuning.SCATTERED_REACH
        self.lengths = reach * self.spacing if lengths is None else lengths / self.width

    def _check_size(self, n_members: int) -> None:
        size = node_count(self.grid)
        side = max(self.grid.shape or ()) if self.separable else size
        solves = thread_count() * LANES * (3 * size + side**2)
        n_bytes = 8 * (8 * size * n_members + 12 * side**2 + solves)
        cure = "Use fewer nodes or members, or LocalGPEnKF for fine maps."
        check_filter_size(n_members, n_bytes, f"A grid of {size:,} nodes", cure)

    def to_unit(self, X: np.ndarray) -> np.ndarray:
        return (X - self.low) / self.width

    def coarsened(self, n_members: int) -> "Basis":
        """This basis, or one with as many nodes as K³ operations allow."""
        most = np.clip(tuning.NODES_PER_MEMBER * n_members, *tuning.MOST_SUMMED_NODES)
        shape = self.shape.copy()
        while self.separable and shape.prod() > most and shape.max() > 2:
            shape[shape.argmax()] -= 1
        if (shape == self.shape).all():
            return self
        return Basis(Grid(self.grid.bounds, shape.tolist()), KERNELS[self.family], n_members)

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

    def node_correlation(self, lengths: np.ndarray) -> np.ndarray:
        if not self.separable:
            return self.correlation(self.nodes, self.nodes, lengths)
        lines = zip(self._lines, lengths, strict=True)
        return functools.reduce(np.kron, [self.correlation(x, x, length) for x, length in lines])

    def interpolate(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """`weights(points) @ values`, without the weights."""
        settings = np.append(1 / self.lengths, tuning.NUGGET)[:, None]
        return self.predict_members(np.tile(settings, values.shape[1]), values, points)

    def weights(self, points: np.ndarray) -> np.ndarray:
        """H (S, K), which turns values at the nodes into values at `points`."""
        if not self.separable:
            cross = self.correlation(points, self.nodes, self.lengths)
            return scipy.linalg.cho_solve((self._factor, True), cross.T, check_finite=False).T
        turned, values = np.ones((len(points), 1)), np.ones(1)
        for axis, (line_values, vectors) in enumerate(self._spectra):
            cross = self.correlation(points[:, [axis]], self._lines[axis], self.lengths[axis])
            values = np.outer(values, line_values).ravel()
            turned = (turned[:, :, None] * (cross @ vectors)[:, None]).reshape(-1, len(values))
        turned /= values + tuning.NUGGET
        for axis, (_, vectors) in enumerate(self._spectra[:-1]):
            turned = vectors @ turned.reshape(-1, len(vectors), math.prod(self.shape[axis + 1 :]))
        last = self._spectra[-1][1]
        return (turned.reshape(-1, len(last)) @ last.T).reshape(-1, len(values))

    def missed(
        self, lengths: np.ndarray, points: np.ndarray, weights: np.ndarray, among: np.ndarray
    ) -> np.ndarray:
        """The share of a GP's variance at `points` that their `weights` miss.

        `among` is `node_correlation(lengths)`.
        """
        cross = self.correlation(points, self.nodes, lengths)
        return np.maximum(1 + (weights * (weights @ among - 2 * cross)).sum(axis=1), 0.0)

    @functools.cached_property
    def _lines(self) -> list[np.ndarray]:
        return [np.linspace(0, 1, n)[:, None] for n in self.shape]

    @functools.cached_property
    def _spectra(self) -> list[tuple[np.ndarray, np.ndarray]]:
        lines = zip(self._lines, self.lengths, strict=True)
        return [np.linalg.eigh(self.correlation(x, x, length)) for x, length in lines]

    @functools.cached_property
    def _factor(self) -> np.ndarray:
        nugget = tuning.NUGGET * np.eye(len(self.nodes))
        return np.linalg.cholesky(self.node_correlation(self.lengths) + nugget)

"""One scale of the local filter: a Gaussian process as an ensemble on a grid."""

import math

import numpy as np

from gpenkf_nb.filters.common.runtime import thread_count
from gpenkf_nb.filters.local.kernels import local_update
from gpenkf_nb.filters.local.kernels.local_update import FLOATS_PER_VECTOR, Nodes
from gpenkf_nb.filters.local.kernels.pooling import Tiling, cell_keys, group_by, pool, share_out
from gpenkf_nb.filters.local.kernels.rows import gram
from gpenkf_nb.filters.local.lattice import Lattice

_NODES_PER_LENGTHSCALE = 1.5
_CELLS_PER_NODE = 2  # of the plain grid; observations in one cell are pooled
# A grid with fewer nodes than this gets twice as many along each axis, which costs little.
_SMALL_GRID = 10_000
# Past these distances in nodes, for one and two dimensions, an update changes next to nothing.
_LONGEST_RADIUS = {1: 12, 2: 6}


class Scale:
    """Rows, responses and the layout of `nodes` are explained in `kernels.local_update`."""

    def __init__(
        self, extent: tuple[float, float], lengthscale: float, n_members: int, n_covariates: int
    ) -> None:
        self.n_members = n_members
        self.dimensions = 2 if extent[1] else 1
        # The prior repeats every two radii, so that no update meets a copy of its own pattern.
        period = math.isqrt(n_members) if extent[1] else n_members - 1
        radius = min(max(period // 2, 3), _LONGEST_RADIUS[self.dimensions])
        plain = Lattice(extent, lengthscale / _NODES_PER_LENGTHSCALE, 0)
        fineness = 2 if math.prod(plain.shape) < _SMALL_GRID else 1
        self.radius = radius * fineness
        self.lattice = Lattice(extent, plain.spacing / fineness, self.radius)
        # Updates in tiles two radii apart cannot meet. A small grid needs small tiles to share out.
        side = 2 * radius
        n_rows, n_columns = (size // side + 1 for size in self.lattice.shape)
        self.tiling = Tiling(
            n_rows, n_columns, side, side * _CELLS_PER_NODE // fineness, 1 + fineness
        )
        lags = np.arange(self.radius + 1) * self.lattice.spacing / lengthscale
        self.correlations = np.exp(-(lags**2))
        self.width = -(-(n_members + 2 + n_covariates) // FLOATS_PER_VECTOR) * FLOATS_PER_VECTOR

    @property
    def n_bytes(self) -> int:
        return math.prod(self.lattice.shape) * self.width * 4

    @property
    def _ensemble(self) -> Nodes:
        vectors = (0,) * (self.width // FLOATS_PER_VECTOR)
        return Nodes(self.nodes, self.touched, self.n_members, self.radius, vectors)

    def start(self, anomalies: np.ndarray) -> None:
        """Set every node to the prior, a tile of `anomalies` from `draw_prior`."""
        self.tile = np.zeros((*anomalies.shape[:2], self.width), np.float32)
        self.tile[..., : self.n_members] = anomalies
        self.touched = np.zeros(self.lattice.shape, dtype=bool)
        self.nodes = _aligned((*self.lattice.shape, self.width))
        local_update.fill(self.nodes, self.tile)

    def draw_prior(self, rng: np.random.Generator) -> np.ndarray:
        """Members on a periodic tile, whose sample covariance is the prior's exactly.

        They are the covariance's leading Fourier modes, mixed by a random rotation.
        """
        period = 2 * self.radius
        steps = np.arange(period)
        power = np.fft.fft(self.correlations[np.minimum(steps, period - steps)]).real.clip(0)
        phase = 2 * np.pi * np.outer(steps, steps) / period
        modes = (np.cos(phase) + np.sin(phase)) * np.sqrt(power)
        if self.dimensions == 2:
            modes, power = np.kron(modes, modes), np.kron(power, power)
        modes = modes[:, np.argsort(-power, kind="stable")[: self.n_members - 1]]
        modes /= np.linalg.norm(modes, axis=1, keepdims=True)
        mixing = rng.standard_normal((self.n_members, modes.shape[1]))
        rotation = np.linalg.qr(mixing - mixing.mean(axis=0)).Q
        return (modes @ rotation.T).reshape(period, -1, self.n_members)

    def update(
        self, points: np.ndarray, rows: np.ndarray, ratio: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Assimilate `rows`. Return the points and rows for the next coarser scale, and the Gram
        matrix of what pooling removed, which speaks of the covariates alone."""
        keys = cell_keys(self.lattice.positions(points), self.tiling)
        order, starts = group_by(keys)
        points, pooled = pool(points, rows, order, starts)
        removed = gram(rows) - gram(pooled)
        removed[1] = removed[:, 1] = 0  # as they would be but for rounding

        runs = share_out(keys[order[starts[:-1]]], self.tiling, thread_count())
        local_update.update(self._ensemble, ratio, self.lattice.positions(points), pooled, runs)
        return points, pooled, removed

    def settle(
        self, change: np.ndarray, coarser: Lattice, effects: np.ndarray, total: np.ndarray
    ) -> None:
        """Add this scale's change of mean, and the `change` of everything coarser, to `total`."""
        rows, columns = (axis / coarser.spacing + coarser.margin for axis in self.lattice.axes())
        local_update.settle(self._ensemble, change, (rows, columns), effects, total)

    def add_variance(
        self, points: np.ndarray, rows: np.ndarray, variance: np.ndarray, ratio: float
    ) -> None:
        positions, lags = self.lattice.positions(points), self.correlations[1:]
        local_update.add_variance(self._ensemble, lags, ratio, positions, rows, variance)

    def relax(self, share: float) -> None:
        local_update.relax(self.nodes, self.touched, self.n_members, self.tile, share)

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "prior": self.tile[..., : self.n_members],
            "touched": self.touched.view(np.uint8),
            "nodes": self.nodes[self.touched],
        }

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        self.start(arrays["prior"])
        self.touched = arrays["touched"].astype(bool)
        self.nodes[self.touched] = arrays["nodes"]


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """An empty float32 array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    raw = np.empty(size + 16, np.float32)
    start = -raw.ctypes.data % 64 // 4
    return raw[start : start + size].reshape(shape)

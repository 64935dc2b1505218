"""One scale of the local filter: a Gaussian process as an ensemble on a grid."""

import math

import numpy as np

from gpenkf_nb.filters.local.lattice import Lattice
from gpenkf_nb.numerics import local_update
from gpenkf_nb.numerics.local_update import FLOATS_PER_VECTOR, Ensemble
from gpenkf_nb.numerics.pooling import group_by, pool, strip_keys, strips_of
from gpenkf_nb.numerics.runtime import thread_count

_NODES_PER_LENGTHSCALE = 1.5
# A grid with fewer nodes than this gets twice as many along each axis, which costs little.
_SMALL_GRID = 10_000
# Past these distances in nodes, for one and two dimensions, an update changes next to nothing.
_LONGEST_RADIUS = {1: 12, 2: 6}


class Scale:
    """Rows, responses and the layout of `nodes` are explained in `numerics.local_update`."""

    def __init__(
        self, extent: tuple[float, float], lengthscale: float, n_members: int, n_covariates: int
    ) -> None:
        self.n_members = n_members
        self.dimensions = 2 if extent[1] else 1
        # The prior repeats every two radii, so that no update meets a copy of its own pattern.
        side = math.isqrt(n_members) if extent[1] else n_members - 1
        radius = min(max(side // 2, 3), _LONGEST_RADIUS[self.dimensions])
        plain = Lattice(extent, lengthscale / _NODES_PER_LENGTHSCALE, 0)
        fineness = 2 if math.prod(plain.shape) < _SMALL_GRID else 1
        self.radius = radius * fineness
        self.lattice = Lattice(extent, plain.spacing / fineness, self.radius)
        lags = np.arange(self.radius + 1) * self.lattice.spacing / lengthscale
        self.correlations = np.exp(-(lags**2))
        self.width = -(-(n_members + 2 + n_covariates) // FLOATS_PER_VECTOR) * FLOATS_PER_VECTOR

    @property
    def n_bytes(self) -> int:
        return math.prod(self.lattice.shape) * self.width * 4

    @property
    def _ensemble(self) -> Ensemble:
        vectors = (0,) * (self.width // FLOATS_PER_VECTOR)
        return Ensemble(self.nodes, self.touched, self.n_members, self.radius, vectors)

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
        # Strips two radii wide: updates in the even ones cannot meet, nor can those in the odd.
        layout = (self.lattice.shape, 2 * self.radius)
        keys = strip_keys(self.lattice.positions(points), *layout)
        order, starts = group_by(keys)
        points, pooled = pool(points, rows, order, starts)
        removed = rows.T @ rows - pooled.T @ pooled
        removed[1] = removed[:, 1] = 0  # as they would be but for rounding

        positions = self.lattice.positions(points)
        strips = strips_of(keys[order[starts[:-1]]], *layout)
        middle = int(np.searchsorted(strips, self.lattice.shape[0]))
        for start, stop in ((0, middle), (middle, len(strips))):
            if start < stop:
                runs = _share_out(strips, start, stop)
                local_update.update(self._ensemble, ratio, positions, pooled, runs)
        return points, pooled, removed

    def settle(self, change: np.ndarray, coarser: Lattice, effects: np.ndarray) -> np.ndarray:
        """Add this scale's change of mean to the `change` of everything coarser."""
        rows, columns = (axis / coarser.spacing + coarser.margin for axis in self.lattice.axes())
        return local_update.settle(
            self.nodes, self.touched, self.n_members, change, (rows, columns), effects
        )

    def add_variance(
        self, points: np.ndarray, loadings: np.ndarray, variance: np.ndarray, ratio: float
    ) -> None:
        positions = self.lattice.positions(points)
        lags = self.correlations[1:]
        local_update.add_variance(self._ensemble, lags, ratio, positions, loadings, variance)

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


def _share_out(strips: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Limits that give each thread a like number of the rows start:stop, in whole strips."""
    threads = thread_count()
    even = strips[start + np.arange(1, threads) * (stop - start) // threads]
    return np.concatenate([[start], np.searchsorted(strips, even), [stop]])

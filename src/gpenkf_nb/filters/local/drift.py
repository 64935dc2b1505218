"""How the surface has moved since the stream began: a random walk in time, smooth in space.

It is coarse enough to filter with its exact covariance.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from gpenkf_nb.filters.local.batch import Batch
from gpenkf_nb.filters.local.kernels.cubic import interpolate, reading_matrix
from gpenkf_nb.filters.local.kernels.pooling import group_by
from gpenkf_nb.filters.local.lattice import Lattice
from gpenkf_nb.filters.local.surface import FIRST_SCALE, NOISE, SITE, Surface

_NODES_ALONG = 28
# The walk's parts: the level, broad regions and narrow ones. Lengthscales are in nodes.
_LENGTHSCALES = np.array([np.inf, 6, 1.5])
# Each part's variance over the first step, as a share of the targets', until data says otherwise.
_FIRST_SHARES = np.array([1e-3, 1e-4, 1e-4])
_VAGUE = np.eye(3) / 2  # the prior precision of the rates' logarithms
_MEMORY = 0.9  # the share of the evidence on the rates that is kept from one step to the next
_RECENCY = 0.3  # the last step's weight in the average of recent changes
_MOMENTUM = 3.0  # the standard deviation of a step along that average, in multiples of it
_GROSS = 4.0  # standard deviations past which an error is left out


class Drift:
    def __init__(self, extent: tuple[float, float], finest: float) -> None:
        self.lattice = Lattice(extent, max(max(extent) / _NODES_ALONG, 2 * finest), 2)
        size = self.lattice.shape[0] * self.lattice.shape[1]
        self.mean = np.zeros(size)
        self.recent = np.zeros(size)
        self.covariance = np.zeros((size, size))
        self.first_rates = self.rates = np.zeros(len(_LENGTHSCALES))
        self.evidence = np.zeros_like(_VAGUE)
        self.seen = np.zeros(size)

    def read(self, points: np.ndarray) -> np.ndarray:
        return interpolate(self.mean.reshape(self.lattice.shape), self.lattice.positions(points))

    def read_variance(self, points: np.ndarray) -> np.ndarray:
        variance = self.covariance.diagonal().reshape(self.lattice.shape).copy()
        return np.maximum(interpolate(variance, self.lattice.positions(points)), 0)

    def count(self, points: np.ndarray) -> None:
        """Note where the surface has been given observations."""
        self.seen += np.bincount(self._nearest_nodes(points), minlength=len(self.seen))

    def update(self, surface: Surface, batch: Batch, elapsed: float) -> None:
        """Walk on for `elapsed`, then explain as drift what the surface gets wrong in `batch`."""
        if not self.rates.any():
            self.first_rates = self.rates = _FIRST_SHARES * surface.prior.spread / elapsed
        if not batch.size:
            if elapsed:
                self._walk(elapsed)
                self.recent *= 1 - _RECENCY
            return
        positions, errors, noise = self._observe(surface, batch)
        reader = reading_matrix(self.lattice.shape, positions)
        if elapsed:
            self._learn_rates(
                positions, errors, reader @ self.covariance @ reader.T + noise, elapsed
            )
            self._walk(elapsed)
        cross = reader @ self.covariance
        lower = np.linalg.cholesky(cross @ reader.T + noise)
        gain = solve_triangular(lower, cross, lower=True)
        change = gain.T @ solve_triangular(lower, errors, lower=True)
        self.mean += change
        if elapsed:
            self.recent += _RECENCY * (change - self.recent)
        self.covariance -= gain.T @ gain

    def _walk(self, elapsed: float) -> None:
        rows, columns = (np.arange(size)[:, None] for size in self.lattice.shape)
        for rate, along, across in zip(
            self.rates, _correlations(rows), _correlations(columns), strict=True
        ):
            self.covariance += np.kron(rate * elapsed * along, across)
        # A boom goes on for many steps, and the rates alone would follow it late. So widen the
        # walk along the pattern of the recent changes, without assuming that they will continue.
        pattern = _MOMENTUM * (self.recent - np.median(self.recent[self.seen > 0]))
        self.covariance += np.outer(pattern, pattern)

    def _observe(self, surface: Surface, batch: Batch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Around each node with data: its position, its mean error, and those means' covariance
        were there no drift."""
        errors = batch.values - surface.predict_mean(batch.points, batch.covariates)
        errors -= self.read(batch.points)
        centre = np.median(errors) if batch.size > 2 else 0.0
        limit = _GROSS * np.sqrt(surface.variances.sum())
        ordinary = np.abs(errors - centre) < limit
        errors = np.where(ordinary, errors, centre)

        nodes = self._nearest_nodes(batch.points)
        counts = np.bincount(nodes)
        used = np.flatnonzero(counts)
        columns = (errors, *batch.points.T, *batch.covariates.T)
        means = np.column_stack([np.bincount(nodes, c)[used] / counts[used] for c in columns])
        points, covariates = means[:, 1:3].copy(), means[:, 3:]
        positions = self.lattice.positions(points)

        # Neighbouring observations share their sites' and the finest scale's errors.
        variances, counts = surface.variances, counts[used]
        crowds = np.bincount(nodes, _crowd_sizes(batch.points, surface.scales[0].lattice))[used]
        local = variances[SITE : FIRST_SCALE + 1].sum()
        sampling = variances[NOISE] / counts + local * crowds / counts**2
        # The surface's own error is common to a node's observations. It is no larger than that of
        # the mean of the earlier ones, and where those are few, nodes share it too.
        earlier = 1 + self.seen[used]
        own = surface.predict(points, covariates, sites=False).variance
        shared = np.sqrt(own / earlier)
        noise = np.outer(shared, shared) * _correlations(positions).mean(axis=0)
        noise += np.diag(sampling + np.minimum(variances[: FIRST_SCALE + 2].sum() / earlier, own))
        return positions, means[:, 0], noise

    def _learn_rates(
        self, positions: np.ndarray, errors: np.ndarray, known: np.ndarray, elapsed: float
    ) -> None:
        """One scoring step on the rates, given the errors' `known` covariance before the walk."""
        parts = _correlations(positions) * (self.rates * elapsed)[:, None, None]
        inverse = cho_solve(cho_factor(known + parts.sum(axis=0)), np.eye(len(errors)))
        weighted, shares = inverse @ errors, inverse @ parts
        score = (parts @ weighted @ weighted - np.trace(shares, axis1=1, axis2=2)) / 2
        # As old evidence fades, the prior takes its place.
        score -= (1 - _MEMORY) * _VAGUE @ np.log(self.rates / self.first_rates)
        self.evidence = _MEMORY * self.evidence + np.einsum("aij,bji->ab", shares, shares) / 2
        step = np.linalg.solve(_VAGUE + self.evidence, score)
        self.rates = self.rates * np.clip(1 + step, 0.5, 10)

    def _nearest_nodes(self, points: np.ndarray) -> np.ndarray:
        nearest = np.rint(self.lattice.positions(points)).astype(np.int64)
        return nearest[:, 0] * self.lattice.shape[1] + nearest[:, 1]


def _crowd_sizes(points: np.ndarray, lattice: Lattice) -> np.ndarray:
    """How many of `points` are in each one's cell of `lattice`."""
    cells = lattice.positions(points).astype(np.int64)
    order, starts = group_by(cells[:, 0] * lattice.shape[1] + cells[:, 1])
    sizes = np.empty(len(points))
    sizes[order] = np.repeat(np.diff(starts), np.diff(starts))
    return sizes


def _correlations(positions: np.ndarray) -> np.ndarray:
    """Each part's correlation between `positions`."""
    squared = ((positions[:, None] - positions) ** 2).sum(axis=2)
    return np.exp(np.maximum(-squared / _LENGTHSCALES[:, None, None] ** 2, -50))

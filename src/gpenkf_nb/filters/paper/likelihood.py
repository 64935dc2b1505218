"""The marginal likelihood of the kernel and the noise, from the sums alone.

θ holds the logarithms of v, of ℓ for each axis, and of the variance τ² of y about the interpolated
nodes, all in standardised units. With K the prior covariance of the nodes, y has the covariance
C = H·K·Hᵀ + τ²/w.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from gpenkf_nb.filters.paper import tuning
from gpenkf_nb.filters.paper.basis import Basis
from gpenkf_nb.filters.paper.factors import absorb, square_root
from gpenkf_nb.filters.paper.sums import Sums

_NUDGE = 1e-3  # of θ, for the slope of K; any smaller and rounding would rival a small noise


@dataclass(frozen=True)
class Posterior:
    """The nodes given θ. Their prior covariance is Φ·Φᵀ, and their posterior one Φ·(L·Lᵀ)⁻¹·Φᵀ."""

    theta: np.ndarray
    cost: float  # minus the log likelihood
    mean: np.ndarray
    prior: np.ndarray  # K
    root: np.ndarray  # Φ
    seen: np.ndarray  # HᵀWH·Φ/τ²
    lower: np.ndarray  # L

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """`columns`·L⁻ᵀ."""
        return scipy.linalg.solve_triangular(
            self.lower, columns.T, lower=True, check_finite=False
        ).T


class Likelihood:
    """A model that is `literal` is the paper's: no level, and no detail between the nodes.

    `walked` is what a random walk has added to v.
    """

    def __init__(
        self, basis: Basis, sums: Sums, centre: float, scale: float, literal: bool, walked: float
    ) -> None:
        self.basis, self.count, self._walked = basis, sums.count, walked
        self.gram, self._cross, self._square = sums.standardised(centre, scale)
        self._level = 0.0 if literal else tuning.LEVEL_ROWS / (tuning.LEVEL_ROWS + sums.count)
        self._probes = basis.to_unit(sums.rows()[0][: 0 if literal else tuning.PROBES])
        # Scaled to give a constant exactly: under a long ℓ, v is far above what y really spans.
        weights = basis.weights(self._probes)
        self._weights = weights / weights.sum(axis=1, keepdims=True).clip(0.9)

    def covariance(self, theta: np.ndarray) -> tuple[np.ndarray, float]:
        """K, and the mean variance of the detail between the nodes."""
        variance, lengths, detail = np.exp(theta[0]), np.exp(theta[1:-1]), 0.0
        nodes = self.basis.node_correlation(lengths)
        if len(self._probes):
            detail = self.basis.missed(lengths, self._probes, self._weights, nodes).mean()
        nodes.flat[:: len(nodes) + 1] += tuning.ALIASED * detail
        nodes *= variance + self._walked
        nodes += self._level
        return nodes, float(variance * detail)

    def posterior(self, theta: np.ndarray) -> Posterior:
        noise, prior = np.exp(theta[-1]), self.covariance(theta)[0]
        root = square_root(prior, self.gram.diagonal().max() / noise)
        seen = self.gram @ root / noise
        lower = absorb(root, seen)
        pull = self._cross @ root / noise
        modes = scipy.linalg.cho_solve((lower, True), pull, check_finite=False)
        misfit = max(self._square / noise - pull @ modes, 0.0)
        cost = 0.5 * (misfit + self.count * theta[-1]) + np.log(lower.diagonal()).sum()
        return Posterior(theta, float(cost), root @ modes, prior, root, seen, lower)

    def slopes(self, at: Posterior, directions: np.ndarray) -> tuple[np.ndarray, ...]:
        """Along the rows of `directions`: the cost's gradient and curvature, and the mean's slopes.

        The curvature is the average information, ½·(∂C·C⁻¹y)ᵀ·C⁻¹·(∂C·C⁻¹y).
        """
        noise, explained = np.exp(at.theta[-1]), at.whiten(at.seen)
        inverse = scipy.linalg.blas.dgemm(  # HᵀC⁻¹H
            -1.0, explained, explained, 1 / noise, self.gram.T, trans_b=True
        ).T
        alpha = (self._cross - self.gram @ at.mean) / noise  # HᵀC⁻¹y
        misfit = (self._square - self._cross @ at.mean) / noise  # yᵀC⁻¹y
        gradient, moves = np.empty(len(directions)), np.empty((len(directions), len(alpha)))
        whole = np.vdot(inverse, at.prior)
        for i, direction in enumerate(directions):
            if direction[-1]:  # τ²/w is C − H·K·Hᵀ
                trace, moves[i] = -whole, -at.mean
            elif direction[0]:
                trace = whole - self._level * inverse.sum()
                moves[i] = at.mean - self._level * alpha.sum()
            else:
                change = self.covariance(at.theta + _NUDGE * direction)[0]
                change -= at.prior
                trace, moves[i] = np.vdot(inverse, change) / _NUDGE, change @ alpha / _NUDGE
            gradient[i] = trace - alpha @ moves[i]
        of_noise = directions[:, -1]
        mixed = np.outer(of_noise, moves @ alpha)
        information = moves @ inverse @ moves.T + mixed + mixed.T
        information += misfit * np.outer(of_noise, of_noise)
        gradient += of_noise * (self.count - misfit)
        held = scipy.linalg.cho_solve((at.lower, True), (moves @ at.seen).T, check_finite=False)
        return gradient / 2, information / 2, moves.T - at.root @ held

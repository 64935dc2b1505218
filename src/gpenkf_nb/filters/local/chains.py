"""Exact Kalman filters and smoothers in time, for the nodes of one term."""

from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.local.kernels import chains
from gpenkf_nb.filters.local.rows import grown


class Dynamics(NamedTuple):
    """A value that relaxes to zero at one rate, driven by a trend that relaxes at another."""

    variance: float
    relaxing: float
    fading: float

    @property
    def stationary(self) -> np.ndarray:
        """The variance of the value, its covariance with the trend, and the trend's variance."""
        a, b = self.relaxing, self.fading
        return self.variance * np.array([1, a, a * (a + b)])

    def moves(self, gaps: np.ndarray) -> np.ndarray:
        """Over `gaps`, as `kernels.chains` takes them."""
        a, c = np.exp(-self.relaxing * gaps), np.exp(-self.fading * gaps)
        apart = self.fading - self.relaxing
        b = -a * np.expm1(-apart * gaps) / apart
        p, q, r = self.stationary
        added = p - a * a * p - 2 * a * b * q - b * b * r, q - c * (a * q + b * r), r - c * c * r
        return np.column_stack([a, b, c, *added])


class Chains:
    """All that the rows at each of `times` said of each chain is a precision and a force, so late
    rows or new dynamics only mean filtering again. Arrays have room to grow past `size`."""

    def __init__(
        self, dynamics: Dynamics, times: np.ndarray, precisions: np.ndarray, forces: np.ndarray
    ) -> None:
        self.dynamics, self.size, count = dynamics, len(times), precisions.shape[1]
        self._times, self._precisions, self._forces = map(np.array, (times, precisions, forces))
        self._covariances, self._filtered = np.zeros((1, 3, count)), np.zeros((1, 2, count))
        self._covariances[0] = dynamics.stationary[:, None]
        self._means, self._variances = np.zeros((2, 0, count))
        self._moves = np.zeros((0, 6))
        self._refilter(0)
        self.settle(0)

    def __reduce__(self) -> tuple[type, tuple]:
        return Chains, (self.dynamics, *self.evidence)

    @property
    def times(self) -> np.ndarray:
        return self._times[: self.size]

    @property
    def evidence(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.times, self._precisions[: self.size], self._forces[: self.size]

    def at(self, times: np.ndarray, chains: np.ndarray) -> "Chains":
        """A copy of some `chains`, for their errors alone, that has these sorted `times` too."""
        known, precisions = self.times, self.evidence[1][:, chains]
        copy = Chains(
            self.dynamics, known, np.ascontiguousarray(precisions), np.zeros(precisions.shape)
        )
        copy.include(times)
        return copy

    def include(self, times: np.ndarray) -> None:
        """Make sure of these sorted `times`."""
        first = int(self.times.searchsorted(times[0]))
        old, *evidence = (each[first:].copy() for each in self.evidence)
        merged = np.union1d(old, times)
        if len(merged) == len(old):
            return
        self.size = first + len(merged)
        arrays = self._times, self._precisions, self._forces
        self._times, self._precisions, self._forces = (grown(each, self.size) for each in arrays)
        self._times[first : self.size] = merged
        for array, kept in zip(self.evidence[1:], evidence, strict=True):
            array[first:] = 0.0
            array[first + merged.searchsorted(old)] = kept
        self._refilter(first)
        self.settle(first)

    def add_precisions(self, first: int, precisions: np.ndarray) -> None:
        """Of the times from `first` on. Call `settle` before reading again."""
        self._precisions[first : self.size] += precisions
        self._refilter(first)

    def respond(self, first: int, forces: np.ndarray) -> np.ndarray:
        """How far `forces` at the times from `first` on would move the values there."""
        filtered, smoothed = np.zeros((len(forces) + 1, 2, forces.shape[1])), np.empty(forces.shape)
        chains.smooth_means(*self._from(first), forces, filtered, smoothed)
        return smoothed

    def settle(self, first: int, forces: np.ndarray | float = 0.0) -> None:
        """Add `forces` to the times from `first` on, and bring the means up to date."""
        self._forces[first : self.size] += forces
        self._valid = [first, self.size]
        self._means = grown(self._means, self.size)
        self._variances = grown(self._variances, self.size)
        self._smooth(first)

    def means(self, first: int) -> np.ndarray:
        """Given every row. They hold from the time at `first` on."""
        if first < self._valid[0]:
            self._smooth(first)
        return self._means[: self.size]

    def variances(self, first: int) -> np.ndarray:
        if first < self._valid[1]:
            chains.smooth_variances(*self._from(first), self._variances[first : self.size])
            self._valid[1] = first
        return self._variances[: self.size]

    @property
    def latest(self) -> tuple[np.ndarray, np.ndarray]:
        """The means (2, chains) and covariances (3, chains) of the values and trends."""
        return self._filtered[self.size], self._covariances[self.size]

    def draw_errors(self, first: int, rng: np.random.Generator) -> np.ndarray:
        """One joint draw from the time at `first` on, by Matheron's rule."""
        moves, precisions, covariances = self._from(first)
        state, path = _draw_pairs(covariances[0], rng), np.empty(precisions.shape)
        for t, (a, b, c, *added) in enumerate(moves):
            shock = _draw_pairs(np.broadcast_to(np.c_[added], covariances[0].shape), rng)
            state = np.array([a * state[0] + b * state[1], c * state[1]]) + shock
            path[t] = state[0]
        noise = np.sqrt(precisions) * rng.standard_normal(path.shape)
        return path + self.respond(first, noise - precisions * path)

    def _from(self, first: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        part = slice(first, self.size)
        return self._moves[part], self._precisions[part], self._covariances[first : self.size + 1]

    def _refilter(self, first: int) -> None:
        self._moves = grown(self._moves, self.size)
        self._covariances = grown(self._covariances, self.size + 1)
        self._filtered = grown(self._filtered, self.size + 1)
        gaps = self.times[first:] - self.times[np.maximum(np.arange(first, self.size) - 1, 0)]
        self._moves[first : self.size] = self.dynamics.moves(gaps)
        chains.filter_covariances(*self._from(first))

    def _smooth(self, first: int) -> None:
        part = slice(first, self.size)
        filtered = self._filtered[first : self.size + 1]
        chains.smooth_means(*self._from(first), self._forces[part], filtered, self._means[part])
        self._valid[0] = first


def _draw_pairs(covariances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    p, q, r = covariances
    root, (u, v) = np.sqrt(np.maximum(p, 1e-300)), rng.standard_normal((2, len(p)))
    slope = np.clip(q / root, -np.sqrt(np.abs(r)), np.sqrt(np.abs(r)))
    return np.array([root * u, slope * u + np.sqrt(np.maximum(r - slope**2, 0)) * v])

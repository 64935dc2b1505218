"""The drift of the level and the effects: random walks, and a trend that fades.

A file holds what the rows of each step of time said. They are filtered and smoothed on opening.
"""

from collections.abc import Mapping

import numpy as np

_FIRST_VARIANCE = 1e4  # of the level, over the local variance


class Level:
    """The state is (level, effects..., trend). `size` counts all but the trend."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.times, sums, rates = (arrays[f"level_{name}"] for name in ("times", "sums", "rates"))
        (self.walk, self.trend, self.fade, dispersion), self.rates = rates[:4], rates[4:]
        self.size = size = sums.shape[1]
        # Rows of unit noise that say what the sums do.
        ridge = 1e-10 * np.einsum("tii->t", sums[:, :, :-1]) + 1e-280
        lower = np.linalg.cholesky(sums[:, :, :-1] + ridge[:, None, None] * np.eye(size))
        rows = np.concatenate([lower.mT, np.linalg.solve(lower, sums[:, :, -1:])], axis=2)

        step, shock = self._transitions(np.append(np.diff(self.times), 0))
        first = _FIRST_VARIANCE * arrays["level_local"], *self.rates * arrays["level_span"]
        mean, covariance = np.zeros(size + 1), np.diag([*first, self.trend])
        means, covariances, predicted = np.empty(step.shape[:2]), *np.empty((2, *step.shape))
        for t, observations in enumerate(rows / np.sqrt(dispersion)):
            for row in observations:
                cross = row[:-1] @ covariance[:-1]
                gain = cross / (1 + row[:-1] @ cross[:-1])
                mean = mean + gain * (row[-1] - row[:-1] @ mean[:-1])
                covariance = covariance - gain[:, None] * cross
            means[t], covariances[t] = mean, covariance
            mean, covariance = step[t] @ mean, step[t] @ covariance @ step[t].T + shock[t]
            predicted[t] = covariance

        unit = np.sqrt(np.einsum("tii->ti", predicted))[:, :, None]
        scaled = predicted / unit / unit.mT + 1e-12 * np.eye(size + 1)
        gains = (np.linalg.solve(scaled, step @ covariances / unit) / unit).mT
        for t in range(len(means) - 2, -1, -1):
            means[t] += gains[t] @ (means[t + 1] - step[t] @ means[t])
            covariances[t] += gains[t] @ (covariances[t + 1] - predicted[t]) @ gains[t].T
        self.means, self.covariances, self.gains = means, covariances, gains

    def read(self, times: np.ndarray, design: np.ndarray) -> np.ndarray:
        """(2, S): the mean and variance. `design` is ones, and then the standard covariates."""
        distinct, index = np.unique(times, return_inverse=True)
        (means, covariances), design = self.states(distinct), design[:, : self.size]
        spread = np.einsum("sij,sj->si", covariances[index], design)
        return (np.array([means[index], spread]) * design).sum(axis=2)

    def states(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the level and effects at `times`, given every row."""
        a, b, part, unseen = between(self.times, times)
        u, early, late = part[:, None, None], self.covariances[a], self.covariances[b]
        means = (1 - u[:, 0]) * self.means[a] + u[:, 0] * self.means[b]
        cross = self.gains[a] @ late
        mixed = (1 - u) ** 2 * early + u**2 * late + u * (1 - u) * (cross + cross.mT)
        (step, shock), ahead = self._transitions(unseen), times >= self.times[-1]
        means[ahead] = step[ahead] @ self.means[-1]
        mixed[ahead] = step[ahead] @ self.covariances[-1] @ step[ahead].mT
        return means[:, :-1], (mixed + shock)[:, :-1, :-1]

    def cross_covariances(self, times: np.ndarray, base: int) -> np.ndarray:
        """The covariance of the level and effects at each of `times` with those at one of them."""
        before, after, part, _ = between(self.times, times)
        onward = self._transitions(np.maximum(times - self.times[-1], 0))[0]
        reach = [
            (before, (1 - part[:, None, None]) * onward),
            (after, part[:, None, None] * onward),
        ]
        total = np.zeros_like(onward)
        for anchors, own in reach:
            with_anchor, chain = self.covariances.copy(), np.eye(self.size + 1)
            for t in range(anchors[base] - 1, -1, -1):
                with_anchor[t] = self.gains[t] @ with_anchor[t + 1]
            for t in range(anchors[base] + 1, len(self.times)):
                chain = chain @ self.gains[t - 1]
                with_anchor[t] = (chain @ self.covariances[t]).T
            for steps, weights in reach:
                total += weights @ with_anchor[steps] @ own[base].T
        return total[:, :-1, :-1]

    def draw_errors(self, times: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """(T, size, count): joint draws of the error of `states`, at sorted distinct `times`."""
        before, after, part, unseen = between(self.times, times)
        first = before.min()
        own, gains = self.covariances[first:].copy(), self.gains[first:]
        own[:-1] -= gains[:-1] @ own[1:] @ gains[:-1].mT
        path = draw_normal(own, count, rng)
        for t in range(len(path) - 2, -1, -1):
            path[t] += gains[t] @ path[t + 1]
        ahead = times > self.times[-1]
        unseen[ahead] = np.diff(times[ahead], prepend=self.times[-1])
        step, shock = self._transitions(unseen)
        errors, u = draw_normal(shock, count, rng), part[:, None, None]
        errors[~ahead] += ((1 - u) * path[before - first] + u * path[after - first])[~ahead]
        latest = path[-1]
        for t in np.flatnonzero(ahead).tolist():
            latest = errors[t] = errors[t] + step[t] @ latest
        return errors[:, :-1]

    def _transitions(self, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The exact step over each of `gaps`, and the covariance of its shock."""
        x, identity = self.fade * gaps, np.eye(self.size + 1)
        lost = -np.expm1(-x)
        summed = np.where(x < 1e-3, x**3 / 3, x - lost - lost**2 / 2)
        step = np.tile(identity, (len(gaps), 1, 1))
        step[:, 0, -1], step[:, -1, -1] = lost / self.fade, 1 - lost
        shock = gaps[:, None, None] * np.diag([self.walk, *self.rates, 0])
        shock[:, 0, 0] += 2 * self.trend * summed / self.fade**2
        shock[:, 0, -1] = shock[:, -1, 0] = self.trend * lost**2 / self.fade
        shock[:, -1, -1] = self.trend * lost * (2 - lost)
        return step, shock


def between(knots: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each time, the knots either side, its share of the way between them, and the time for
    which a free walk would have the variance that a walk pinned at the knots has there."""
    following = np.searchsorted(knots, times, side="right")
    before, after = np.maximum(following - 1, 0), np.minimum(following, len(knots) - 1)
    gap, since = knots[after] - knots[before], times - knots[before]
    part = np.divide(since, gap, out=np.zeros(len(times)), where=gap > 0)
    return before, after, part, np.abs(since) * (1 - part)


def draw_normal(covariances: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """(..., size, count), for covariances that may be singular and in mixed units."""
    unit = np.sqrt(np.einsum("...ii->...i", covariances).clip(1e-300))[..., None]
    values, vectors = np.linalg.eigh((covariances / unit / unit.mT).clip(-1, 1))
    white = rng.standard_normal((*values.shape, count))
    return unit * (vectors @ (np.sqrt(values.clip(0))[..., None] * white))

"""Regional drift: a random walk for every cell of a pyramid, at every size but the whole."""

from collections.abc import Mapping

import numpy as np

from gpenkf_nb.legacy.grids import Levels, Pyramid, combine
from gpenkf_nb.legacy.level import between

_BINDING_KNOTS = 8  # whose rows tie the sizes together in hindsight


class Regions:
    """Smoothed from the errors that a file holds by cell and by stretch of time, a knot.

    Variances are in units of `local`. `variances` and `gains` are (knots, cells) for each size,
    and `fields` (2, knots, finest cells) are the means and variances of all sizes together.
    """

    def __init__(self, arrays: Mapping[str, np.ndarray], pyramid: Pyramid) -> None:
        self.pyramid, self.local = pyramid, float(arrays["regions_local"])
        self.weights, weighted_times = arrays["regions_moments"].T
        self.times, sums = weighted_times / self.weights, arrays["regions_sums"]
        shapes, count = pyramid.shapes[:-1], len(self.times)
        split = np.split(arrays["regions_rates"], np.cumsum(np.prod(shapes, axis=1))[:-1])
        self.rates = rates = [a.reshape(shape) for a, shape in zip(split, shapes, strict=True)]
        self.total_rates = combine(rates)
        gaps = np.append(np.diff(self.times), 0)

        states = [np.zeros((2, count, *shape)) for shape in shapes]
        priors = [[rate * (arrays["regions_span"] / 3) for rate in rates]]
        for t, gap in enumerate(gaps):
            means = [state[0, max(t - 1, 0)] for state in states]
            precision, weighted = sums[t].astype(np.float64)
            found = pyramid.estimate(precision, weighted - precision * combine(means), priors[t])
            for state, mean, step, variance in zip(states, means, *found, strict=True):
                state[:, t] = mean + step, variance
            priors.append([v + rate * gap for v, rate in zip(found[1], rates, strict=True)])

        gains = [np.ones((count, *shape)) for shape in shapes]
        for t in range(count - 2, -1, -1):
            pulls: Levels = []
            slack: Levels = []
            for level, (mean, variance) in enumerate(states):
                predicted, walked = priors[t + 1][level], rates[level] * gaps[t]
                gains[level][t] = variance[t] / predicted
                variance[t] += gains[level][t] ** 2 * (variance[t + 1] - predicted)
                share = priors[t][level] / (priors[t][level] + walked)
                pulls.append(share * (mean[t + 1] - mean[t]))
                slack.append(share * walked)
            # The rows fix the sizes' sum better than any one of them, so the means move together.
            precision = sums[max(t + 1 - _BINDING_KNOTS, 0) : t + 1, 0].sum(0, np.float64)
            steps = pyramid.estimate(precision, -precision * combine(pulls), slack)[0]
            for state, pull, step in zip(states, pulls, steps, strict=True):
                state[0, t] += pull + step
        self.fields = combine(states).reshape(2, count, -1)
        self.variances = [state[1].reshape(count, -1) for state in states]
        self.gains = [gain.reshape(count, -1) for gain in gains]

    def read(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """(2, S): the mean and variance, given every row."""
        before, after, part, unseen = between(self.times, times)
        cells, weights = self.pyramid.taps(points)
        early, late = (
            np.einsum("fij,ij->fi", self.fields[:, knots[:, None], cells], weights)
            for knots in (before, after)
        )
        mean, variance = early + part * (late - early)
        variance += self.total_rates.take(self.pyramid.cells(points)) * unseen
        return np.array([mean * np.sqrt(self.local), variance * self.local])

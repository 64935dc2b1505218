"""Exact Kalman filters for what drifts: a small joint state, and many scalar walks."""

import numpy as np

from gpenkf_nb.filters.common.runtime import kernel


@kernel
def run(
    moves: np.ndarray,
    rows: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    start: int,
) -> float:
    """Filter a state (level, effects..., trend) from step `start` on; return −2 log likelihood.

    Step t takes `means[t]` and `covariances[t]` to entry t + 1. `moves[t]` holds the trend's push
    on the level, its decay, the covariance of the shocks to level and trend, and then each state's
    variance of shock. Each of `rows[t]` is an observation of unit noise: loadings on all but the
    trend, and then the value.
    """
    size = means.shape[1]
    last, cross, misfit = size - 1, np.empty(size), 0.0
    for step in range(start, len(rows)):
        mean, cov = means[step + 1], covariances[step + 1]
        push, decay = moves[step, 0], moves[step, 1]
        for i in range(size):
            mean[i] = means[step, i]
            for j in range(size):
                cov[i, j] = covariances[step, i, j]
        mean[0], mean[last] = mean[0] + push * mean[last], decay * mean[last]
        for i in range(size):
            cov[0, i], cov[last, i] = cov[0, i] + push * cov[last, i], decay * cov[last, i]
        for i in range(size):
            cov[i, 0], cov[i, last] = cov[i, 0] + push * cov[i, last], decay * cov[i, last]
        for i in range(size):
            cov[i, i] += moves[step, 3 + i]
        cov[0, last] += moves[step, 2]
        cov[last, 0] += moves[step, 2]

        for row in range(rows.shape[1]):
            error, variance = rows[step, row, last], 1.0
            for i in range(size):
                cross[i] = 0.0
            for j in range(last):
                loading = rows[step, row, j]
                error -= loading * mean[j]
                for i in range(size):
                    cross[i] += loading * cov[j, i]
            for j in range(last):
                variance += rows[step, row, j] * cross[j]
            misfit += np.log(variance) + error * error / variance
            for i in range(size):
                gain = cross[i] / variance
                mean[i] += gain * error
                for j in range(size):
                    cov[i, j] -= gain * cross[j]
    return misfit


@kernel
def score_walks(
    gaps: np.ndarray,
    precisions: np.ndarray,
    values: np.ndarray,
    first: float,
    rates: np.ndarray,
    misfits: np.ndarray,
) -> None:
    """Write −2 log likelihood (walks, rates) of independent random walks under each of `rates`.

    Each starts with the variance `first`, and is seen after each of `gaps` as one of `values`
    (walks, steps), with one of `precisions`.
    """
    for choice in range(len(rates)):
        for walk in range(len(values)):
            misfit, mean, variance, widening = 0.0, 0.0, first, 1.0
            for step in range(len(gaps)):
                variance += rates[choice] * gaps[step]
                precision = precisions[walk, step]
                if precision > 0.0:
                    error, factor = values[walk, step] - mean, 1.0 + precision * variance
                    variance /= factor
                    mean += variance * precision * error
                    misfit += precision * error * error / factor
                    widening *= factor
                    if widening > 1e100:  # logarithms are dear, so they are taken seldom
                        misfit, widening = misfit + np.log(widening), 1.0
            misfits[walk, choice] = misfit + np.log(widening)

"""Many independent Kalman filters and smoothers, each of a value and its trend, on shared times.

Arrays are (times, ..., chains). A row of `moves` leads to its time from the one before: the three
entries of the triangular transition, then the three of the covariance that it adds. What was seen
of a value is a precision, and a force: that precision times the observation. The smoother is the
modified Bryson–Frazier one, which inverts no matrix.
"""

import numpy as np

from gpenkf_nb.filters.common.runtime import kernel


@kernel
def filter_covariances(moves: np.ndarray, precisions: np.ndarray, covariances: np.ndarray) -> None:
    """Fill `covariances` (1 + times, 3, chains) from its first row."""
    for t in range(len(moves)):
        a, b, c = moves[t, 0], moves[t, 1], moves[t, 2]
        old, new = covariances[t], covariances[t + 1]
        for n in range(precisions.shape[1]):
            cross = a * old[1, n] + b * old[2, n]
            value = max(a * (a * old[0, n] + b * old[1, n]) + b * cross + moves[t, 3], 0.0)
            cross, trend = c * cross + moves[t, 4], c * c * old[2, n] + moves[t, 5]
            kept = 1.0 / (1.0 + precisions[t, n] * value)
            new[0, n], new[1, n] = value * kept, cross * kept
            new[2, n] = trend - cross * cross * kept * precisions[t, n]


@kernel
def smooth_means(
    moves: np.ndarray,
    precisions: np.ndarray,
    covariances: np.ndarray,
    forces: np.ndarray,
    filtered: np.ndarray,
    smoothed: np.ndarray,
) -> None:
    """Fill `filtered` (1 + times, 2, chains) from its first row, and the `smoothed` values."""
    count = precisions.shape[1]
    for t in range(len(moves)):
        a, b, c = moves[t, 0], moves[t, 1], moves[t, 2]
        old, new, own = filtered[t], filtered[t + 1], covariances[t + 1]
        for n in range(count):
            value = a * old[0, n] + b * old[1, n]
            pull = forces[t, n] - precisions[t, n] * value
            new[0, n], new[1, n] = value + own[0, n] * pull, c * old[1, n] + own[1, n] * pull
    later = np.zeros((2, count))
    for t in range(len(moves) - 1, -1, -1):
        a, b, c = moves[t, 0], moves[t, 1], moves[t, 2]
        own = covariances[t + 1]
        for n in range(count):
            value = filtered[t + 1, 0, n] + own[0, n] * later[0, n] + own[1, n] * later[1, n]
            pull = later[0, n] + forces[t, n] - precisions[t, n] * value
            smoothed[t, n], later[0, n], later[1, n] = value, a * pull, b * pull + c * later[1, n]


@kernel
def smooth_variances(
    moves: np.ndarray, precisions: np.ndarray, covariances: np.ndarray, smoothed: np.ndarray
) -> None:
    later = np.zeros((3, precisions.shape[1]))
    for t in range(len(moves) - 1, -1, -1):
        a, b, c = moves[t, 0], moves[t, 1], moves[t, 2]
        for n in range(precisions.shape[1]):
            p, q, seen = covariances[t + 1, 0, n], covariances[t + 1, 1, n], precisions[t, n]
            u, v, w = later[0, n], later[1, n], later[2, n]
            smoothed[t, n] = max(p - p * p * u - 2.0 * p * q * v - q * q * w, 0.0)
            kept, moved = 1.0 - p * seen, -q * seen
            u = kept * (kept * u + 2.0 * moved * v + seen) + moved * moved * w
            v = kept * v + moved * w
            later[0, n], later[1, n] = a * a * u, a * (b * u + c * v)
            later[2, n] = b * b * u + 2.0 * b * c * v + c * c * w

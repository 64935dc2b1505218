"""Rows of a `design` (S, m), each of which belongs to one of a few steps of time."""

import numpy as np

from gpenkf_nb.filters.common.runtime import kernel


@kernel
def add_up(
    steps: np.ndarray,
    design: np.ndarray,
    errors: np.ndarray,
    precision: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each row, weighted, times itself and its error, to its step's `sums` (T, m, m + 1)."""
    size = design.shape[1]
    for row in range(len(design)):
        step = np.uint64(steps[row])
        for i in range(size):
            weighted = precision[row] * design[row, i]
            for j in range(size):
                sums[step, i, j] += weighted * design[row, j]
            sums[step, i, size] += weighted * errors[row]


@kernel
def read(
    steps: np.ndarray,
    design: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write to `out` (2, S) the mean and variance of each row times its step's state."""
    for row in range(len(design)):
        step, mean, variance = np.uint64(steps[row]), 0.0, 0.0
        for i in range(design.shape[1]):
            cross = 0.5 * covariances[step, i, i] * design[row, i]
            for j in range(i):
                cross += covariances[step, i, j] * design[row, j]
            mean += means[step, i] * design[row, i]
            variance += 2.0 * cross * design[row, i]
        out[0, row], out[1, row] = mean, variance

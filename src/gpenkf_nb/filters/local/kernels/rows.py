"""Passes over every observation that NumPy would make on one thread, with temporaries.

Rows are as in `local_update`.
"""

import numpy as np
from numba import prange

from gpenkf_nb.filters.common.runtime import parallel_kernel
from gpenkf_nb.filters.local.kernels.cubic import read

# Fixed, so that no sum depends on the number of threads.
_ROWS_PER_TASK = 256


@parallel_kernel
def take(table: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """table[indices], for indices that are in range."""
    taken = np.empty((len(indices), table.shape[1]))
    for row in prange(len(indices)):
        source = np.uint64(indices[row])
        for column in range(table.shape[1]):
            taken[row, column] = table[source, column]
    return taken


@parallel_kernel
def assemble(
    values: np.ndarray,
    loadings: np.ndarray,
    covariates: np.ndarray,
    origin: np.ndarray,
    unit: np.ndarray,
) -> np.ndarray:
    """The rows loading·(value, 1, (covariates − origin) / unit)."""
    rows = np.empty((len(values), 2 + len(unit)))
    for row in prange(len(values)):
        loading = loadings[row]
        rows[row, 0], rows[row, 1] = loading * values[row], loading
        for p in range(len(unit)):
            rows[row, 2 + p] = loading * (covariates[row, p] - origin[p]) / unit[p]
    return rows


@parallel_kernel
def rescale(points: np.ndarray, unit: float, shift: tuple[float, float]) -> np.ndarray:
    """points / unit + shift, for `points` (S, 2)."""
    moved = np.empty(points.shape)
    for row in prange(len(points)):
        moved[row, 0] = points[row, 0] / unit + shift[0]
        moved[row, 1] = points[row, 1] / unit + shift[1]
    return moved


@parallel_kernel
def subtract_fit(
    rows: np.ndarray, positions: np.ndarray, field: np.ndarray, effects: np.ndarray
) -> None:
    """Take `effects`, and `field` at `positions`, out of the residuals."""
    for row in prange(len(rows)):
        fit = rows[row, 1] * read(field, positions[row, 0], positions[row, 1])
        for p in range(len(effects)):
            fit += rows[row, 2 + p] * effects[p]
        rows[row, 0] -= fit


@parallel_kernel
def linear_variance(rows: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """r·covariance·rᵀ for each row r without its residual."""
    variance = np.empty(len(rows))
    for row in prange(len(rows)):
        total = 0.0
        for i in range(len(covariance)):
            total += covariance[i, i] * rows[row, 1 + i] ** 2
            for j in range(i):
                total += 2.0 * covariance[i, j] * rows[row, 1 + i] * rows[row, 1 + j]
        variance[row] = total
    return variance


@parallel_kernel
def _partial_grams(rows: np.ndarray) -> np.ndarray:
    width = rows.shape[1]
    grams = np.empty((-(-len(rows) // _ROWS_PER_TASK), width, width))
    for task in prange(len(grams)):
        block = rows[task * _ROWS_PER_TASK : (task + 1) * _ROWS_PER_TASK]
        np.dot(block.T, block, grams[task])
    return grams


def gram(rows: np.ndarray) -> np.ndarray:
    """rowsᵀ·rows."""
    return _partial_grams(rows).sum(axis=0)

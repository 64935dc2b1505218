"""The Kalman analysis of an ensemble, whose members are columns.

With A the anomalies of the predictions ŷ and L·Lᵀ = C(ŷ, ŷ) + σ²I, any ensemble a moves by

    a += (a · directionsᵀ) · steps,      directions = L⁻¹A / (N − 1)

and the paper's analysis differs from the square-root one in `steps` alone.
"""

import numpy as np
from numba import prange

from gpenkf_nb.filters.common.runtime import inner_kernel, kernel, parallel_kernel

# Fixed, so that no sum depends on the number of threads.
_ROWS_PER_TASK = 40
_ROWS_PER_BLOCK = 8


@inner_kernel
def _cholesky(matrix: np.ndarray, noise: float) -> None:
    """Replace the lower triangle by the factor of matrix + noise·I."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[j, k]
            # Rounding can take a variance below zero when points repeat.
            matrix[i, j] = entry / matrix[j, j] if j < i else np.sqrt(max(entry, 0.0) + noise)


@inner_kernel
def _forward(lower: np.ndarray, shift: float, rows: np.ndarray) -> None:
    """Replace `rows` by (lower + shift·I)⁻¹·rows."""
    for i in range(len(rows)):
        first = i - i % _ROWS_PER_BLOCK
        if i == first and i:  # all earlier blocks at once, at the speed of a matrix product
            block = rows[i : i + _ROWS_PER_BLOCK]
            known = np.dot(lower[i : i + _ROWS_PER_BLOCK, :i].copy(), rows[:i])
            for k in range(len(block)):
                for member in range(rows.shape[1]):
                    block[k, member] -= known[k, member]
        for k in range(first, i):
            weight = lower[i, k]
            for member in range(rows.shape[1]):
                rows[i, member] -= weight * rows[k, member]
        scale = 1.0 / (lower[i, i] + shift)
        for member in range(rows.shape[1]):
            rows[i, member] *= scale


@kernel
def plan(
    predicted: np.ndarray, y: np.ndarray, noise: float, perturbations: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Work out the analysis of observations `y` (S,), given the members' `predicted` (S, N).

    `perturbations` (S, N) are added to y; with no rows, the analysis is the square-root one.
    Returns directions and steps (S, N), then each observation's innovation, given those before it,
    in standard deviations, and that standard deviation.
    """
    size, n = predicted.shape
    directions, steps = np.empty((size, n)), np.empty((size, n))
    surprise, spread = np.empty(size), np.empty(size)
    for i in range(size):
        mean = 0.0
        for member in range(n):
            mean += predicted[i, member] / n
        surprise[i] = y[i] - mean
        for member in range(n):
            steps[i, member] = mean - predicted[i, member]
            directions[i, member] = -steps[i, member] / (n - 1)
    lower = np.dot(directions, directions.T)
    for i in range(size):
        for j in range(i + 1):
            lower[i, j] *= n - 1
    _cholesky(lower, noise)
    _forward(lower, 0.0, directions)

    for i in range(len(perturbations)):
        for member in range(n):
            steps[i, member] += perturbations[i, member]
    _forward(lower, np.sqrt(noise) if len(perturbations) == 0 else 0.0, steps)
    for i in range(size):
        for k in range(i):
            surprise[i] -= lower[i, k] * surprise[k]
        spread[i] = lower[i, i]
        surprise[i] /= spread[i]
        for member in range(n):
            steps[i, member] += surprise[i]
    return directions, steps, surprise, spread


@kernel
def move_rows(rows: np.ndarray, directions: np.ndarray, steps: np.ndarray) -> None:
    """Apply a `plan` to a few `rows` (R, N) in place."""
    change = np.dot(np.dot(rows, directions.T), steps)
    for row in range(len(rows)):
        for member in range(rows.shape[1]):
            rows[row, member] += change[row, member]


@parallel_kernel
def move(ensemble: np.ndarray, directions: np.ndarray, steps: np.ndarray) -> None:
    """Apply a `plan` to `ensemble` (K, N) in place."""
    for task in prange((len(ensemble) + _ROWS_PER_TASK - 1) // _ROWS_PER_TASK):
        move_rows(ensemble[task * _ROWS_PER_TASK : (task + 1) * _ROWS_PER_TASK], directions, steps)

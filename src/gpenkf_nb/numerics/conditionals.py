"""Kriging many points, each from a few neighbours, with derivatives by each variance.

The last axis of every array holds `LANES` independent problems, so that the loops vectorise.
A problem's points are its neighbours and then its target; its pairs are in `np.tril_indices` order.
"""

import numpy as np
from numba import prange

from gpenkf_nb.numerics.runtime import kernel, parallel_kernel

LANES = 32


@parallel_kernel
def correlate(points: np.ndarray, lengthscales: np.ndarray) -> np.ndarray:
    """From `points` (B, points, 2, LANES), `krige`'s `shapes`: the sites', then the scales'."""
    size = points.shape[1]
    shapes = np.empty((len(points), 1 + len(lengthscales), size * (size + 1) // 2, LANES))
    for block in prange(len(points)):
        for i in range(size):
            for j in range(i + 1):
                pair = i * (i + 1) // 2 + j
                for lane in range(LANES):
                    squared = (points[block, i, 0, lane] - points[block, j, 0, lane]) ** 2
                    squared += (points[block, i, 1, lane] - points[block, j, 1, lane]) ** 2
                    shapes[block, 0, pair, lane] = squared == 0
                    for scale in range(len(lengthscales)):
                        power = squared / lengthscales[scale] ** 2
                        shapes[block, 1 + scale, pair, lane] = np.exp(-power) if power < 40 else 0.0
    return shapes


@kernel
def _factor(shapes: np.ndarray, variances: np.ndarray, nuggets: np.ndarray) -> np.ndarray:
    """Cholesky factors of Σ variance·shape + nuggets, with the diagonal inverted."""
    size = len(nuggets)
    lower = np.empty((size, size, LANES))
    entry = np.empty(LANES)
    pair = 0
    for i in range(size):
        for j in range(i + 1):
            for lane in range(LANES):
                entry[lane] = variances[-1]
            for c in range(len(shapes)):
                for lane in range(LANES):
                    entry[lane] += variances[c] * shapes[c, pair, lane]
            for k in range(j):
                for lane in range(LANES):
                    entry[lane] -= lower[i, k, lane] * lower[j, k, lane]
            if j < i:
                for lane in range(LANES):
                    lower[i, j, lane] = entry[lane] * lower[j, j, lane]
            else:
                for lane in range(LANES):
                    lower[i, i, lane] = 1.0 / np.sqrt(entry[lane] + nuggets[i, lane])
            pair += 1
    return lower


@kernel
def _solve(lower: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Fill `weights`, which turn values into the target's error; return the neighbours' C⁻¹y."""
    last = len(values) - 1
    alpha = values.copy()
    for i in range(last):
        for k in range(i):
            for lane in range(LANES):
                alpha[i, lane] -= lower[i, k, lane] * alpha[k, lane]
        for lane in range(LANES):
            alpha[i, lane] *= lower[i, i, lane]
            weights[i, lane] = 0.0
    for lane in range(LANES):
        alpha[last, lane], weights[last, lane] = 0.0, 1.0
    for i in range(last - 1, -1, -1):
        for k in range(i + 1, last + 1):
            for lane in range(LANES):
                alpha[i, lane] -= lower[k, i, lane] * alpha[k, lane]
                weights[i, lane] -= lower[k, i, lane] * weights[k, lane]
        for lane in range(LANES):
            alpha[i, lane] *= lower[i, i, lane]
            weights[i, lane] *= lower[i, i, lane]
    return alpha


@kernel
def _differentiate(shapes: np.ndarray, w: np.ndarray, alpha: np.ndarray, out: np.ndarray) -> None:
    """out[0, c] = wᵀ shape_c w and out[1, c] = −wᵀ shape_c alpha."""
    square, mixed = np.empty(LANES), np.empty(LANES)
    out[:] = 0.0
    pair = 0
    for i in range(len(w)):
        for j in range(i + 1):
            count = 1.0 if j < i else 0.5
            for lane in range(LANES):
                square[lane] = 2.0 * count * w[i, lane] * w[j, lane]
                mixed[lane] = count * (w[i, lane] * alpha[j, lane] + w[j, lane] * alpha[i, lane])
            for c in range(len(shapes)):
                for lane in range(LANES):
                    out[0, c, lane] += shapes[c, pair, lane] * square[lane]
                    out[1, c, lane] -= shapes[c, pair, lane] * mixed[lane]
            pair += 1


@parallel_kernel
def krige(
    shapes: np.ndarray, variances: np.ndarray, nuggets: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Predict each problem's target from its neighbours.

    `shapes` (B, C, pairs, LANES) are correlations; `variances` has one entry for each, then the
    variance of a shared constant. `nuggets` and `values` are (B, points, LANES).

    Returns the weights that turn values into the error, the error's variance (B, LANES), and the
    derivatives of that variance and of the error by each of the variances (B, 2, C, LANES).
    """
    weights = np.empty(values.shape)
    spread = np.empty((len(values), LANES))
    slopes = np.empty((len(values), 2, shapes.shape[1], LANES))
    for block in prange(len(values)):
        lower = _factor(shapes[block], variances, nuggets[block])
        alpha = _solve(lower, values[block], weights[block])
        _differentiate(shapes[block], weights[block], alpha, slopes[block])
        for lane in range(LANES):
            spread[block, lane] = 1.0 / lower[-1, -1, lane] ** 2
    return weights, spread, slopes

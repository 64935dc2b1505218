"""Kriging many points, each from a few neighbours, with derivatives by each variance.

The last axis of every array holds `LANES` independent problems, so that the loops vectorise.
A problem's points are its neighbours and then its target; its pairs are in `np.tril_indices` order.
"""

import numpy as np
from numba import prange

from gpenkf_nb.filters.common.runtime import kernel, parallel_kernel

LANES = 32
_DROWNED = 1e8  # an ignored point's noise, over the constant's variance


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


@kernel
def _krige_block(
    shapes: np.ndarray,
    variances: np.ndarray,
    columns: np.ndarray,
    ignored: np.ndarray,
    effects: np.ndarray,
    terms: np.ndarray,
) -> None:
    size, parts = len(columns), 1 + len(shapes)
    values, nuggets = np.empty((size, LANES)), np.empty((size, LANES))
    for i in range(size):
        for lane in range(LANES):
            value = columns[i, 0, lane]
            for p in range(len(effects)):
                value -= columns[i, 1 + p, lane] * effects[p]
            values[i, lane] = 0.0 if ignored[i, lane] else value
            nuggets[i, lane] = _DROWNED * variances[-1] if ignored[i, lane] else variances[0]
    lower = _factor(shapes, variances[1:], nuggets)
    weights, slopes = np.empty((size, LANES)), np.empty((2, len(shapes), LANES))
    _differentiate(shapes, weights, _solve(lower, values, weights), slopes)
    for lane in range(LANES):
        whiten, out = lower[-1, -1, lane], terms[lane]
        for k in range(len(out)):
            out[k] = 0.0
        for c in range(1, parts):
            out[c] = variances[c] * slopes[0, c - 1, lane] * whiten**2
            out[parts + c] = variances[c] * slopes[1, c - 1, lane] * whiten
            # Scaling every variance alike leaves the error as it is, which gives the noise's share.
            out[parts] -= out[parts + c]
        for i in range(size):
            weight = weights[i, lane] * whiten
            out[0] += variances[0] * weight**2
            out[2 * parts] += weight * values[i, lane]
            for p in range(1, columns.shape[1]):
                out[2 * parts + p] += weight * columns[i, p, lane]


@parallel_kernel
def krige(
    shapes: np.ndarray,
    variances: np.ndarray,
    columns: np.ndarray,
    ignored: np.ndarray,
    effects: np.ndarray,
) -> np.ndarray:
    """Predict each problem's target from its neighbours, except those that are `ignored`.

    `shapes` (B, C, pairs, LANES) are correlations. `variances` are the noise's, one for each shape,
    and a shared constant's. `columns` (B, points, 1 + P, LANES) are a value and its covariates.
    Returns (B, LANES, terms). With e the error and s its standard deviation, the terms are the
    slopes of log s², then of e over s, by the log of each variance but the constant's; then e / s;
    then the same ratio for each covariate.
    """
    terms = np.empty((len(columns), LANES, 2 * (1 + shapes.shape[1]) + columns.shape[2]))
    for block in prange(len(columns)):
        _krige_block(
            shapes[block], variances, columns[block], ignored[block], effects, terms[block]
        )
    return terms

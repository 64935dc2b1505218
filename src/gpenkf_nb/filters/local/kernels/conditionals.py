"""Kriging many points, each from a few neighbours, with derivatives by each parameter.

The last axis of every array holds `LANES` independent problems, so that the loops vectorise.
A problem's points are its neighbours and then its target; its pairs are in `np.tril_indices` order.
A point's `facts` are x, y, its time, its noise over the usual, and a number for each of its keys.
"""

import numpy as np
from numba import prange

from gpenkf_nb.filters.common.runtime import inline_kernel, inner_kernel, parallel_kernel

LANES = 16
X, Y, TIME, NUGGET, KEYS = range(5)
N_WARPS = 3  # stretch along x against y, the same along the diagonals, and along all alike


@inline_kernel
def _decay(power: float) -> float:
    """exp(−power) to eleven digits, in operations that vectorise."""
    x = (power if power < 40.0 else 40.0) * (-1.0 / 128.0)
    high = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880 + x * (1 / 3628800))))
    value = 1.0 + x * (1.0 + x * (0.5 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * high)))))
    value *= value
    value *= value
    value *= value
    value *= value
    value *= value
    value *= value
    return value * value


@inline_kernel
def _describe(
    facts: np.ndarray,
    variances: np.ndarray,
    fades: np.ndarray,
    lengthscales: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Fill `slopes` (parameters, pairs, LANES) with the covariance's derivatives by the log of each
    variance, by the log of each fade, and by each warp. The first kind add up to the covariance."""
    n_keys, n_variances = len(fades), len(variances)
    squared, falling = np.empty(LANES), np.empty(LANES)
    pair = 0
    for i in range(len(facts)):
        for j in range(i + 1):
            noise = variances[0] if i == j else 0.0
            for lane in range(LANES):
                slopes[0, pair, lane] = noise * facts[i, NUGGET, lane]
                dx, dy = (
                    facts[i, X, lane] - facts[j, X, lane],
                    facts[i, Y, lane] - facts[j, Y, lane],
                )
                squared[lane], falling[lane] = dx * dx + dy * dy, 0.0
            for key in range(n_keys):
                variance, fade = variances[1 + key], fades[key]
                for lane in range(LANES):
                    age = fade * abs(facts[i, TIME, lane] - facts[j, TIME, lane])
                    same = facts[i, KEYS + key, lane] == facts[j, KEYS + key, lane]
                    shared = (variance if same else 0.0) * _decay(age)
                    slopes[1 + key, pair, lane] = shared
                    slopes[n_variances + key, pair, lane] = -age * shared
            for scale in range(len(lengthscales)):
                variance = variances[1 + n_keys + scale]
                inverse = 1.0 / (lengthscales[scale] * lengthscales[scale])
                for lane in range(LANES):
                    shared = variance * _decay(squared[lane] * inverse)
                    slopes[1 + n_keys + scale, pair, lane] = shared
                    falling[lane] -= 2.0 * inverse * shared
            warp = n_variances + n_keys
            for lane in range(LANES):
                dx, dy = (
                    facts[i, X, lane] - facts[j, X, lane],
                    facts[i, Y, lane] - facts[j, Y, lane],
                )
                slopes[warp, pair, lane] = falling[lane] * (dx * dx - dy * dy)
                slopes[warp + 1, pair, lane] = falling[lane] * 2.0 * dx * dy
                slopes[warp + 2, pair, lane] = falling[lane] * squared[lane]
            pair += 1


@inline_kernel
def _factor(parts: np.ndarray, constant: float, lower: np.ndarray) -> None:
    """Cholesky factors of Σ parts + constant, with the diagonal inverted."""
    entry = np.empty(LANES)
    pair = 0
    for i in range(len(lower)):
        for j in range(i + 1):
            for lane in range(LANES):
                entry[lane] = constant
            for c in range(len(parts)):
                for lane in range(LANES):
                    entry[lane] += parts[c, pair, lane]
            for k in range(j):
                for lane in range(LANES):
                    entry[lane] -= lower[i, k, lane] * lower[j, k, lane]
            for lane in range(LANES):
                if j < i:
                    lower[i, j, lane] = entry[lane] * lower[j, j, lane]
                else:
                    lower[i, i, lane] = 1.0 / np.sqrt(entry[lane])
            pair += 1


@inline_kernel
def _solve(lower: np.ndarray, alpha: np.ndarray, weights: np.ndarray) -> None:
    """Fill `weights`, which turn values into the target's error, and turn the values in `alpha`
    into the neighbours' C⁻¹y."""
    last = len(alpha) - 1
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


@inner_kernel
def _krige_block(
    facts: np.ndarray,
    values: np.ndarray,
    variances: np.ndarray,
    constant: float,
    fades: np.ndarray,
    lengthscales: np.ndarray,
    weights: np.ndarray,
    terms: np.ndarray,
) -> None:
    size, count = len(facts), len(terms) // 2
    slopes, lower = np.empty((count, size * (size + 1) // 2, LANES)), np.empty((size, size, LANES))
    _describe(facts, variances, fades, lengthscales, slopes)
    _factor(slopes[: len(variances)], constant, lower)
    _solve(lower, values, weights)
    for i in range(size):
        for lane in range(LANES):
            weights[i, lane] *= lower[size - 1, size - 1, lane]
    square, mixed = np.empty(LANES), np.empty(LANES)
    pair = 0
    for i in range(size):
        for j in range(i + 1):
            times = 1.0 if j < i else 0.5
            for lane in range(LANES):
                square[lane] = 2.0 * times * weights[i, lane] * weights[j, lane]
                mixed[lane] = times * (
                    weights[i, lane] * values[j, lane] + weights[j, lane] * values[i, lane]
                )
            for c in range(count):
                for lane in range(LANES):
                    terms[c, lane] += slopes[c, pair, lane] * square[lane]
                for lane in range(LANES):
                    terms[count + c, lane] -= slopes[c, pair, lane] * mixed[lane]
            pair += 1


@parallel_kernel
def krige(
    facts: np.ndarray,
    values: np.ndarray,
    variances: np.ndarray,
    constant: float,
    fades: np.ndarray,
    lengthscales: np.ndarray,
    weights: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Predict each problem's target from its neighbours.

    `facts` are (B, points, facts, LANES), and `values` (B, points, LANES), which are overwritten.
    `variances` are the noise's, each key's and each scale's, and `constant` is a shared level's.
    With e the error and s its standard deviation, `weights` receives what turns values into e / s.
    `terms` (B, 2·parameters, LANES) starts as zeros, and receives the slopes of log s², then of e
    over s, by each parameter.
    """
    for block in prange(len(facts)):
        _krige_block(
            facts[block],
            values[block],
            variances,
            constant,
            fades,
            lengthscales,
            weights[block],
            terms[block],
        )

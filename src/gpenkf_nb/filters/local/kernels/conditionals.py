"""Kriging many points, each from a few neighbours, with derivatives by each parameter.

The last axis of every array holds `LANES` independent problems, which are solved as one.
A problem's points are its neighbours and then its target; its pairs are in `np.tril_indices` order.
A point's `facts` are x, y, its time, its noise over the usual, and a number for each of its keys.
"""

import numpy as np
from numba import prange

from gpenkf_nb.filters.common.lanes import decay, dot, empty_lanes, get, maximum, put, splat, sqrt
from gpenkf_nb.filters.common.runtime import inner_kernel, parallel_kernel

X, Y, TIME, NUGGET, KEYS = range(5)
N_WARPS = 3  # stretch along x against y, the same along the diagonals, and along all alike


@inner_kernel
def _describe(
    facts: np.ndarray,
    variances: np.ndarray,
    fades: np.ndarray,
    lengthscales: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Fill `slopes` (parameters·pairs) with the covariance's derivatives by the log of each
    variance, by the log of each fade, and by each warp. The first kind add up to the covariance."""
    n_keys, n_variances = len(fades), len(variances)
    n_pairs, pair = len(slopes) // (n_variances + n_keys + N_WARPS), 0
    for i in range(0, len(facts), KEYS + n_keys):
        for j in range(0, i + 1, KEYS + n_keys):
            put(slopes, pair, (variances[0] if i == j else 0.0) * get(facts, i + NUGGET))
            gap = get(facts, i + TIME) - get(facts, j + TIME)
            for key in range(n_keys):
                # Keys are whole numbers.
                apart = get(facts, i + KEYS + key) - get(facts, j + KEYS + key)
                shared = variances[1 + key] * maximum(1.0 - apart * apart, 0.0)
                age = fades[key] * maximum(gap, -gap)
                if fades[key]:
                    shared *= decay(age)
                put(slopes, (1 + key) * n_pairs + pair, shared)
                put(slopes, (n_variances + key) * n_pairs + pair, -age * shared)
            dx, dy = get(facts, i + X) - get(facts, j + X), get(facts, i + Y) - get(facts, j + Y)
            squared, falling = dx * dx + dy * dy, splat(0.0)
            for scale in range(len(lengthscales)):
                inverse = 1.0 / (lengthscales[scale] * lengthscales[scale])
                shared = variances[1 + n_keys + scale] * decay(squared * inverse)
                put(slopes, (1 + n_keys + scale) * n_pairs + pair, shared)
                falling -= 2.0 * inverse * shared
            warp = (n_variances + n_keys) * n_pairs + pair
            put(slopes, warp, falling * (dx * dx - dy * dy))
            put(slopes, warp + n_pairs, falling * 2.0 * dx * dy)
            put(slopes, warp + 2 * n_pairs, falling * squared)
            pair += 1


@inner_kernel
def _factor(slopes: np.ndarray, count: int, constant: float, size: int) -> np.ndarray:
    """The Cholesky factor (size·size) of the first `count` slopes' sum plus a `constant`, with the
    diagonal inverted."""
    lower, n_pairs, pair = empty_lanes(size * size), size * (size + 1) // 2, 0
    for i in range(size):
        for j in range(i + 1):
            entry = splat(constant)
            for part in range(count):
                entry += get(slopes, part * n_pairs + pair)
            for k in range(j):
                entry -= get(lower, i * size + k) * get(lower, j * size + k)
            entry = entry * get(lower, j * size + j) if j < i else 1.0 / sqrt(entry)
            put(lower, i * size + j, entry)
            pair += 1
    return lower


@inner_kernel
def _solve(lower: np.ndarray, alpha: np.ndarray, weights: np.ndarray) -> None:
    """Fill `weights`, which turn values into the target's standard error, and turn the values in
    `alpha` into the neighbours' C⁻¹y."""
    size, last = len(alpha), len(alpha) - 1
    for i in range(last):
        left = get(alpha, i)
        for k in range(i):
            left -= get(lower, i * size + k) * get(alpha, k)
        put(alpha, i, left * get(lower, i * size + i))
    put(alpha, last, splat(0.0))
    put(weights, last, get(lower, size * size - 1))
    for i in range(last - 1, -1, -1):
        left, weight = get(alpha, i), splat(0.0)
        for k in range(i + 1, size):
            left -= get(lower, k * size + i) * get(alpha, k)
            weight -= get(lower, k * size + i) * get(weights, k)
        put(alpha, i, left * get(lower, i * size + i))
        put(weights, i, weight * get(lower, i * size + i))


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
    size, count = len(values), len(terms) // 2
    n_pairs, pair = size * (size + 1) // 2, 0
    slopes, products = empty_lanes(count * n_pairs), empty_lanes(2 * n_pairs)
    _describe(facts, variances, fades, lengthscales, slopes)
    _solve(_factor(slopes, len(variances), constant, size), values, weights)
    for i in range(size):
        for j in range(i + 1):
            times, u, v = 1.0 if j < i else 0.5, get(weights, i), get(weights, j)
            put(products, pair, 2.0 * times * u * v)
            put(products, n_pairs + pair, -times * (u * get(values, j) + v * get(values, i)))
            pair += 1
    for c in range(2 * count):
        slope, product = c // 2 * n_pairs, c % 2 * n_pairs
        put(terms, c % 2 * count + c // 2, dot(slopes, slope, products, product, n_pairs))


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

    `facts` are (B, points·facts, LANES), and `values` (B, points, LANES), which are overwritten.
    `variances` are the noise's, each key's and each scale's, and `constant` is a shared level's.
    With e the error and s its standard deviation, `weights` receives what turns values into e / s.
    `terms` (B, 2·parameters, LANES) receives the slopes of log s², then of e over s, by each
    parameter.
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

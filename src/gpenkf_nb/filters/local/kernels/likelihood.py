"""The Gaussian likelihood of many small blocks of rows, with its derivatives.

Features are as in `covariance`. With K a block's covariance, L its factor and α = K⁻¹y, each
parameter gets the trace of K⁻¹·dK and the vector L⁻¹·dK·α. The score and the average information
(Gilmour, Thompson and Cullis, 1995) follow from these.
"""

import numpy as np

from gpenkf_nb.filters.common.lanes import LANES, dot, empty_lanes, get, maximum, put, splat, sqrt
from gpenkf_nb.filters.common.runtime import inner_kernel, kernel
from gpenkf_nb.filters.local.kernels.covariance import (
    DECAY,
    FIRST,
    ROUGH,
    SIZE,
    SPACE,
    TIME,
    UNLIKE,
    Covariance,
    X,
    Y,
    factor,
    fill,
    gap,
    gather_rows,
    start_of,
    unlikeness,
    whiten,
)

N_WARPS = 2  # a stretch along x against y, and the same along the diagonals


@inner_kernel
def _slopes(
    lanes: np.ndarray, a: int, b: int, covariance: Covariance, parts: np.ndarray, out: np.ndarray
) -> None:
    """Of one entry: by the log of each non-zero rate, each warp, log relevance and noise effect."""
    rates, kinds, relevances, covariates, _ = covariance
    dx, dy = get(lanes, a + X) - get(lanes, b + X), get(lanes, a + Y) - get(lanes, b + Y)
    squared, lag = dx * dx + dy * dy, gap(lanes, a, b, TIME)
    distance, unlike = sqrt(squared), unlikeness(lanes, a, b, relevances, covariates)
    by_distance = by_square = by_unlikeness = sized = splat(0.0)
    slot = 0
    for c in range(len(rates)):
        part = get(parts, c)
        put(out, slot, part)
        sized += part * (1.0 if kinds[c, FIRST] == SIZE else 0.0)
        slot += 1
        if rates[c, SPACE]:
            slope = -rates[c, SPACE] * part
            put(out, slot, slope * (distance if kinds[c, ROUGH] else squared))
            by_distance += slope * kinds[c, ROUGH]
            by_square += slope * (1 - kinds[c, ROUGH])
            slot += 1
        if rates[c, DECAY]:
            put(out, slot, -rates[c, DECAY] * part * lag)
            slot += 1
        if rates[c, UNLIKE]:
            put(out, slot, -rates[c, UNLIKE] * part * unlike)
            by_unlikeness -= rates[c, UNLIKE] * part
            slot += 1
    by_square += 0.5 * by_distance / maximum(distance, 1e-150)
    put(out, slot, 2.0 * by_square * (dx * dx - dy * dy))
    put(out, slot + 1, 4.0 * by_square * dx * dy)
    for p in range(len(relevances)):
        slope = by_unlikeness * relevances[p] * gap(lanes, a, b, covariates + p)
        put(out, slot + N_WARPS + p, slope)
        both = get(lanes, a + covariates + p) + get(lanes, b + covariates + p)
        put(out, slot + N_WARPS + len(relevances) + p, 0.5 * both * sized)


@inner_kernel
def _score_block(
    features: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    covariance: Covariance,
    noises: np.ndarray,
    chosen: np.ndarray,
    by_row: np.ndarray,
    vectors: np.ndarray,
    traces: np.ndarray,
) -> None:
    size, width, n_parts = rows.shape[1], covariance.width, len(covariance.rates)
    lanes, white = empty_lanes(size * width), by_row[:size]
    lower, parts = empty_lanes(start_of(size)), empty_lanes(start_of(size) * n_parts)
    gather_rows(features, rows, values, chosen, (lanes, white, width))
    fill(lanes, size, covariance, lower, parts)
    factor(lower, size)
    whiten(lower, white, int(np.int64(0)), size)  # a literal would compile it twice
    inverse, alpha = empty_lanes(size * size), by_row[size : 2 * size]  # a column of L⁻¹ to a row
    for j in range(size):
        put(inverse, j * size + j, get(lower, start_of(j) + j))
        for i in range(j + 1, size):
            total = dot(lower, start_of(i) + j, inverse, j * size + j, i - j)
            put(inverse, j * size + i, -total * get(lower, start_of(i) + i))
        put(alpha, j, dot(inverse, j * size + j, white, j, size - j))
        put(by_row, 2 * size + j, dot(inverse, j * size + j, inverse, j * size + j, size - j))
        put(by_row, 3 * size + j, get(lower, start_of(j) + j))

    count = len(traces)
    slopes, sums = empty_lanes(count), empty_lanes(size * count)
    for slot in range(size * count):
        put(sums, slot, splat(0.0))
    for i in range(size if count else 0):
        for j in range(i + 1):
            own = parts[(start_of(i) + j) * n_parts :]
            _slopes(lanes, i * width, j * width, covariance, own, slopes)
            half = 0.5 if i == j else 1.0
            precision = 2.0 * half * dot(inverse, i * size + i, inverse, j * size + i, size - i)
            to_i, to_j = half * get(alpha, j), half * get(alpha, i)
            for p in range(count):
                slope = get(slopes, p)
                put(traces, p, get(traces, p) + precision * slope)
                put(sums, i * count + p, get(sums, i * count + p) + slope * to_i)
                put(sums, j * count + p, get(sums, j * count + p) + slope * to_j)
    # The noise's parameters move the diagonal alone, and the effects move the values.
    for p in range(len(vectors) // size):
        for i in range(size):
            if p < count:
                put(vectors, p * size + i, get(sums, i * count + p))
            elif p < count + len(noises) // size:
                put(vectors, p * size + i, get(noises, (p - count) * size + i) * get(alpha, i))
        whiten(lower, vectors, p * size, size)


@kernel
def score(
    features: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    covariance: Covariance,
    noises: np.ndarray,
    by_row: np.ndarray,
    vectors: np.ndarray,
    traces: np.ndarray,
) -> None:
    """`rows` are (blocks, size). All later arrays are (blocks / LANES, ..., LANES).

    `by_row` (4·size) receives L⁻¹y, α, the diagonal of K⁻¹ and that of L⁻¹. `traces` start as
    zeros, one for each slope of the covariance. `vectors` has `size` rows for each of those, then
    for each slope of the diagonal in `noises`, and then holds further vectors, which are whitened.
    """
    for block in range(len(by_row)):
        chosen = np.arange(block * LANES, (block + 1) * LANES)
        own = by_row[block], vectors[block], traces[block]
        _score_block(features, values, rows, covariance, noises[block], chosen, *own)

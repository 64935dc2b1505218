"""The covariance of a few rows, and its Cholesky factor, for `LANES` sets of rows at once.

    k(a, b) = Σ variance · exp(−space − time − unlikeness) · [same key] · Σ columns(a)·columns(b)

A row is a vector of features: those named below, then its keys, then the covariates and any other
columns. Symmetric and triangular matrices are packed, in the order of `np.tril_indices`.
"""

from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.common.lanes import (
    LANES,
    Lanes,
    decay,
    dot,
    get,
    largest,
    maximum,
    put,
    splat,
    sqrt,
)
from gpenkf_nb.filters.common.runtime import inline_kernel, inner_kernel

X, Y, TIME, NOISE, ONE, SIZE, KEYS = range(7)
VARIANCE, SPACE, DECAY, UNLIKE = range(4)  # the columns of `Covariance.rates`
ROUGH, KEY, FIRST, STOP = range(4)  # of `Covariance.kinds`
NOBODY = -1
ABSENT_NOISE = 1e30  # a missing neighbour is a row that says nothing


class Covariance(NamedTuple):
    """A row of `rates` and of `kinds` for each component of the sum.

    The rate in SPACE multiplies the distance if the component is ROUGH, and else its square. KEY is
    a feature, or zero for none. Its columns are the features from FIRST to STOP, if there are any.
    Unlikeness is the sum of the `relevances` times the gaps in the features from `covariates` on.
    Only the first `width` features are read.
    """

    rates: np.ndarray
    kinds: np.ndarray
    relevances: np.ndarray
    covariates: int
    width: int


@inline_kernel
def gather(
    features: np.ndarray, row: int, width: int, lanes: np.ndarray, point: int, lane: int
) -> None:
    for feature in range(np.uint64(width)):
        lanes[np.uint64(point * width) + feature, np.uint64(lane)] = features[row, feature]


@inner_kernel
def gather_rows(
    features: np.ndarray, rows: np.ndarray, values: np.ndarray, chosen: np.ndarray, out: tuple
) -> None:
    """Into `out`, the features and values of the `chosen` `rows` (sets, size), as lanes."""
    lanes, seen, width = out
    for lane in range(LANES):
        own = chosen[min(lane, len(chosen) - 1)]
        for point in range(rows.shape[1]):
            row = rows[own, point]
            gather(features, max(row, 0), width, lanes, point, lane)
            seen[point, lane] = 0.0 if row == NOBODY else values[row]
            if row == NOBODY:
                lanes[point * width + NOISE, lane] = ABSENT_NOISE


@inline_kernel
def gap(lanes: np.ndarray, a: int, b: int, feature: int) -> Lanes:
    difference = get(lanes, a + feature) - get(lanes, b + feature)
    return maximum(difference, -difference)


@inline_kernel
def unlikeness(lanes: np.ndarray, a: int, b: int, relevances: np.ndarray, first: int) -> Lanes:
    total = splat(0.0)
    for p in range(len(relevances)):
        total += relevances[p] * gap(lanes, a, b, first + p)
    return total


@inner_kernel
def fill(
    lanes: np.ndarray, size: int, covariance: Covariance, matrix: np.ndarray, parts: np.ndarray
) -> None:
    """Fill `matrix`, noise included, and `parts` (pairs·components) if it is not empty."""
    (rates, kinds, relevances, covariates, width), pair = covariance, 0
    for a in range(0, size * width, width):
        for b in range(0, a + 1, width):
            dx, dy, lag = gap(lanes, a, b, X), gap(lanes, a, b, Y), gap(lanes, a, b, TIME)
            squared, unlike = dx * dx + dy * dy, unlikeness(lanes, a, b, relevances, covariates)
            distance, total = sqrt(squared), get(lanes, a + NOISE) if a == b else splat(0.0)
            for c in range(np.uint64(len(rates))):
                part, is_shared = splat(rates[c, VARIANCE]), True
                if kinds[c, KEY] and a != b:
                    # Keys are whole numbers, or NaN for none, which matches nothing.
                    same = maximum(1.0 - gap(lanes, a, b, kinds[c, KEY]), 0.0)
                    part, is_shared = part * same, largest(same) > 0
                if is_shared:
                    far = rates[c, SPACE] * (distance if kinds[c, ROUGH] else squared)
                    part *= decay(far + rates[c, DECAY] * lag + rates[c, UNLIKE] * unlike)
                    count = kinds[c, STOP] - kinds[c, FIRST]
                    if count:
                        part *= dot(lanes, a + kinds[c, FIRST], lanes, b + kinds[c, FIRST], count)
                if len(parts):
                    put(parts, pair * len(rates) + int(np.int64(c)), part)
                total += part
            put(matrix, pair, total)
            pair += 1


@inline_kernel
def start_of(row: int) -> int:
    return row * (row + 1) // 2


@inner_kernel
def factor(matrix: np.ndarray, size: int) -> None:
    """Replace `matrix` by its Cholesky factor, with the diagonal inverted."""
    for i in range(size):
        own = start_of(i)
        for j in range(i):
            left = get(matrix, own + j) - dot(matrix, own, matrix, start_of(j), j)
            put(matrix, own + j, left * get(matrix, start_of(j) + j))
        whole = get(matrix, own + i)
        left = whole - dot(matrix, own, matrix, own, i)
        put(
            matrix, own + i, 1.0 / sqrt(maximum(left, 1e-14 * whole))
        )  # rounding leaves it positive


@inner_kernel
def whiten(lower: np.ndarray, vectors: np.ndarray, first: int, size: int) -> None:
    """Multiply the vector that starts at `first` by the inverse of the factor."""
    for i in range(size):
        left = get(vectors, first + i) - dot(lower, start_of(i), vectors, first, i)
        put(vectors, first + i, left * get(lower, start_of(i) + i))

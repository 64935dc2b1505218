"""Every member's prediction by Cholesky factor, for any kernel and any grid points."""

from typing import Any

import numpy as np
from numba import prange

from gpenkf_nb.filters.common.lanes import (
    LANES,
    Lanes,
    dot,
    empty_lanes,
    gather,
    get,
    put,
    scatter,
    splat,
    sqrt,
)
from gpenkf_nb.filters.common.runtime import inline_kernel, inner_kernel, parallel_kernel
from gpenkf_nb.filters.paper.kernels.correlation import correlate

# Rows are factored this many at a time, so that each earlier row is fetched once for all of them.
_ROWS_AT_ONCE = 8


@inline_kernel
def _between(
    family: int, settings: np.ndarray, a: np.ndarray, i: int, b: np.ndarray, j: int
) -> Lanes:
    """The correlation of points a[i] and b[j]."""
    squared = splat(0.0)
    for axis in range(a.shape[1]):
        distance = (a[i, axis] - b[j, axis]) * get(settings, axis)
        squared = squared + distance * distance
    return correlate(family, squared)


@inner_kernel
def _factor(family: int, nodes: np.ndarray, settings: np.ndarray) -> np.ndarray:
    """The Cholesky factor's rows, end to end, with the diagonal inverted."""
    n, nugget = len(nodes), get(settings, nodes.shape[1])
    lower = empty_lanes(n * (n + 1) // 2)
    for first in range(0, n, _ROWS_AT_ONCE):
        end = min(first + _ROWS_AT_ONCE, n)
        for j in range(end):
            row_j = j * (j + 1) // 2
            for i in range(max(first, j), end):
                row_i = i * (i + 1) // 2
                entry = _between(family, settings, nodes, i, nodes, j)
                entry = entry - dot(lower, row_i, lower, row_j, j)
                if i == j:
                    put(lower, row_i + j, 1.0 / sqrt(entry + nugget))
                else:
                    put(lower, row_i + j, entry * get(lower, row_j + j))
    return lower


@inner_kernel
def _solve(lower: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(values)):
        row = i * (i + 1) // 2
        put(values, i, (get(values, i) - dot(lower, row, values, 0, i)) * get(lower, row + i))
    for i in range(len(values) - 1, -1, -1):
        row = i * (i + 1) // 2
        solved = get(values, i) * get(lower, row + i)
        put(values, i, solved)
        for k in range(i):
            put(values, k, get(values, k) - get(lower, row + k) * solved)


@inner_kernel
def _predict_block(
    family: int,
    nodes: np.ndarray,
    settings: np.ndarray,
    values: np.ndarray,
    points: np.ndarray,
    block: Any,
    out: np.ndarray,
) -> None:
    own, weights = gather(settings, block), gather(values, block)
    _solve(_factor(family, nodes, own), weights)
    predicted = empty_lanes(len(points))
    for point in range(len(points)):
        total = splat(0.0)
        for node in range(len(nodes)):
            total = total + _between(family, own, points, point, nodes, node) * get(weights, node)
        put(predicted, point, total)
    scatter(predicted, block, out)


@parallel_kernel
def predict_members(
    family: int,
    nodes: np.ndarray,
    settings: np.ndarray,
    values: np.ndarray,
    points: np.ndarray,
    out: np.ndarray,
) -> None:
    """As `per_axis.predict_members`, for `nodes` (K, D) that lie anywhere."""
    for block in prange((out.shape[1] + LANES - 1) // LANES):
        _predict_block(family, nodes, settings, values, points, np.int64(block), out)

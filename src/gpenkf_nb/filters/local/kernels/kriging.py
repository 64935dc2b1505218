"""Kriging each of many points from its neighbours. Features are as in `covariance`."""

import numpy as np
from numba import prange

from gpenkf_nb.filters.common.lanes import LANES, dot, empty_lanes, get, put
from gpenkf_nb.filters.common.runtime import inner_kernel, kernel, parallel_kernel
from gpenkf_nb.filters.local.kernels.covariance import (
    KEYS,
    NOBODY,
    NOISE,
    TIME,
    Covariance,
    X,
    Y,
    factor,
    fill,
    gather,
    gather_rows,
    start_of,
    whiten,
)

_BLOCKS_PER_TASK = 4


@inner_kernel
def _krige_run(
    asked: np.ndarray,
    features: np.ndarray,
    values: np.ndarray,
    near: np.ndarray,
    some: np.ndarray,
    covariance: Covariance,
    weights: np.ndarray,
    moments: np.ndarray,
    task: int,
) -> None:
    count, width = near.shape[1], covariance.width
    lanes, seen = empty_lanes((count + 1) * width), empty_lanes(count)
    lower, own = empty_lanes(start_of(count + 1)), start_of(count)
    n_blocks = (len(some) + LANES - 1) // LANES
    for block in range(task * _BLOCKS_PER_TASK, min((task + 1) * _BLOCKS_PER_TASK, n_blocks)):
        own_rows = some[block * LANES : (block + 1) * LANES]
        gather_rows(features, near, values, own_rows, (lanes, seen, width))
        for lane in range(LANES):
            gather(asked, own_rows[min(lane, len(own_rows) - 1)], width, lanes, count, lane)
            lanes[count * width + NOISE, lane] = 1e-30  # so that there is a pivot without terms
        fill(lanes, count + 1, covariance, lower, lower[:0])
        factor(lower, count + 1)
        whiten(lower, seen, int(np.int64(0)), count)  # a literal would compile it twice
        mean, misfit = dot(lower, own, seen, 0, count), dot(seen, 0, seen, 0, count)
        for i in range(count - 1, -1, -1):
            weight = get(lower, own + i) * get(lower, start_of(i) + i)
            put(lower, own + i, weight)
            for j in range(i):
                put(lower, own + j, get(lower, own + j) - weight * get(lower, start_of(i) + j))
        put(seen, 0, mean)
        put(seen, 1, misfit)
        for lane in range(len(own_rows)):
            q = own_rows[lane]
            moments[0, q], moments[2, q] = seen[0, lane], seen[1, lane]
            moments[1, q] = 1.0 / (lower[own + count, lane] * lower[own + count, lane])
            for i in range(count):
                weights[q, i] = 0.0 if near[q, i] == NOBODY else lower[own + i, lane]


@parallel_kernel
def krige(
    asked: np.ndarray,
    features: np.ndarray,
    values: np.ndarray,
    near: np.ndarray,
    some: np.ndarray,
    covariance: Covariance,
    weights: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Fill the kriging `weights` of the rows `near` `some` asked points, two or more
    for each, and `moments` (3, S): its mean, its variance without noise, and the neighbours' χ²."""
    for task in prange((len(some) + LANES * _BLOCKS_PER_TASK - 1) // (LANES * _BLOCKS_PER_TASK)):
        _krige_run(
            asked, features, values, near, some, covariance, weights, moments, int(np.int64(task))
        )


@kernel
def carried(
    asked: np.ndarray,
    features: np.ndarray,
    near: np.ndarray,
    weights: np.ndarray,
    cell: tuple[float, float, int],
    first: int,
    n_old: int,
    out: np.ndarray,
) -> None:
    """Add to `out` (2, S, C) the weighted sums of the neighbours' columns from `first` on: those of
    the first `n_old` rows, and of the others. A neighbour counts as far as it is in the point's
    `cell`: (one over its width squared, one over its duration, whether it is one site)."""
    across, along, by_site = cell
    for q in range(np.uint64(len(near))):
        for i in range(np.uint64(near.shape[1])):
            if not weights[q, i]:
                continue
            row = np.uint64(near[q, i])
            dx, dy = features[row, X] - asked[q, X], features[row, Y] - asked[q, Y]
            share = max(1.0 - 0.5 * across * (dx * dx + dy * dy), 0.0)
            share *= share * max(1.0 - along * abs(features[row, TIME] - asked[q, TIME]), 0.0)
            if share and not (by_site and features[row, KEYS] != asked[q, KEYS]):
                side = np.uint64(near[q, i] >= n_old)
                for c in range(np.uint64(out.shape[2])):
                    out[side, q, c] += share * weights[q, i] * features[row, np.uint64(first) + c]


@kernel
def renumber(near: np.ndarray, marks: np.ndarray, rows: np.ndarray) -> int:
    """List the distinct rows of `near` in `rows`, and return their count. `marks` is a hash table
    of NOBODY whose length is a power of two, and `near` is left holding positions in the list."""
    count, mask = 0, len(marks) - 1
    for q in range(len(near)):
        for i in range(near.shape[1]):
            row = near[q, i]
            if row != NOBODY:
                slot = (np.int64(row) * 2654435761 >> 8) & mask
                while marks[slot] != NOBODY and rows[marks[slot]] != row:
                    slot = (slot + 1) & mask
                if marks[slot] == NOBODY:
                    marks[slot], rows[count] = count, row
                    count += 1
                near[q, i] = marks[slot]
    return count

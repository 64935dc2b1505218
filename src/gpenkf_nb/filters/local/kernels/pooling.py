"""Merging observations that a scale cannot tell apart. Rows are as in `local_update`."""

from typing import NamedTuple

import numpy as np
from numba import prange

from gpenkf_nb.filters.common.runtime import kernel, parallel_kernel


class Tiling(NamedTuple):
    """Square tiles of `side` nodes, or `cells` cells, in a pattern of period × period colours.

    Tiles of one colour are (period − 1)·side nodes apart.
    """

    n_rows: int
    n_columns: int
    side: int
    cells: int
    period: int


@parallel_kernel
def cell_keys(positions: np.ndarray, tiling: Tiling) -> np.ndarray:
    """Keys that name each position's cell. They sort by colour, and then by tile."""
    n_rows, n_columns, side, cells, period = tiling
    keys = np.empty(len(positions), np.int64)
    for point in prange(len(positions)):
        i, row = divmod(int(positions[point, 0] * (cells // side)), cells)
        j, column = divmod(int(positions[point, 1] * (cells // side)), cells)
        tile = ((i % period * period + j % period) * n_rows + i) * n_columns + j
        keys[point] = (tile * cells + row) * cells + column
    return keys


@kernel
def share_out(keys: np.ndarray, tiling: Tiling, threads: int) -> np.ndarray:
    """For each colour, limits that give each thread a like share of sorted `keys`, in whole
    tiles."""
    n_rows, n_columns, _, cells, period = tiling
    per_tile, start = cells**2, 0
    limits = np.empty((period**2, threads + 1), np.int64)
    for colour in range(len(limits)):
        stop = _first_from(keys, (colour + 1) * n_rows * n_columns * per_tile)
        limits[colour, 0], limits[colour, threads] = start, stop
        for thread in range(1, threads):
            even = start + thread * (stop - start) // threads
            limits[colour, thread] = stop
            if even < stop:
                tile = keys[even] // per_tile * per_tile
                below, above = _first_from(keys, tile), _first_from(keys, tile + per_tile)
                limits[colour, thread] = below if even - below < above - even else above
        start = stop
    return limits


@kernel
def _first_from(keys: np.ndarray, key: int) -> int:
    """`np.searchsorted`, which takes seconds to compile."""
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low


@parallel_kernel
def pool(
    points: np.ndarray, rows: np.ndarray, order: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Merge each group `order[starts[g]:starts[g + 1]]` into one point and one row.

    The row holds all that the group says of a value its members share.
    """
    centres = np.empty((len(starts) - 1, 2))
    pooled = np.empty((len(starts) - 1, rows.shape[1]))
    for group in prange(len(starts) - 1):
        first = order[starts[group]]
        precision, x, y = 1e-300, 0.0, 0.0
        for column in range(rows.shape[1]):
            pooled[group, column] = 0.0
        for index in range(starts[group], starts[group + 1]):
            member = order[index]
            loading = rows[member, 1]
            precision += loading**2
            x += loading**2 * (points[member, 0] - points[first, 0])
            y += loading**2 * (points[member, 1] - points[first, 1])
            for column in range(rows.shape[1]):
                pooled[group, column] += loading * rows[member, column]
        centres[group, 0] = points[first, 0] + x / precision
        centres[group, 1] = points[first, 1] + y / precision
        for column in range(rows.shape[1]):
            pooled[group, column] /= np.sqrt(precision)
    return centres, pooled


def group_by(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stable order of the non-negative integer `keys`, and the limits of each run in it."""
    # Sorting plain integers is several times faster than a stable argsort.
    bits = len(keys).bit_length()
    packed = (keys << bits) | np.arange(len(keys))
    packed.sort()
    ordered = packed >> bits
    starts = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    return packed & ((1 << bits) - 1), starts

"""Merging observations that a scale cannot tell apart. Rows are as in `local_update`."""

import numpy as np
from numba import prange

from gpenkf_nb.numerics.runtime import parallel_kernel

# Observations are pooled in cells of half a node.
_CELLS_PER_NODE = 2


@parallel_kernel
def strip_keys(positions: np.ndarray, shape: tuple[int, int], strip_width: int) -> np.ndarray:
    """Keys that name each position's cell, and sort along strips of `strip_width` nodes: first
    the even strips, then the odd."""
    keys = np.empty(len(positions), np.int64)
    across, along = strip_width * _CELLS_PER_NODE, shape[1] * _CELLS_PER_NODE
    for point in prange(len(positions)):
        strip, row = divmod(int(positions[point, 0] * _CELLS_PER_NODE), across)
        column = int(positions[point, 1] * _CELLS_PER_NODE)
        keys[point] = ((strip + (strip & 1) * shape[0]) * along + column) * across + row
    return keys


def strips_of(keys: np.ndarray, shape: tuple[int, int], strip_width: int) -> np.ndarray:
    """The strip in each of `strip_keys`, plus shape[0] if it is odd."""
    return keys // (strip_width * shape[1] * _CELLS_PER_NODE**2)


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

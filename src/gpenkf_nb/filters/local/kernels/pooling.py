"""Merging observations that a scale cannot tell apart. Rows are as in `ensemble`."""

from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.common.runtime import kernel


class Tiling(NamedTuple):
    """Square tiles of `side` nodes, or `cells` cells, in a pattern of period × period colours.

    Tiles of one colour are (period − 1)·side nodes apart.
    """

    n_rows: int
    n_columns: int
    side: int
    cells: int
    period: int


@kernel
def cell_keys(positions: np.ndarray, tiling: Tiling, keys: np.ndarray) -> None:
    """Fill `keys`, which name each position's cell. They sort by colour, and then by tile."""
    n_rows, n_columns, side, cells, period = tiling
    # Unsigned 32-bit division is several times quicker.
    per_node, size, colours = cells // side, np.uint32(cells), np.uint32(period)
    for point in range(len(positions)):
        x, y = np.uint32(positions[point, 0] * per_node), np.uint32(positions[point, 1] * per_node)
        i, j = np.uint32(x // size), np.uint32(y // size)
        colour = np.int64(i % colours) * period + np.int64(j % colours)
        tile = (colour * n_rows + i) * n_columns + j
        keys[point] = (tile * cells + np.int64(x % size)) * cells + np.int64(y % size)


def share_out(keys: np.ndarray, tiling: Tiling, threads: int) -> np.ndarray:
    """For each colour, limits that give each thread a like share of sorted `keys`, in whole
    tiles."""
    per_tile = tiling.cells**2
    per_colour = tiling.n_rows * tiling.n_columns * per_tile
    edges = keys.searchsorted(np.arange(tiling.period**2 + 1) * per_colour)
    even = edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * np.arange(threads + 1) // threads
    tiles = keys.take(even, mode="clip") // per_tile * per_tile
    below, above = keys.searchsorted(tiles), keys.searchsorted(tiles + per_tile)
    return np.where(even - below < above - even, below, above)


@kernel
def pool(
    points: np.ndarray,
    rows: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    centres: np.ndarray,
    pooled: np.ndarray,
) -> None:
    """Merge each group `order[starts[g]:starts[g + 1]]` into one of `centres` and of `pooled`,
    which start as zeros. The row holds all that the group says of a value its members share."""
    for group in range(len(starts) - 1):
        first = order[starts[group]]
        precision, x, y = 1e-300, 0.0, 0.0
        for index in range(starts[group], starts[group + 1]):
            member = np.uint64(order[index])
            loading = rows[member, 1]
            precision += loading * loading
            x += loading * loading * (points[member, 0] - points[first, 0])
            y += loading * loading * (points[member, 1] - points[first, 1])
            for column in range(rows.shape[1]):
                pooled[group, column] += loading * rows[member, column]
        centres[group, 0] = points[first, 0] + x / precision
        centres[group, 1] = points[first, 1] + y / precision
        whiten = 1.0 / np.sqrt(precision)
        for column in range(rows.shape[1]):
            pooled[group, column] *= whiten


def group_by(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stable order of the non-negative integer `keys`, and the limits of each run in it."""
    # Sorting plain integers is several times faster than a stable argsort.
    bits = len(keys).bit_length()
    packed = (keys << bits) | np.arange(len(keys))
    packed.sort()
    ordered = packed >> bits
    starts = np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]).nonzero()[0]
    return packed & ((1 << bits) - 1), starts

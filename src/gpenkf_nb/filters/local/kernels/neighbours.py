"""Near neighbours, found among the points next along a Z-order curve.

They are most of the true nearest ones, at a tenth of the cost of a tree. Nothing that uses them
needs more: any neighbours give a valid likelihood, and any near ones are fair witnesses.
"""

import numpy as np
from numba import prange

from gpenkf_nb.filters.common.runtime import inline_kernel, parallel_kernel

_BITS = 16
CANDIDATES = 64


@inline_kernel
def _spread_bits(value: int) -> int:
    value = (value | value << 8) & 0x00FF00FF
    value = (value | value << 4) & 0x0F0F0F0F
    value = (value | value << 2) & 0x33333333
    return (value | value << 1) & 0x55555555


@parallel_kernel
def curve_keys(points: np.ndarray, side: float) -> np.ndarray:
    """Each point's place on a curve through the square from the origin to (`side`, `side`)."""
    keys = np.empty(len(points), np.int64)
    scale = (2**_BITS - 1) / side
    for point in prange(len(points)):
        x, y = int(points[point, 0] * scale), int(points[point, 1] * scale)
        keys[point] = _spread_bits(x) << 1 | _spread_bits(y)
    return keys


@parallel_kernel
def nearest(
    points: np.ndarray, along: np.ndarray, queries: np.ndarray, ranks: np.ndarray, count: int
) -> np.ndarray:
    """For each query, `count` of the indices `along` the curve, nearest first.

    `ranks` say where the queries would stand in `along`.
    """
    found = np.empty((len(queries), count), np.int64)
    distances = np.empty((len(queries), count))
    for query in prange(len(queries)):
        start = max(min(ranks[query] - CANDIDATES // 2, len(along) - CANDIDATES), 0)
        for rank in range(start, min(start + CANDIDATES, len(along))):
            index = along[rank]
            distance = (points[index, 0] - queries[query, 0]) ** 2
            distance += (points[index, 1] - queries[query, 1]) ** 2
            place = min(rank - start, count)
            while place > 0 and distances[query, place - 1] > distance:
                if place < count:
                    distances[query, place] = distances[query, place - 1]
                    found[query, place] = found[query, place - 1]
                place -= 1
            if place < count:
                distances[query, place], found[query, place] = distance, index
    return found

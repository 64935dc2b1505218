"""Catmull-Rom interpolation on regular grids of one or two axes.

Positions are in nodes. A one-dimensional grid is a two-dimensional one with a single column.
"""

import numpy as np
from numba import prange

from gpenkf_nb.filters.common.runtime import inline_kernel, parallel_kernel

Weights = tuple[float, float, float, float]


@inline_kernel
def stencil(position: float, size: int) -> tuple[int, int, Weights]:
    """The first node, the number of nodes and the weights that read an axis at `position`."""
    if size == 1:
        return 0, 1, (1.0, 0.0, 0.0, 0.0)
    position = min(max(position, 1.0), size - 2.0)
    below = min(int(position), size - 3)
    t = position - below
    s = 1.0 - t
    weights = (
        -0.5 * t * s * s,
        1.0 + t * t * (1.5 * t - 2.5),
        1.0 + s * s * (1.5 * s - 2.5),
        -0.5 * s * t * t,
    )
    return below - 1, 4, weights


@inline_kernel
def read(field: np.ndarray, x: float, y: float) -> float:
    i0, ni, wx = stencil(x, field.shape[0])
    j0, nj, wy = stencil(y, field.shape[1])
    value = 0.0
    for i in range(ni):
        for j in range(nj):
            value += wx[i] * wy[j] * field[i0 + i, j0 + j]
    return value


@parallel_kernel
def interpolate(field: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Read `field` (I, J) at `positions` (S, 2)."""
    values = np.empty(len(positions))
    for point in prange(len(positions)):
        values[point] = read(field, positions[point, 0], positions[point, 1])
    return values


@inline_kernel
def refine_row(coarse: np.ndarray, x: float, ys: np.ndarray) -> np.ndarray:
    """Read `coarse` along the line at `x`, at each of `ys`."""
    line, out = np.zeros(coarse.shape[1]), np.empty(len(ys))
    i0, ni, wx = stencil(x, coarse.shape[0])
    for i in range(ni):
        for j in range(len(line)):
            line[j] += wx[i] * coarse[i0 + i, j]
    for node in range(len(ys)):
        j0, nj, wy = stencil(ys[node], len(line))
        value = 0.0
        for j in range(nj):
            value += wy[j] * line[j0 + j]
        out[node] = value
    return out


@parallel_kernel
def reading_matrix(shape: tuple[int, int], positions: np.ndarray) -> np.ndarray:
    """The (S, I·J) matrix that reads a flattened field at `positions`."""
    matrix = np.empty((len(positions), shape[0] * shape[1]))
    for point in prange(len(positions)):
        i0, ni, wx = stencil(positions[point, 0], shape[0])
        j0, nj, wy = stencil(positions[point, 1], shape[1])
        matrix[point] = 0.0
        for i in range(ni):
            for j in range(nj):
                matrix[point, (i0 + i) * shape[1] + j0 + j] = wx[i] * wy[j]
    return matrix

"""Linear interpolation between the centres of square cells. Past the outer centres it is flat."""

from typing import Any

import numpy as np

from gpenkf_nb.filters.common.runtime import inline_kernel, kernel

# Along one axis: the cells on either side, and the share of the way from one to the other.
_Pair = tuple[Any, Any, float]


@inline_kernel
def _pair(coordinate: float, side: float, size: int) -> _Pair:
    x = coordinate / side - 0.5
    x = x if x > 0.0 else 0.0
    x = x if x < size - 1.0 else size - 1.0
    below = np.int64(x)
    return np.uint64(below), np.uint64(below + (x > below)), x - below


@inline_kernel
def _value(fields: np.ndarray, f: int, along_x: _Pair, along_y: _Pair) -> float:
    (i, k, u), (j, m, v) = along_x, along_y
    low = fields[i, j, f] + v * (fields[i, m, f] - fields[i, j, f])
    high = fields[k, j, f] + v * (fields[k, m, f] - fields[k, j, f])
    return low + u * (high - low)


@kernel
def read(fields: np.ndarray, points: np.ndarray, side: float, out: np.ndarray) -> None:
    """Write `fields` (I, J, F) at `points` to `out` (F, S)."""
    for point in range(len(points)):
        x = _pair(points[point, 0], side, fields.shape[0])
        y = _pair(points[point, 1], side, fields.shape[1])
        for f in range(len(out)):
            out[f, point] = _value(fields, f, x, y)


@kernel
def read_weighted(
    fields: np.ndarray, points: np.ndarray, side: float, weights: np.ndarray, out: np.ndarray
) -> None:
    """Write to `out` (2, S) the mean and variance of a sum of independent terms.

    `fields` (I, J, 2F) hold their means and then their variances. `weights` (S, F) multiply them.
    """
    count = weights.shape[1]
    for point in range(len(points)):
        x = _pair(points[point, 0], side, fields.shape[0])
        y = _pair(points[point, 1], side, fields.shape[1])
        mean = variance = 0.0
        for f in range(count):
            weight = weights[point, f]
            mean += weight * _value(fields, f, x, y)
            variance += weight * weight * _value(fields, count + f, x, y)
        out[0, point], out[1, point] = mean, variance


@kernel
def read_between(
    fields: np.ndarray,
    points: np.ndarray,
    side: float,
    knots: tuple[np.ndarray, np.ndarray, np.ndarray],
    out: np.ndarray,
) -> None:
    """Write `fields` (I, J, K·F), which are F at each of K knots, to `out` (F, S).

    `knots` are each point's earlier and later one, and its share of the way between them.
    """
    (before, after, parts), count = knots, len(out)
    for point in range(len(points)):
        x = _pair(points[point, 0], side, fields.shape[0])
        y = _pair(points[point, 1], side, fields.shape[1])
        for f in range(count):
            early = _value(fields, before[point] * count + f, x, y)
            late = _value(fields, after[point] * count + f, x, y)
            out[f, point] = early + parts[point] * (late - early)

"""Every member's prediction on a regular grid, exactly, without forming the K×K matrix.

The squared-exponential kernel is a Kronecker product of one Toeplitz matrix for each axis. Turning
all axes but the last to their eigenvectors leaves one small Toeplitz system for each line of nodes.
With a single axis this holds for any kernel.
"""

from typing import Any

import numpy as np
from numba import prange

from gpenkf_nb.filters.common.lanes import (
    LANES,
    Lanes,
    decay,
    dot,
    empty_lanes,
    gather,
    get,
    maximum,
    put,
    scatter,
    splat,
)
from gpenkf_nb.filters.common.runtime import inline_kernel, inner_kernel, parallel_kernel
from gpenkf_nb.filters.paper.kernels import toeplitz
from gpenkf_nb.filters.paper.kernels.correlation import SQUARED_EXPONENTIAL, correlate

_FAINTEST = 1e-35  # as in `decay`: products of smaller numbers could be subnormal, and slow


@inner_kernel
def _fill_row(family: int, position: float, inverse_length: Lanes, n: int, row: np.ndarray) -> None:
    """The correlations of `position` with the n nodes of an axis that runs from 0 to 1."""
    spacing = 1.0 / (n - 1)
    for node in range(n):
        distance = (position - node * spacing) * inverse_length
        put(row, node, correlate(family, distance * distance))


@inline_kernel
def _fill_smooth_row(position: float, inverse_length: Lanes, n: int, row: np.ndarray) -> None:
    """`_fill_row` for the squared exponential, with four exponentials in place of n.

    Outwards from the nearest node, the ratio of neighbours falls by a constant factor.
    """
    place = position * (n - 1)
    nearest = int(min(max(place, 0.0), n - 1.0) + 0.5)
    offset, rate = place - nearest, inverse_length * inverse_length / (n - 1) ** 2
    peak, fall = decay(rate * (offset * offset)), decay(2.0 * rate)
    put(row, nearest, peak)
    for way, end in ((1, n), (-1, -1)):
        value, ratio = peak, decay(rate * max(1.0 - 2.0 * way * offset, 0.0))
        for node in range(nearest + way, end, way):
            value, ratio = maximum(value * ratio, _FAINTEST), maximum(ratio * fall, _FAINTEST)
            put(row, node, value)


@inner_kernel
def _turn(values: np.ndarray, vectors: np.ndarray, n: int, stride: int, back: bool) -> None:
    """Express `values` in the eigenvectors of an axis of n nodes `stride` apart, or turn back."""
    line, matrix = empty_lanes(n), empty_lanes(n * n)
    for i in range(n):
        for j in range(n):
            put(matrix, i * n + j, get(vectors, j * n + i if back else i * n + j))
    for index in range(len(values) // n):
        start = index // stride * stride * n + index % stride
        for j in range(n):
            put(line, j, get(values, start + j * stride))
        for i in range(n):
            put(values, start + i * stride, dot(matrix, i * n, line, 0, n))


@inner_kernel
def _solve(family: int, shape: np.ndarray, settings: np.ndarray, values: np.ndarray) -> None:
    """Replace `values` by (correlation + nugget·I)⁻¹ times them."""
    last = len(shape) - 1
    scales = empty_lanes(len(values) // shape[last])
    for line in range(len(scales)):
        put(scales, line, splat(1.0))
    stride, turned = len(values), []
    for axis in range(last + 1):
        n = shape[axis]
        row = empty_lanes(n)
        _fill_row(family, 0.0, get(settings, axis), n, row)
        if axis == last:
            toeplitz.solve(row, scales, get(settings, last + 1), values)
        else:
            stride //= n
            eigenvalues, vectors = toeplitz.eigen(row)
            turned.append((vectors, n, stride))
            _turn(values, vectors, n, stride, axis < 0)
            for line in range(len(scales)):
                put(
                    scales,
                    line,
                    get(scales, line) * get(eigenvalues, line * shape[last] // stride % n),
                )
    for vectors, n, stride in turned:
        _turn(values, vectors, n, stride, n > 0)


@inline_kernel
def _times_row(lines: np.ndarray, count: int, row: np.ndarray, n: int, out: np.ndarray) -> None:
    """The dot products of `count` lines with `row`. Loads bound it, so four lines share each."""
    for four in range(count // 4):
        s0 = s1 = s2 = s3 = splat(0.0)
        for k in range(n):
            at, factor = 4 * four * n + k, get(row, k)
            s0, s1 = s0 + factor * get(lines, at), s1 + factor * get(lines, at + n)
            s2, s3 = s2 + factor * get(lines, at + 2 * n), s3 + factor * get(lines, at + 3 * n)
        put(out, 4 * four, s0)
        put(out, 4 * four + 1, s1)
        put(out, 4 * four + 2, s2)
        put(out, 4 * four + 3, s3)
    for line in range(count - count % 4, count):
        put(out, line, dot(lines, line * n, row, 0, n))


@inner_kernel
def _read(
    family: int, shape: np.ndarray, settings: np.ndarray, weights: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Sum `weights` against each point's correlations, one axis at a time from the last."""
    out, row = empty_lanes(len(points)), empty_lanes(len(weights))
    partial = empty_lanes(len(weights))
    for point in range(len(points)):
        source, count = weights, len(weights)
        for axis in range(len(shape) - 1, -1, -1):
            n = shape[axis]
            if family == SQUARED_EXPONENTIAL:
                _fill_smooth_row(points[point, axis], get(settings, axis), n, row)
            else:
                _fill_row(family, points[point, axis], get(settings, axis), n, row)
            count //= n
            _times_row(source, count, row, n, partial)
            source = partial
        put(out, point, get(partial, 0))
    return out


@inner_kernel
def _predict_block(
    family: int,
    shape: np.ndarray,
    settings: np.ndarray,
    values: np.ndarray,
    points: np.ndarray,
    block: Any,
    out: np.ndarray,
) -> None:
    own, weights = gather(settings, block), gather(values, block)
    _solve(family, shape, own, weights)
    scatter(_read(family, shape, own, weights, points), block, out)


@parallel_kernel
def predict_members(
    family: int,
    shape: np.ndarray,
    settings: np.ndarray,
    values: np.ndarray,
    points: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` (S, N) with each member's k(X, Xg)·(k(Xg, Xg) + σ²I)⁻¹·g.

    The grid fills the unit cube, with `shape` nodes an axis. `values` is (K, N), `points` (S, D).
    `settings` (D + 1, N) holds 1/ℓ for each axis, then σ²/v.
    """
    for block in prange((out.shape[1] + LANES - 1) // LANES):
        _predict_block(family, shape, settings, values, points, np.int64(block), out)

"""Linear algebra on symmetric Toeplitz matrices, in lanes. A matrix is given by its first row."""

import numpy as np

from gpenkf_nb.filters.common.lanes import (
    Lanes,
    copysign,
    dot,
    empty_lanes,
    get,
    largest,
    put,
    splat,
    sqrt,
)
from gpenkf_nb.filters.common.runtime import inline_kernel, inner_kernel

_NEGLIGIBLE = 1e-15  # beside a diagonal of ones
_MAX_SWEEPS = 50
_ROOT_HALF = 0.5**0.5


@inline_kernel
def _rotate(array: np.ndarray, first: int, second: int, cosine: Lanes, sine: Lanes) -> None:
    a, b = get(array, first), get(array, second)
    put(array, first, cosine * a - sine * b)
    put(array, second, sine * a + cosine * b)


@inner_kernel
def _jacobi(matrix: np.ndarray, vectors: np.ndarray, n: int) -> None:
    """Rotate the upper triangle of `matrix` (n·n) to a diagonal, and the rows of `vectors` with it.

    Jacobi's method has no branch that differs between lanes, as the QR algorithm would.
    """
    for _ in range(_MAX_SWEEPS):
        done = True
        for p in range(n):
            for q in range(p + 1, n):
                off = get(matrix, p * n + q)
                if largest(off * off) < _NEGLIGIBLE**2:
                    continue
                done = False
                gap = 0.5 * (get(matrix, q * n + q) - get(matrix, p * n + p))
                tangent = off / (gap + copysign(sqrt(gap * gap + off * off) + 1e-100, gap))
                cosine = 1.0 / sqrt(1.0 + tangent * tangent)
                sine = tangent * cosine
                put(matrix, p * n + p, get(matrix, p * n + p) - tangent * off)
                put(matrix, q * n + q, get(matrix, q * n + q) + tangent * off)
                put(matrix, p * n + q, splat(0.0))
                for k in range(n):
                    _rotate(vectors, p * n + k, q * n + k, cosine, sine)
                for k in range(p):
                    _rotate(matrix, k * n + p, k * n + q, cosine, sine)
                for k in range(p + 1, q):
                    _rotate(matrix, p * n + k, k * n + q, cosine, sine)
                for k in range(q + 1, n):
                    _rotate(matrix, p * n + k, q * n + k, cosine, sine)
        if done:
            return


@inner_kernel
def eigen(row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues (n) and eigenvectors (n·n, one after another).

    Each eigenvector is even or odd about the middle, so the problem splits into two halves.
    They are close to sine waves, and a start from those saves half of the sweeps.
    """
    n = len(row)
    values, vectors = empty_lanes(n), empty_lanes(n * n)
    for odd in range(2):
        m, start, sign = (n + 1 - odd) // 2, odd * ((n + 1) // 2), 1.0 - 2.0 * odd
        half, basis, turned = empty_lanes(m * m), empty_lanes(m * m), empty_lanes(m * m)
        for i in range(m):
            for j in range(m):
                entry = get(row, abs(i - j)) + sign * get(row, n - 1 - i - j)
                middles = (2 * i == n - 1) + (2 * j == n - 1)  # a middle node has no mirror image
                put(half, i * m + j, entry * _ROOT_HALF**middles)
                wave = np.sin(np.pi * (2 * i + 1 + odd) * (j + 1) / (n + 1)) * 2 / np.sqrt(n + 1)
                put(basis, i * m + j, splat(wave * (_ROOT_HALF if 2 * j == n - 1 else 1.0)))
        for i in range(m):
            for j in range(m):
                put(turned, i * m + j, dot(basis, i * m, half, j * m, m))
        for i in range(m):
            for j in range(i, m):
                put(half, i * m + j, dot(turned, i * m, basis, j * m, m))
        _jacobi(half, basis, m)
        for i in range(m):
            put(values, start + i, get(half, i * m + i))
            put(vectors, (start + i) * n + n // 2, splat(0.0))
            for j in range(m):
                entry = get(basis, i * m + j) * (1.0 if 2 * j == n - 1 else _ROOT_HALF)
                put(vectors, (start + i) * n + j, entry)
                put(vectors, (start + i) * n + n - 1 - j, sign * entry)
    return values, vectors


@inner_kernel
def solve(row: np.ndarray, scales: np.ndarray, nugget: Lanes, values: np.ndarray) -> None:
    """Replace run i of n `values` by (scales[i]·T + nugget·I)⁻¹ times it.

    Schur's algorithm yields the Cholesky factor in O(n²), and stays accurate on matrices near
    singular, where Levinson's does not.
    """
    n = len(row)
    factor, generator = empty_lanes(n * (n + 1) // 2), empty_lanes(n)
    for run in range(len(scales)):
        start, scale = run * n, get(scales, run)
        pivot = sqrt(scale + nugget)
        for k in range(n):
            put(factor, k, get(row, k) * (scale / pivot))
            put(generator, k, get(factor, k))
        put(factor, 0, pivot)

        column = 0  # where column j of the factor starts, at its diagonal
        for j in range(n):
            inverse = 1.0 / get(factor, column)
            put(factor, column, inverse)
            solved = get(values, start + j) * inverse
            put(values, start + j, solved)
            if j == n - 1:
                break
            sine = get(generator, j + 1) * inverse
            cosine = sqrt((1.0 - sine) * (1.0 + sine))
            secant, above, following = 1.0 / cosine, 1.0 / inverse, column + n - j
            for k in range(1, n - j):
                entry, other = get(factor, column + k), get(generator, j + k)
                put(values, start + j + k, get(values, start + j + k) - entry * solved)
                rotated = (above - sine * other) * secant
                put(factor, following + k - 1, rotated)
                put(generator, j + k, cosine * other - sine * rotated)
                above = entry
            column = following

        for j in range(n - 1, -1, -1):
            known = dot(factor, column + 1, values, start + j + 1, n - 1 - j)
            put(values, start + j, (get(values, start + j) - known) * get(factor, column))
            column -= n - j + 1

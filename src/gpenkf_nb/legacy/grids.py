"""Grids of square cells. Points are (S, 2) from the low corner, with y zero in one dimension."""

import math

import numpy as np
from scipy import sparse

Extent = tuple[float, float]
Levels = list[np.ndarray]  # an array for each size of cell, finest first


def parts(size: int, step: int = 8192) -> list[slice]:
    """Runs of rows that are few enough to bound the scratch memory."""
    return [slice(start, start + step) for start in range(0, size, step)]


def mixer(columns: np.ndarray, weights: np.ndarray, width: int) -> sparse.csr_array:
    """The matrix whose rows hold `weights` at `columns`, both (S,) or both (S, n)."""
    starts = np.arange(len(columns) + 1) * math.prod(columns.shape[1:])
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(columns), width))


class Pyramid:
    """Square cells at halving sizes, the finest 2^`depth` along the longer side."""

    def __init__(self, extent: Extent, depth: int) -> None:
        self.depth, self.side = depth, max(extent) / 2**depth
        rows, columns = (max(math.ceil(length / self.side - 1e-9), 1) for length in extent)
        self.shapes = [(-(-rows // 2**n), -(-columns // 2**n)) for n in range(depth + 1)]
        self.shape, self.size = self.shapes[0], rows * columns

    def cells(self, points: np.ndarray, level: int = 0) -> np.ndarray:
        i, j = np.minimum((points / self.side).astype(np.int64), np.subtract(self.shape, 1)).T
        return (i >> level) * self.shapes[level][1] + (j >> level)

    def taps(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(S, 4): the finest cells and weights that interpolate linearly at each point."""
        last = np.subtract(self.shape, 1)
        positions = (points / self.side - 0.5).clip(0, last)
        below = positions.astype(np.int64)
        i, j = np.stack([below, np.minimum(below + 1, last)], axis=2).swapaxes(0, 1)
        u, v = np.stack([1 - (positions - below), positions - below], axis=2).swapaxes(0, 1)
        return i.repeat(2, 1) * self.shape[1] + np.tile(j, 2), u.repeat(2, 1) * np.tile(v, 2)

    def read(self, fields: np.ndarray, points: np.ndarray) -> np.ndarray:
        """`fields` (..., I, J) at `points`, as (..., S)."""
        cells, weights = self.taps(points)
        flat = fields.reshape(*fields.shape[:-2], self.size)
        return np.einsum("...ij,ij->...i", flat.take(cells, axis=-1), weights)

    def estimate(
        self, precision: np.ndarray, weighted: np.ndarray, priors: Levels
    ) -> tuple[Levels, Levels]:
        """Each size's own mean, and its variance were the coarser ones known.

        Cells are seen with a `precision`, and `weighted` is that times the value.
        """
        evidence, variances = [], []
        for prior in priors:
            kept = 1 / (1 + prior * precision)
            evidence.append((precision, weighted))
            variances.append(prior * kept)
            precision, weighted = _coarsen(precision * kept), _coarsen(weighted * kept)
        field, means = np.zeros((1, 1)), []
        for (precision, weighted), variance in zip(evidence[::-1], variances[::-1], strict=True):
            field = _refine(field, precision.shape)
            means.append(variance * (weighted - precision * field))
            field = field + means[-1]
        return means[::-1], variances


def combine(levels: Levels) -> np.ndarray:
    """The sum of `levels` (..., I, J) on the finest cells."""
    field = levels[-1]
    for own in levels[-2::-1]:
        field = _refine(field, own.shape) + own
    return field


def _coarsen(array: np.ndarray) -> np.ndarray:
    for axis in (0, 1):
        array = np.add.reduceat(array, np.arange(0, array.shape[axis], 2), axis)
    return array


def _refine(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`array` interpolated linearly to the centres of its cells' children."""
    for axis in (-2, -1):
        own, side = np.divmod(np.arange(shape[axis]), 2)
        other = (own + 2 * side - 1).clip(0, own[-1])
        array = 0.75 * array.take(own, axis) + 0.25 * array.take(other, axis)
    return array

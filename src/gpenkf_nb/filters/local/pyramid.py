"""Fields that vary slowly in space, as sums of independent cells at halving sizes.

Data is summed by cell. What a cell's children say is passed up to it, and its estimate is passed
down to them smoothly, so that each level corrects the last only as far as its data allow.
"""

import functools
import math

import numpy as np

from gpenkf_nb.filters.local.kernels import linear
from gpenkf_nb.filters.local.lattice import Extent

# Candidates for a level's variance, as shares of the most that it may be.
_CHOICES = np.concatenate([[0], np.geomspace(1e-4, 1, 17)])
_EVIDENCE = 2.0  # in −2 log likelihood, for any variance but zero: Akaike's price of a parameter
_CELLS_TO_LEARN = 4096


class Pyramid:
    """Square cells, 2^`depth` of them along the longer side. Arrays over them are (..., I, J)."""

    def __init__(self, extent: Extent, depth: int) -> None:
        self.depth, self.side = depth, max(extent) / 2**depth
        counts = [max(math.ceil(length / self.side - 1e-9), 1) for length in extent]
        self.shapes = [
            (-(-counts[0] // 2**level), -(-counts[1] // 2**level)) for level in range(depth + 1)
        ]
        self.shape, self.size = self.shapes[0], counts[0] * counts[1]

    @classmethod
    def with_at_most(cls, extent: Extent, n_cells: float) -> "Pyramid":
        depth = 0
        while cls(extent, depth + 1).size <= n_cells:
            depth += 1
        return cls(extent, depth)

    def cells(self, points: np.ndarray) -> np.ndarray:
        i, j = ((points[:, a] / self.side).astype(np.int64) for a in (0, 1))
        return np.minimum(i, self.shape[0] - 1) * self.shape[1] + np.minimum(j, self.shape[1] - 1)

    def ancestors(self, cells: np.ndarray, level: int) -> np.ndarray:
        """The cell of `level` that holds each of the finest `cells`."""
        i, j = np.divmod(cells, self.shape[1])
        return (i >> level) * self.shapes[level][1] + (j >> level)

    def total(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(cells, values, self.size).reshape(self.shape)

    def taps(self, points: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The four cells, with their weights, that interpolate linearly at each point."""
        along = []
        for axis, size in enumerate(self.shape):
            position = (points[:, axis] / self.side - 0.5).clip(0, size - 1)
            below = position.astype(np.int64)
            part = position - below
            along.append([(below, 1 - part), (np.minimum(below + 1, size - 1), part)])
        return [(i * self.shape[1] + j, u * v) for i, u in along[0] for j, v in along[1]]

    def read(self, fields: np.ndarray, points: np.ndarray) -> np.ndarray:
        """`fields` (..., I, J) at `points`, as (..., S)."""
        stack = by_cell(fields)
        out = np.empty((stack.shape[2], len(points)))
        linear.read(stack, points, self.side, out)
        return out.reshape(*fields.shape[:-2], len(points))

    def estimate(
        self, precision: np.ndarray, weighted: np.ndarray, variances: list[np.ndarray] | float
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Each level's own mean, and its variance were the coarser ones known, finest first.

        Cells are seen with a `precision`, and `weighted` is that times the value. The prior
        `variances` are learned if only a limit is given. The top level, a constant, stays zero.
        """
        evidence, priors = [], []
        for level in range(self.depth):
            prior = (
                variances[level]
                if isinstance(variances, list)
                else _likeliest(precision, weighted, variances)
            )
            kept = 1 / (1 + prior * precision)
            evidence.append((precision, weighted))
            priors.append(prior * kept)
            precision, weighted = coarsen(precision * kept), coarsen(weighted * kept)
        field, means = np.zeros((1, 1)), []
        for (precision, weighted), variance in zip(evidence[::-1], priors[::-1], strict=True):
            field = refine(field, precision.shape)
            means.append(variance * (weighted - precision * field))
            field = field + means[-1]
        return means[::-1], priors

    def combine(self, levels: list[np.ndarray]) -> np.ndarray:
        """The sum of `levels`, finest first, on the finest cells."""
        field = levels[-1] if levels else np.zeros(self.shape)
        for own in levels[-2::-1]:
            field = refine(field, own.shape[-2:]) + own
        return field


def by_cell(fields: np.ndarray) -> np.ndarray:
    """`fields` (..., I, J) as (I, J, F), which the kernels read."""
    stack = fields.reshape(math.prod(fields.shape[:-2]), *fields.shape[-2:])
    return np.require(stack.transpose(1, 2, 0), requirements=["C", "W"])


def coarsen(array: np.ndarray) -> np.ndarray:
    """Sums over blocks of two by two cells."""
    n_rows, n_columns = array.shape[-2:]
    rows = array[..., ::2, :].copy()
    rows[..., : n_rows // 2, :] += array[..., 1::2, :]
    both = rows[..., ::2].copy()
    both[..., : n_columns // 2] += rows[..., 1::2]
    return both


def parents(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """For each cell of `shape`, the value of its parent."""
    return array.repeat(2, axis=-2).repeat(2, axis=-1)[..., : shape[-2], : shape[-1]]


def refine(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`array` interpolated linearly to the centres of its cells' children."""
    for axis in (-2, -1):
        own, other = _nearest_parents(shape[axis])
        array = 0.75 * array.take(own, axis) + 0.25 * array.take(other, axis)
    return array


@functools.cache
def _nearest_parents(size: int) -> tuple[np.ndarray, np.ndarray]:
    child = np.arange(size)
    return child // 2, (child // 2 + 2 * (child % 2) - 1).clip(0, (size - 1) // 2)


def contrasts(precision: np.ndarray, weighted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's value less its siblings', and the precision of that: zero if either is unseen."""
    others = parents(coarsen(precision), precision.shape) - precision
    theirs = parents(coarsen(weighted), precision.shape) - weighted
    seen = (precision > 0) & (others > 1e-6 * precision)
    with np.errstate(divide="ignore", invalid="ignore"):
        difference = np.where(seen, weighted / precision - theirs / others, 0)
        return difference, np.where(seen, precision * others / (precision + others), 0)


def _likeliest(precision: np.ndarray, weighted: np.ndarray, most: float) -> float:
    """The variance between siblings, by restricted maximum likelihood."""
    n_rows, n_columns = precision.shape
    padded = np.zeros((2, n_rows + n_rows % 2, n_columns + n_columns % 2))
    padded[:, :n_rows, :n_columns] = precision, weighted
    by_family = padded.reshape(2, -1, 2, (n_columns + 1) // 2, 2).transpose(0, 2, 4, 1, 3)
    w, s = by_family.reshape(2, 4, -1)
    families = np.flatnonzero((w > 0).sum(axis=0) > 1)
    if not len(families):
        return 0.0
    families = families[:: -(-4 * len(families) // _CELLS_TO_LEARN)]
    w, s = w.take(families, axis=1), s.take(families, axis=1)
    choices = _CHOICES * most
    kept = 1 / (1 + choices[:, None, None] * w)
    total = (w * kept).sum(axis=1)
    shared = np.einsum("kf,ckf->cf", s, kept) ** 2 / total
    misfit = (np.log(total / kept.prod(axis=1)) - shared).sum(axis=1)
    misfit -= choices * (kept.reshape(len(choices), -1) @ (s**2).ravel())
    return float(choices[(misfit + _EVIDENCE * (choices > 0)).argmin()])

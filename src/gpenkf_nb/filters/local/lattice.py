"""A regular grid of nodes over the bounds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

Extent = tuple[float, float]


@dataclass(frozen=True)
class Lattice:
    """Nodes `spacing` apart, over `extent` and `margin` nodes beyond it.

    Points are (S, 2), measured from the low corner of the bounds. With one input dimension, their
    second coordinate and the second `extent` are zero.
    """

    extent: Extent
    spacing: float
    margin: int

    @property
    def flat(self) -> bool:
        return self.extent[1] == 0

    @cached_property
    def shape(self) -> tuple[int, int]:
        rows, columns = (int(side / self.spacing) + 2 * self.margin + 1 for side in self.extent)
        return rows, 1 if self.flat else columns

    def positions(self, points: np.ndarray) -> np.ndarray:
        """Where `points` lie, in nodes."""
        positions = points / self.spacing + self.margin
        if self.flat:
            positions[:, 1] = 0
        return positions

    def taps(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each point, the rows, columns and weights of the nodes that `kernels.cubic` reads."""
        (i, u), (j, v) = map(_stencils, self.positions(points).T, self.shape)
        weights = (u[:, :, None] * v[:, None]).reshape(len(points), -1)
        return i.repeat(j.shape[1], axis=1), np.tile(j, 4), weights


def _stencils(positions: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    if size == 1:
        return np.zeros((len(positions), 1), np.int64), np.ones((len(positions), 1))
    positions = positions.clip(1, size - 2)
    below = np.minimum(positions.astype(np.int64), size - 3)
    t = positions - below
    s = 1 - t
    weights = (
        -t * s * s / 2,
        1 + t * t * (1.5 * t - 2.5),
        1 + s * s * (1.5 * s - 2.5),
        -s * t * t / 2,
    )
    return below[:, None] + np.arange(-1, 3), np.column_stack(weights)

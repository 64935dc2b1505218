"""A regular grid of nodes over the bounds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpenkf_nb.filters.local.kernels.rows import rescale


@dataclass(frozen=True)
class Lattice:
    """Nodes `spacing` apart, over `extent` and `margin` nodes beyond it.

    Points are (S, 2), measured from the low corner of the bounds. With one input dimension, their
    second coordinate and the second `extent` are zero.
    """

    extent: tuple[float, float]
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
        return rescale(points, self.spacing, (self.margin, 0 if self.flat else self.margin))

    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of the nodes along each axis."""
        rows, columns = ((np.arange(size) - self.margin) * self.spacing for size in self.shape)
        return rows, columns

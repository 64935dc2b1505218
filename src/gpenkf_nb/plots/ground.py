"""The part of a cube's cells that is drawn, and the land under it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from gpenkf_nb.cubes.grids import Cells, cell_edges
from gpenkf_nb.plots.colours import SEA
from gpenkf_nb.plots.outlines import Box

_MOST_CELLS = 1_200_000
# Names and outlines go this far beyond the values, in the map's longer side, to fill any screen.
_SURROUNDINGS, _WIDEST_SURROUNDINGS = 0.55, 60_000.0


class Line(NamedTuple):
    """Of a graticule. Its label goes at its first point."""

    label: str
    points: np.ndarray
    is_upright: bool


@dataclass(frozen=True)
class Ground:
    """Its arrays are (y, x) on `cells`, which `window` cuts out of the cube's."""

    cells: Cells
    window: tuple[slice, slice]
    mapped: np.ndarray  # by the last step
    coast: list[np.ndarray] | None = None  # rings round the land. With None, there is no sea
    offshore: str = "This point is in the sea."
    crs: str = ""  # as a PROJ string. A plain plane has none, and so no streets and no scale
    mapped_from: np.ndarray | None = None  # each cell's first step, if not the very first
    weights: np.ndarray | None = None  # of each cell, for the colours and for the whole map
    sea: str = SEA  # the colour of all that is outside the coast
    graticule: Sequence[Line] = ()

    @classmethod
    def around(cls, cells: Cells, mapped: np.ndarray) -> Self:
        """The `mapped` cells and a rim to interpolate from, thinned if they are too many."""
        rows, columns = (_span(mapped, axis, 2) for axis in (1, 0))
        stride = int(np.ceil(np.sqrt(mapped[rows, columns].size / _MOST_CELLS)))
        window = slice(rows.start, rows.stop, stride), slice(columns.start, columns.stop, stride)
        return cls(Cells(cells.x[window[1]], cells.y[window[0]]), window, mapped[window])

    @cached_property
    def shares(self) -> np.ndarray:
        """Of each cell in the whole map."""
        choices = self.mapped * (1 if self.weights is None else self.weights), self.mapped
        weights = next(each for each in (*choices, ~self.mapped) if each.any())
        return weights / weights.sum()

    @cached_property
    def numbers(self) -> np.ndarray:
        """Of the cells that a field has to hold."""
        return np.flatnonzero(
            ndimage.binary_dilation(self.mapped | (self.shares > 0), np.ones((3, 3)))
        )

    def cut(self, values: np.ndarray) -> np.ndarray:
        """From a map on the cube's cells, the values of those `numbers`."""
        return values[self.window].ravel()[self.numbers]

    @cached_property
    def frame(self) -> Box:
        """Round the values."""
        sides = []
        for axis, centres in enumerate(self.cells):
            span = _span(self.mapped, axis, 0)
            low, high = cell_edges(centres)[[span.start, span.stop]]
            if self.coast and self.mapped.any():
                # A coarse cell can reach far out to sea.
                ashore = np.concatenate(self.coast)[:, axis]
                if max(low, ashore.min()) < min(high, ashore.max()):
                    low, high = max(low, ashore.min()), min(high, ashore.max())
            sides += [float(low), float(high)]
        return sides[0], sides[1], sides[2], sides[3]

    @property
    def surroundings(self) -> Box:
        west, east, south, north = self.frame
        longer = max(east - west, north - south)
        half = longer / 2 + min(_SURROUNDINGS * longer, _WIDEST_SURROUNDINGS)
        x, y = (west + east) / 2, (south + north) / 2
        return x - half, x + half, y - half, y + half


def _span(mapped: np.ndarray, across: int, margin: int) -> slice:
    present = np.atleast_1d(mapped.any(across))
    where = np.flatnonzero(present) if present.any() else np.arange(len(present))
    return slice(max(int(where[0]) - margin, 0), min(int(where[-1]) + 1 + margin, len(present)))

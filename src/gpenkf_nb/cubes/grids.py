"""Cells of a regular map grid, and values between their centres."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


class Cells(NamedTuple):
    """The rising x and y of cell centres, in the map's units. Maps on them are (y, x)."""

    x: np.ndarray
    y: np.ndarray

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """West, east, south and north."""
        across, up = cell_edges(self.x), cell_edges(self.y)
        return across[0], across[-1], up[0], up[-1]

    @property
    def side(self) -> float:
        """The longer side of a cell."""
        west, east, south, north = self.extent
        return max((east - west) / len(self.x), (north - south) / len(self.y))

    def cover(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        west, east, south, north = self.extent
        return (x >= west) & (x <= east) & (y >= south) & (y <= north)

    def locate(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row and column of the cell that holds each point, or else of the nearest."""
        row = np.searchsorted(cell_edges(self.y)[1:-1], y, side="right")
        return row, np.searchsorted(cell_edges(self.x)[1:-1], x, side="right")

    def interpolate(self, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """A map at points that broadcast together: bilinear, and flat past the last centres."""
        west, east, across = _bracket(self.x, x)
        south, north, up = _bracket(self.y, y)
        below = values[south, west] * (1 - across) + values[south, east] * across
        above = values[north, west] * (1 - across) + values[north, east] * across
        return below * (1 - up) + above * up


def cell_edges(centres: np.ndarray) -> np.ndarray:
    """The n + 1 edges of n cells. A lone cell has no width that we could know: it gets 1 km."""
    if len(centres) == 1:
        return centres[0] + np.array([-500.0, 500.0])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def cells_with_land(land: "xr.DataArray", x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which of the cells centred on `x` and `y` hold any land, as (y, x) booleans."""
    counts = land.to_numpy()
    for axis, (name, centres) in enumerate([("y", y), ("x", x)]):
        pixels, cells = cell_edges(land[name].to_numpy()), cell_edges(centres)
        first = np.searchsorted(pixels[1:], cells[:-1], side="right")
        stop = np.searchsorted(pixels[:-1], cells[1:], side="left")
        running = np.insert(counts.cumsum(axis, dtype="int32"), 0, 0, axis)
        counts = running.take(stop, axis) - running.take(first, axis)
    return counts > 0


def _bracket(centres: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    position = np.interp(points, centres, np.arange(len(centres)))
    before = position.astype(int)
    return before, np.minimum(before + 1, len(centres) - 1), position - before

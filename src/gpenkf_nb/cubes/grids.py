"""Cells of a regular map grid, and values between their centres."""

import numpy as np
import xarray as xr


def cell_edges(centres: np.ndarray) -> np.ndarray:
    """The n + 1 edges of n cells. A lone cell has no width that we could know: it gets 1 km."""
    if len(centres) == 1:
        return centres[0] + np.array([-500.0, 500.0])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def cell_size(grid: xr.Dataset | xr.DataArray) -> float:
    """The longer side of a cell, in metres."""
    return max(float(np.diff(cell_edges(grid[axis].to_numpy())).max()) for axis in "xy")


def covers(grid: xr.Dataset, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which points lie in one of the grid's cells."""
    across, up = (cell_edges(grid[axis].to_numpy()) for axis in "xy")
    return (x >= across[0]) & (x <= across[-1]) & (y >= up[0]) & (y <= up[-1])


def interpolate(field: xr.DataArray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A (y, x) field at points that broadcast together: bilinear, flat past the last centres."""
    values = field.to_numpy().astype("float64")
    west, east, across = _bracket(field["x"].to_numpy(), x)
    south, north, up = _bracket(field["y"].to_numpy(), y)
    below = values[south, west] * (1 - across) + values[south, east] * across
    above = values[north, west] * (1 - across) + values[north, east] * across
    return below * (1 - up) + above * up


def _bracket(centres: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    position = np.interp(points, centres, np.arange(len(centres)))
    before = position.astype(int)
    return before, np.minimum(before + 1, len(centres) - 1), position - before

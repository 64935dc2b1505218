"""From the user's coordinates to the plane in which the filter works."""

from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.common import validation
from gpenkf_nb.filters.local.lattice import Extent


class Placed(NamedTuple):
    """Points in the plane. If a row may have several, these are each one's row, its share of the
    row's answer, and its chart."""

    points: np.ndarray
    rows: np.ndarray | None = None
    shares: np.ndarray | None = None
    charts: np.ndarray | None = None

    def spread(self, by_row: np.ndarray) -> np.ndarray:
        return by_row if self.rows is None else by_row[self.rows]

    def blend(self, by_point: np.ndarray) -> np.ndarray:
        """(..., points) as (..., rows)."""
        if self.rows is None or not len(self.rows):
            return by_point
        firsts = np.flatnonzero(np.diff(self.rows, prepend=-1))
        return np.add.reduceat(by_point * self.shares, firsts, axis=-1)


class Frame:
    """Coordinates that are already planar. `resolution` is the side of a map cell."""

    name, unit = (
        "planar",
        (1.0, ""),
    )  # the factor to the unit in which lengths are told, and its name
    extent: Extent

    def __init__(self, bounds: np.ndarray, resolution: float) -> None:
        self.bounds, self.resolution = bounds, resolution
        sides = np.ptp(bounds, axis=1).tolist()
        self.extent = sides[0], sides[1] if len(sides) == 2 else 0.0

    def inside(self, X: np.ndarray, *, learning: bool) -> np.ndarray:
        return validation.check_inside(X, self.bounds, learning=learning)

    def place(self, X: np.ndarray, *, learning: bool = False) -> Placed:
        points = np.zeros((len(X), 2))
        for axis, (low, _) in enumerate(self.bounds):
            points[:, axis] = X[:, axis] - low
        return Placed(points)

    def grid(self, axes: list[np.ndarray]) -> np.ndarray:
        """(cells, D). The last cells may overhang the bounds, and are read at the edge."""
        mesh = np.meshgrid(*map(np.minimum, axes, self.bounds[:, 1]), indexing="ij")
        return np.column_stack([axis.ravel() for axis in mesh])

    def axes(self, resolution: float) -> list[np.ndarray]:
        """The centres of cells that cover the bounds."""
        counts = np.ceil(np.ptp(self.bounds, axis=1) / resolution - 1e-9)
        lows = self.bounds[:, 0]
        return [
            low + (np.arange(n) + 0.5) * resolution for low, n in zip(lows, counts, strict=True)
        ]


def bounds_around(X: np.ndarray) -> np.ndarray:
    """With room for later batches."""
    low, high = X.min(axis=0), X.max(axis=0)
    margin = (high - low).max() / 4 or max(np.abs(low).max(), 1.0)
    return np.column_stack([low - margin, high + margin])

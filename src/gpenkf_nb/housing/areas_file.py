"""A user's own areas, for sales on the National Grid."""

from pathlib import Path

import numpy as np
import pyproj
import shapely

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables.shapes import Shapes, read_polygons_file

_NATIONAL_GRID = "EPSG:27700"
_GRID_EXTENT = (-100_000, -100_000, 800_000, 1_400_000)


def read_shapes(path: Path, **choices: str | None) -> Shapes:
    """The `choices` are the file's `layer`, `code_column` and `name_column`."""
    shapes = read_polygons_file(path, pyproj.CRS(_NATIONAL_GRID), **choices)
    extent = shapely.box(*shapely.total_bounds(shapes.polygons))
    if shapes.is_assumed and not shapely.box(*_GRID_EXTENT).contains(extent):
        raise InputError(
            f"The coordinates in {path} are neither degrees nor British National Grid metres, and "
            "the file does not say what they are. Save it again with its coordinate system."
        )
    return shapes


def holding(shapes: Shapes, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """For each polygon, the rows of the National Grid points that are inside it."""
    # Moving the points keeps a long edge where the file's own coordinates put it.
    x, y = pyproj.Transformer.from_crs(_NATIONAL_GRID, shapes.crs, always_xy=True).transform(x, y)
    order = np.argsort(x)
    x, y, inside = x[order], y[order], []
    for polygon in shapes.polygons:
        west, south, east, north = polygon.bounds
        first, stop = np.searchsorted(x, west), np.searchsorted(x, east, side="right")
        near = first + np.flatnonzero((y[first:stop] >= south) & (y[first:stop] <= north))
        shapely.prepare(polygon)
        inside.append(order[near[shapely.intersects_xy(polygon, x[near], y[near])]])
    return inside

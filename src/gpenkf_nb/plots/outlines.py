"""The coast, and the outlines of areas worked out from the points in them."""

from pathlib import Path

import netCDF4
import numpy as np
from contourpy import LineType, contour_generator
from scipy import ndimage

from gpenkf_nb.cubes.grids import Cells

Box = tuple[float, float, float, float]  # west, east, south and north
# Finer pixels would only trace the accidents of where points lie.
_FINEST_PIXEL = 25.0
_MOST_PIXELS_ACROSS = 1_600
_BLUR, _BLUR_REACH = 1.0, 4  # in pixels
_ISLET = 0.2  # of the length of an area's longest ring. A shorter one is round a stray point


def read_coast(land: Path) -> list[np.ndarray]:
    """Closed rings of (x, y) points."""
    # Not through xarray, which takes longer to import than a town takes to draw.
    with netCDF4.Dataset(land) as file:
        file.set_auto_mask(False)
        pixels, ashore = Cells(file["x"][:], file["y"][:]), file["land"][:].astype(bool)
    ashore[[0, -1]] = ashore[:, [0, -1]] = False
    return _contours(pixels, ashore)


class Catchments:
    """A raster over `box` that gives each pixel to the nearest of some points."""

    def __init__(self, x: np.ndarray, y: np.ndarray, box: Box) -> None:
        west, east, south, north = box
        self.side = max(_FINEST_PIXEL, max(east - west, north - south) / _MOST_PIXELS_ACROSS)
        self.pixels = Cells(np.arange(west, east, self.side), np.arange(south, north, self.side))
        points = np.full((len(self.pixels.y), len(self.pixels.x)), -1, "int32")
        points[self._locate(x, y)] = np.arange(len(x))
        rows, columns = ndimage.distance_transform_edt(
            points < 0, return_distances=False, return_indices=True
        )
        self._nearest = points[rows, columns]

    def nearest(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The index of the point nearest to each place, to within a pixel."""
        return self._nearest[self._locate(x, y)]

    def outlines(self, areas: np.ndarray) -> dict[int, list[np.ndarray]]:
        """Rings midway between the points of different `areas`, which count from 0."""
        labels, outlines = areas[self._nearest] + 1, {}
        for area, found in enumerate(ndimage.find_objects(labels)):
            if found:
                rows, columns = (
                    slice(max(each.start - _BLUR_REACH, 0), each.stop + _BLUR_REACH)
                    for each in found
                )
                window = Cells(self.pixels.x[columns], self.pixels.y[rows])
                rings = _contours(window, labels[rows, columns] == area + 1)
                longest = max(map(len, rings), default=0)
                outlines[area] = [ring for ring in rings if len(ring) > _ISLET * longest]
        return outlines

    def _locate(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(
            np.rint((values - centres[0]) / self.side).astype(int).clip(0, len(centres) - 1)
            for values, centres in [(y, self.pixels.y), (x, self.pixels.x)]
        )


def extents(x: np.ndarray, y: np.ndarray, areas: np.ndarray, margin: float) -> np.ndarray:
    """(areas, 9, 2): a closed octagon round the points of each area. They count from 0."""
    angles = np.arange(8) * np.pi / 4
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    reach = np.full((8, areas.max(initial=-1) + 2), -np.inf)  # the last is for points in none
    for side, (across, up) in zip(reach, normals, strict=True):
        np.maximum.at(side, areas, across * x + up * y + margin)
    reach = np.nan_to_num(reach[:, :-1], neginf=0.0)
    # A corner is where a side meets the next.
    sides, both = (np.stack([each, np.roll(each, -1, 0)], axis=1) for each in (normals, reach))
    return np.linalg.solve(sides, both)[[*range(8), 0]].transpose(2, 0, 1)


def _contours(pixels: Cells, inside: np.ndarray) -> list[np.ndarray]:
    """A light blur takes the steps out of the raster's edge."""
    blurred = ndimage.gaussian_filter(inside.astype("float32"), _BLUR, radius=2, mode="nearest")
    contours = contour_generator(z=blurred, line_type=LineType.Separate)
    corner = np.array([pixels.x[0], pixels.y[0]])
    spacing = np.array([pixels.x[1], pixels.y[1]]) - corner
    return [corner + spacing * np.asarray(line) for line in contours.lines(0.5)]

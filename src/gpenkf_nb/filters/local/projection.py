"""Longitude and latitude, laid flat on charts whose unit is a degree of arc.

A region gets one azimuthal equidistant chart. No chart can hold the globe, so that gets six, side
by side in one plane. They overlap: a row near a border is learned in both, and answers are blended.
"""

import functools
import math
from typing import Any

import numpy as np

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.common import validation
from gpenkf_nb.filters.local.frame import Frame, Placed, bounds_around

_WIDEST = 50.0  # degrees from a single chart's centre, where lengths across are 14% too long
_FACES = np.array([(0, 0), (90, 0), (180, 0), (-90, 0), (0, 90), (0, -90)], float)
_LEARNED, _BLENDED = 16.0, 6.0  # how much farther than the nearest a chart's centre may be
_HALF_SIDE, _PITCH = 60.0, 140.0  # of each of the six charts, and between their centres


class Projection(Frame):
    name, unit = "lonlat", (111.2, "km")

    def __init__(self, bounds: np.ndarray, resolution: float) -> None:
        super().__init__(bounds, resolution)
        mesh = np.meshgrid(*(np.linspace(low, high, 201) for low, high in bounds))
        outline = np.column_stack([axis.ravel() for axis in mesh])
        centre = bounds.mean(axis=1)
        if self.extent[0] > 180 and bounds[1].prod() > 0:  # a ring about a pole
            centre[1] = math.copysign(90, centre[1])
        flat = _project(centre, outline)
        if np.hypot(*flat.T).max() <= _WIDEST:
            margin = np.ptp(flat, axis=0).max() / 100
            self.centres, self.shifts = centre[None], margin - flat.min(axis=0, keepdims=True)
            width, height = (np.ptp(flat, axis=0) + 2 * margin).tolist()
            self.extent = width, height
        else:
            self.centres = _FACES
            self.shifts = _HALF_SIDE + _PITCH * np.column_stack(np.divmod(np.arange(6), 2))
            self.extent = 2 * (_HALF_SIDE + _PITCH), 2 * _HALF_SIDE + _PITCH

    def inside(self, X: np.ndarray, *, learning: bool) -> np.ndarray:
        return validation.check_inside(self._unwrapped(X), self.bounds, learning=learning)

    def place(self, X: np.ndarray, *, learning: bool = False) -> Placed:
        X = self._unwrapped(X)
        if len(self.centres) == 1:
            return Placed(_project(self.centres[0], X) + self.shifts[0])
        flat = np.stack([_project(centre, X) for centre in self.centres], axis=1)
        distances = np.nan_to_num(np.hypot(flat[..., 0], flat[..., 1]), nan=180, posinf=180)
        farther = distances - distances.min(axis=1, keepdims=True)
        rows, charts = np.nonzero(farther < (_LEARNED if learning else _BLENDED))
        weights = np.cos(np.pi / 2 * np.minimum(farther[rows, charts] / _BLENDED, 1)) ** 2
        points = flat[rows, charts].clip(-_HALF_SIDE, _HALF_SIDE) + self.shifts[charts]
        return Placed(points, rows, weights / np.bincount(rows, weights)[rows], charts)

    def _unwrapped(self, X: np.ndarray) -> np.ndarray:
        """Rounded, so that both conventions for longitude name the same site."""
        check_degrees(X)
        west = self.bounds[0].mean() - 180
        return np.column_stack([west + np.round((X[:, 0] - west) % 360, 9) % 360, X[:, 1]])


def check_degrees(X: np.ndarray) -> None:
    if X.shape[1] != 2 or (np.abs(X) > (720, 90)).any():
        raise InputError(
            "With coordinates='lonlat', X begins with longitude and then latitude, in degrees. "
            "Check the order of the columns, and leave `coordinates` out for projected ones."
        )


def choose_bounds(bounds: Any, X: np.ndarray) -> np.ndarray:
    """West to east, which may cross 180°, and south to north."""
    check_degrees(X)
    if bounds is None:
        east = np.unique(X[:, 0] % 360)
        west = east[(np.diff(east, append=east[0] + 360).argmax() + 1) % len(east)]
        longitudes = (X[:, 0] - west + 1e-9) % 360 + west - 360 * (west > 180)
        single = not np.ptp(X, axis=0).any()
        chosen = (
            X[:1].T + np.array([-1, 1])
            if single
            else bounds_around(np.column_stack([longitudes, X[:, 1]]))
        )
        chosen[0] = (-180, 180) if np.ptp(chosen[0]) >= 360 else chosen[0]
        chosen[1] = chosen[1].clip(-90, 90)
        return chosen
    try:
        (west, east), latitudes = bounds
        bounds = [(west, east + 360 * (east < west)), latitudes]
    except (TypeError, ValueError):
        bounds = None
    checked = validation.check_bounds(bounds) if bounds else None
    if checked is None or np.ptp(checked[0]) > 360 or np.abs(checked[1]).max() > 90:
        raise InputError("With coordinates='lonlat', bounds are [(west, east), (south, north)].")
    return checked


def _project(centre: np.ndarray, X: np.ndarray) -> np.ndarray:
    return np.column_stack(_projection(*centre.tolist())(X[:, 0], X[:, 1]))


@functools.lru_cache(64)
def _projection(longitude: float, latitude: float) -> Any:
    from pyproj import Proj

    return Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, R=180 / math.pi)

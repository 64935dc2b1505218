"""From the coordinates of a table's map to the metres that its pictures and page are drawn in."""

import math
import warnings

import numpy as np
import pyproj
import shapely
from contourpy import LineType, contour_generator
from matplotlib.ticker import MaxNLocator

from gpenkf_nb.fields.region import Region
from gpenkf_nb.plots.ground import Line
from gpenkf_nb.plots.outlines import Box

_DEGREE = 111_319.49  # metres, on the equator
_PLANE_ACROSS = 100_000  # the page rounds to whole metres, so a plain plane is drawn this large
_WIDEST_WITH_A_SCALE = 60  # degrees of latitude


class PageFrame:
    """`crs` is a PROJ string, or blank where a scale bar would mislead."""

    def __init__(self, region: Region) -> None:
        self._space, system = region.space, region.space.system
        (west, east), (south, north) = region.bounds
        self._origin, self.crs = np.zeros(2), ""
        if system is None:
            self._origin = np.array([west, south])
            self._scale = np.full(2, _PLANE_ACROSS / max(east - west, north - south))
        elif system.is_geographic:
            self._origin[0], middle = (west + east) / 2, (south + north) / 2
            self._scale = _DEGREE * np.array([math.cos(math.radians(middle)), 1])
            if north - south <= _WIDEST_WITH_A_SCALE:
                self.crs = f"+proj=eqc +lat_ts={middle} +lon_0={self._origin[0]} +datum=WGS84"
        else:
            self._scale = np.full(2, system.axis_info[0].unit_conversion_factor)
            with warnings.catch_warnings(action="ignore"):  # that such strings lose detail
                words = (system.to_proj4() or "").split()
            self.crs = " ".join(w for w in words if not w.startswith(("+units", "+to_meter")))

    def along(self, axis: int, values: np.ndarray) -> np.ndarray:
        return (values - self._origin[axis]) * self._scale[axis]

    def to_page(self, on_map: np.ndarray) -> np.ndarray:
        return (on_map - self._origin) * self._scale

    def to_data(self, on_page: np.ndarray) -> np.ndarray:
        points = self._space.to_data(on_page / self._scale + self._origin)
        return np.where(np.isfinite(points), points, np.nan)

    def rings(self, polygon: shapely.Geometry) -> list[np.ndarray]:
        """Outer and inner ones wind opposite ways, so that either rule of filling leaves holes."""
        parts = shapely.orient_polygons(shapely.get_parts(polygon))
        return [self.to_page(shapely.get_coordinates(ring)) for ring in shapely.get_rings(parts)]

    def graticule(self, box: Box) -> list[Line]:
        """Of longitude and latitude, or of a plain plane's own coordinates.

        Each line starts at the south or the west, where its label goes.
        """
        x, y = np.linspace(*box[:2], 60), np.linspace(*box[2:], 60)
        points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2) / self._scale + self._origin
        if (system := self._space.system) and system.is_projected:
            to_degrees = pyproj.Transformer.from_crs(system, system.geodetic_crs, always_xy=True)
            points = np.column_stack(to_degrees.transform(*points.T))
            points[:, 0] -= 360 * np.round((points[:, 0] - points[len(points) // 2, 0]) / 360)
        lines = []
        for axis, values in enumerate(np.ma.masked_invalid(points.T.reshape(2, len(y), len(x)))):
            if system and system.is_projected and np.ma.ptp(values) > 180:
                continue  # meridians meet at a pole
            contours = contour_generator(x, y, values, line_type=LineType.Separate)
            ticks = MaxNLocator(
                6, steps=[1, 2, 3, 5, 6, 10] if np.ma.ptp(values) > 99 and system else [1, 2, 5, 10]
            )
            for value in ticks.tick_values(values.min(), values.max()):
                for line in map(np.asarray, contours.lines(value)):
                    line = line[::-1] if line[0, 1 - axis] > line[-1, 1 - axis] else line
                    lines.append(Line(self._label(axis, value), line, is_upright=not axis))
        return lines

    def _label(self, axis: int, value: float) -> str:
        if not self._space.system:
            return f"{value + 0:,.10g}".replace("-", "−")
        value = value if axis else (value + 180) % 360 - 180
        letter = (
            "" if abs(value) < 1e-9 or abs(value) == 180 else ["WE", "SN"][axis][int(value > 0)]
        )
        return f"{round(abs(value), 6):g}°{letter}"

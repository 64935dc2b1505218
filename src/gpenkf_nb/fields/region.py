"""The projection, bounds and cells that suit a table's places, and how far its maps reach."""

import json
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
from scipy.spatial import KDTree

from gpenkf_nb.cubes.grids import Cells
from gpenkf_nb.errors import InputError
from gpenkf_nb.observations.batches import REGION
from gpenkf_nb.observations.rows import DEGREES
from gpenkf_nb.observations.timeline import round_number

CLIP_IS_FAR = "The polygons of --clip lie far from the data. Check each file's coordinate system."
_EARTH = 6_371_000.0
_BULK, _STRAY_JUMP = 0.9, 4  # places are strays beyond such a jump in distance, past that share
_UTM_WIDTH, _UTM_HEIGHT = 20, 30  # degrees: a zone's lengths are then within about 2%
_POLAR = 60  # degrees of latitude
_LONGEST_REACH = 400_000.0  # metres, unless the places are farther apart
_CELLS_ACROSS = 48, 8, 500  # at least; for each place along a side; and at most
_CELLS_IN_ALL = 1_200_000  # over a run's cubes, which then take under a minute
_ROUND = (1, 1.5, 2, 2.5, 3, 4, 5, 7.5, 10)


@dataclass(frozen=True)
class Space:
    """The table's own coordinate system, and the map's. A plain plane has neither."""

    data_crs: str | None
    crs: str | None
    middle: float = 0.0  # longitudes are taken within 180° of this

    @cached_property
    def in_degrees(self) -> bool:
        return bool(self.data_crs and pyproj.CRS(self.data_crs).is_geographic)

    @cached_property
    def system(self) -> pyproj.CRS | None:
        return pyproj.CRS(self.crs) if self.crs else None

    @property
    def is_graticule(self) -> bool:
        """Whether the map's cells are of longitude and latitude."""
        return bool(self.system and self.system.is_geographic)

    @cached_property
    def metres(self) -> float | None:
        """In a unit of `cartesian`."""
        if not self.data_crs:
            return None
        axis = pyproj.CRS(self.data_crs).axis_info[0]
        return 1.0 if self.in_degrees else axis.unit_conversion_factor

    def narrowing(self, y: np.ndarray) -> np.ndarray:
        """The area of a cell at each of the map's `y`, but for a constant."""
        return np.cos(np.radians(y)) if self.is_graticule else np.ones(len(y))

    def unwrapped(self, points: np.ndarray) -> np.ndarray:
        """The table's points, with any longitudes about the `middle`."""
        return _about(self.middle, points) if self.in_degrees else points

    def to_map(self, points: np.ndarray) -> np.ndarray:
        points = _transformed(points, self.data_crs, self.crs)
        return _about(self.middle, points) if self.is_graticule else points

    def to_data(self, points: np.ndarray) -> np.ndarray:
        return _transformed(points, self.crs, self.data_crs)

    def cartesian(self, points: np.ndarray) -> np.ndarray:
        """From the table's coordinates to some in which distances are straight lines."""
        if not self.in_degrees:
            return points
        east, north = np.radians(points).T
        ring = np.cos(north)
        return _EARTH * np.column_stack([ring * np.cos(east), ring * np.sin(east), np.sin(north)])

    def nearest(self, places: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The distance from each of the table's `points` to the nearest of its `places`."""
        return KDTree(self.cartesian(places)).query(self.cartesian(points))[0]

    def distance(self, length: float) -> str:
        """Of `cartesian`, for a reader."""
        if self.metres is None:
            return f"{length:,.6g}"
        metres = float(f"{length * self.metres:.3g}")
        return f"{metres:,g} m" if metres < 1000 else f"{metres / 1000:,g} km"


@dataclass(frozen=True)
class Region:
    space: Space
    bounds: list[list[float]]  # of the map, in its own coordinates
    resolution: float
    limits: list[list[float]]  # of the filter, in the table's coordinates
    reach: float  # from a place to the last cell with a value

    @classmethod
    def read(cls, batches_dir: Path) -> "Region":
        said = json.loads((batches_dir / REGION).read_bytes())
        del said["described"]
        return cls(**said | {"space": Space(*said["space"])})

    def as_json(self) -> dict[str, Any]:
        space = [self.space.data_crs, self.space.crs, self.space.middle]
        return vars(self) | {"space": space}

    @property
    def cells(self) -> Cells:
        side = self.resolution
        counts = np.rint(np.ptp(self.bounds, axis=1) / side)
        return Cells(*(self.bounds[n][0] + side * (np.arange(counts[n]) + 0.5) for n in (0, 1)))

    @property
    def cell_size(self) -> str:
        if (system := self.space.system) is None:
            return f"{self.resolution:,.10g}"
        unit = system.axis_info[0].unit_name
        return f"{self.resolution:,.10g}" + {"degree": "°", "metre": " m"}.get(unit, f" {unit}")

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Whether the filter takes these of the table's points."""
        return _within(self.space.unwrapped(points), self.limits)

    def describe(self) -> str:
        cells, space = self.cells, self.space
        system = f" in {space.system.name} (--projection)" if space.system else ""
        return (
            f"Map: {len(cells.x)} by {len(cells.y)} cells of {self.cell_size} (--resolution)"
            f"{system}, blank beyond {space.distance(self.reach)} from the data (--reach, --clip)."
        )


def choose_space(places: np.ndarray, data_crs: str | None, wanted: str | None) -> Space:
    """Projected places keep their system. Degrees get a UTM zone if one will do."""
    if wanted and not data_crs:
        raise InputError("--projection needs the table's own coordinate system. Give --crs too.")
    if not Space(data_crs, None).in_degrees:
        return Space(data_crs, wanted or data_crs)
    east = np.unique(places[:, 0] % 360)
    gaps = np.diff(east, append=east[0] + 360)
    width = 360 - gaps.max()
    middle = (east[gaps.argmax()] - width / 2 + 180) % 360 - 180
    south, north = places[:, 1].min(), places[:, 1].max()
    if wanted:
        crs = wanted
    elif width <= _UTM_WIDTH and north - south <= _UTM_HEIGHT and max(north, -south) < 80:
        crs = f"EPSG:{(32601 if south + north >= 0 else 32701) + int((middle + 180) // 6)}"
    else:
        crs = "EPSG:3995" if south > _POLAR else "EPSG:3031" if north < -_POLAR else DEGREES
    middle = 0.0 if width > 330 else 10.0 * round(middle / 10)
    # A map across 180° runs past it to the east, as oceanographers have it.
    return Space(data_crs, crs, middle + 360 * bool(middle - width / 2 < -180))


def choose_region(
    places: np.ndarray, data_crs: str | None, wishes: dict[str, Any], n_cubes: int, clip: Any = None
) -> Region:
    """`places` are distinct. `wishes` may give bounds, resolution, projection and reach.

    `clip` takes a `Space` to the west, south, east and north of the polygons on its map.
    """
    bounds = wishes.get("bounds")
    bounds = bounds if isinstance(bounds, list) else None
    space = Space(data_crs, None, float(np.mean(bounds[0])) if bounds else 0.0)
    places = space.unwrapped(places)
    places = places[_within(places, bounds) if bounds else _is_in_bulk(space.cartesian(places))]
    if len(places) < 2:
        raise InputError(
            f"The bounds {bounds} hold under two of the table's places. Give west, east, south and "
            "north in the table's own coordinates."
            if bounds
            else "All the rows are at one place, and a map needs two. Check --x and --y."
        )
    space = choose_space(places, data_crs, wishes.get("projection"))
    if bounds and space.in_degrees:
        space = Space(data_crs, space.crs, float(np.mean(bounds[0])))
    places = space.unwrapped(places)
    points = space.cartesian(places)
    side = float(np.ptp(points, axis=0).max())
    reach = wishes.get("reach") or _reach(points, side, space.metres)

    box = _box(space.to_map(_outline(bounds) if bounds else places))
    if not np.isfinite(box).all():
        raise InputError(f"{space.crs} cannot show these places. Choose another --projection.")
    longer = float(np.ptp(box, axis=1).max())
    margin = 0.0 if bounds else longer * min(reach / side, 1 if clip else 1 / 12)
    box += [-margin, margin]
    if clip:
        around = np.reshape(clip(space), (2, 2)).T
        box = np.column_stack([np.maximum(box, around)[:, 0], np.minimum(box, around)[:, 1]])
        if (box[:, 0] >= box[:, 1]).any():
            raise InputError(CLIP_IS_FAR)
    resolution = wishes.get("resolution")
    if resolution in (None, "auto"):
        resolution = _resolution(np.ptp(box, axis=1), len(places), n_cubes)
    step = resolution * (1 if bounds or clip else 2)
    box = _outward(box, step, space.middle if space.is_graticule else None)
    box[:, 1] = np.maximum(box[:, 1], box[:, 0] + 2 * resolution)
    return Region(space, box.tolist(), float(resolution), bounds or _limits(places, space), reach)


def _transformed(points: np.ndarray, source: str | None, target: str | None) -> np.ndarray:
    if source == target:
        return points
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(*points.T))


def _about(middle: float, points: np.ndarray) -> np.ndarray:
    turns = np.round((points[:, 0] - middle) / 360)
    return np.column_stack([points[:, 0] - 360 * turns, points[:, 1]])


def _within(points: np.ndarray, bounds: Any) -> np.ndarray:
    low, high = np.transpose(bounds)
    return ((points >= low) & (points <= high)).all(axis=1)


def _box(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points.min(axis=0), points.max(axis=0)])


def _outline(bounds: list[list[float]]) -> np.ndarray:
    axes = (np.linspace(low, high, 21) for low, high in bounds)
    return np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)


def _is_in_bulk(points: np.ndarray) -> np.ndarray:
    """False for a few far from the rest, as when a place is given as 0, 0."""
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    outer = np.sort(distances)[max(math.ceil(_BULK * len(points)) - 1, 0) :]
    jumps = np.flatnonzero(outer[1:] > _STRAY_JUMP * outer[:-1])
    return distances <= outer[jumps[0] if len(jumps) else -1]


def _reach(points: np.ndarray, side: float, metres: float | None) -> float:
    """Far enough to fill the gaps between most places, and holes such as a cloud leaves."""
    spacings = KDTree(points).query(points[:: len(points) // 5000 + 1], [min(4, len(points))])[0]
    holes = min(side / 10, _LONGEST_REACH / metres if metres else np.inf)
    return round_number(max(min(float(np.quantile(spacings, 0.9)), side / 2), holes), _ROUND)


def _resolution(sides: np.ndarray, n_places: int, n_cubes: int) -> float:
    fewest, each, most = _CELLS_ACROSS
    wanted = sides.max() / np.clip(each * math.sqrt(n_places), fewest, most)
    return round_number(max(wanted, math.sqrt(sides.prod() * n_cubes / _CELLS_IN_ALL)), _ROUND)


def _outward(box: np.ndarray, step: float, middle: float | None) -> np.ndarray:
    """Widened to multiples of `step`. With a `middle` longitude, it is kept on the globe."""
    steps = np.column_stack([np.floor(box[:, 0] / step + 1e-9), np.ceil(box[:, 1] / step - 1e-9)])
    box = np.round(step * steps, 10)
    if middle is not None:
        globe = np.array([[middle - 180, middle + 180], [-90, 90]])
        box = box.clip(globe[:, :1], globe[:, 1:])
    return box


def _limits(places: np.ndarray, space: Space) -> list[list[float]]:
    """As the library chooses them, but rounded, so that a new place seldom moves them."""
    box = _box(places)
    longer = float(np.ptp(box, axis=1).max())
    box += [-longer / 4, longer / 4]
    middle = space.middle if space.in_degrees else None
    return _outward(box, round_number(longer / 100), middle).tolist()

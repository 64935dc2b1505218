"""A user's polygons on a table's map."""

import json
from pathlib import Path

import numpy as np
import pyproj
import shapely

from gpenkf_nb.atomic import write_json
from gpenkf_nb.errors import InputError
from gpenkf_nb.fields.region import CLIP_IS_FAR, Region, Space
from gpenkf_nb.tables.shapes import Shapes

OUTLINE = "outline.json"  # among a run's batches
_PIECES = 200  # along the polygons' longer side, so that a straight edge bends with the projection


def on_map(shapes: Shapes, space: Space) -> np.ndarray:
    if not (shapes.crs and space.system):
        return shapes.polygons
    west, south, east, north = shapely.total_bounds(shapes.polygons)
    polygons = shapely.segmentize(shapes.polygons, max(east - west, north - south) / _PIECES)
    transformer = pyproj.Transformer.from_crs(shapes.crs, space.system, always_xy=True)
    polygons = shapely.transform(polygons, transformer.transform, interleaved=False)
    polygons[~np.isfinite(shapely.bounds(polygons)).all(axis=1)] = shapely.Polygon()
    polygons = shapely.make_valid(polygons, method="structure", keep_collapsed=False)
    if not space.is_graticule:
        return polygons
    # The map may cut the globe elsewhere than the file does.
    globe = shapely.box(space.middle - 180, -90, space.middle + 180, 90)
    turns = [
        shapely.transform(polygons, lambda xy, by=by: xy + np.array([by, 0]))
        for by in (-360, 0, 360)
    ]
    return shapely.union_all(shapely.intersection(turns, globe), axis=0)


def extent_on(shapes: Shapes, space: Space) -> np.ndarray:
    return shapely.total_bounds(on_map(shapes, space))


def areas_on(shapes: Shapes, space: Space) -> dict[tuple[str, str], shapely.Geometry]:
    """By code and name. Polygons with one code are parts of one area."""
    polygons, codes = on_map(shapes, space), np.array(shapes.codes)
    names = dict(zip(shapes.codes[::-1], shapes.names[::-1], strict=True))
    return {
        (code, names[code]): shapely.union_all(polygons[codes == code])
        for code in dict.fromkeys(shapes.codes)
    }


def write(shapes: Shapes, region: Region, batches_dir: Path) -> None:
    """Keep those that touch the map."""
    sheet = shapely.box(*np.transpose(region.bounds).ravel())
    areas = areas_on(shapes, region.space).items()
    kept = [[name, area.wkb_hex] for (_, name), area in areas if area.intersects(sheet)]
    if not kept:
        raise InputError(CLIP_IS_FAR)
    write_json(batches_dir / OUTLINE, kept)


def read(batches_dir: Path) -> list[tuple[str, shapely.Geometry]]:
    """The names and polygons of `--clip`, or none."""
    path = batches_dir / OUTLINE
    areas = json.loads(path.read_bytes()) if path.exists() else []
    return [(name, shapely.from_wkb(text)) for name, text in areas]

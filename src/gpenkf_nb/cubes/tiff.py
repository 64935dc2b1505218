"""Writing maps as the bands of a GeoTIFF, with the tags from which GDAL takes their description."""

from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np
import pyproj
import tifffile

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.cubes.grids import Cells

# Not NaN, which some GIS programs draw as a value.
NODATA = -9999.0
_PIXEL_SCALE, _TIE_POINT, _GEO_KEYS, _GEO_TEXT = 33550, 33922, 34735, 34737
_GDAL_METADATA, _GDAL_NODATA = 42112, 42113
_MODEL, _PIXEL_IS_AREA, _GEOGRAPHIC_CRS, _PROJECTED_CRS, _CITATION = 1024, 1025, 2048, 3072, 3073
_USER_DEFINED = 32767


def write_geotiff(
    out: Path,
    cells: Cells,
    bands: dict[str, np.ndarray],
    *,
    crs: pyproj.CRS | None,
    units: list[str],
    description: str,
    tags: dict[str, str],
) -> None:
    """`bands` are (y, x) from the south, and NaN where blank. Each has its `units`."""
    west, east, south, north = cells.extent
    values = np.nan_to_num([band[::-1] for band in bands.values()], nan=NODATA).astype("float32")
    scale = (east - west) / len(cells.x), (north - south) / len(cells.y), 0
    with atomic_path(out) as draft:
        tifffile.imwrite(
            draft,
            values,
            photometric="minisblack",
            planarconfig="separate" if len(bands) > 1 else None,
            tile=(256, 256),
            compression="zlib",
            description=description.encode(),
            software=False,
            metadata=None,
            extratags=[
                (_PIXEL_SCALE, "d", 3, scale, True),
                (_TIE_POINT, "d", 6, (0, 0, 0, west, north, 0), True),
                *_system_tags(crs),
                (_GDAL_METADATA, "s", 0, _gdal_metadata(list(bands), units, tags), True),
                (_GDAL_NODATA, "s", 0, f"{NODATA:g}", True),
            ],
        )


def _system_tags(crs: pyproj.CRS | None) -> list[tuple]:
    """A system with no EPSG code is spelt out as ArcGIS does, which GDAL reads too."""
    if crs is None:
        return []
    keys, texts = [(_PIXEL_IS_AREA, 0, 1, 1)], []
    if code := crs.to_epsg():
        model, key = (2, _GEOGRAPHIC_CRS) if crs.is_geographic else (1, _PROJECTED_CRS)
        keys += [(_MODEL, 0, 1, model), (key, 0, 1, code)]
    else:
        text = f"ESRI PE String = {crs.to_wkt('WKT1_ESRI')}|".encode()
        keys += [(_MODEL, 0, 1, _USER_DEFINED), (_CITATION, _GEO_TEXT, len(text), 0)]
        texts.append((_GEO_TEXT, "s", 0, text, True))
    directory = np.ravel([(1, 1, 0, len(keys)), *sorted(keys)]).tolist()
    return [(_GEO_KEYS, "H", len(directory), directory, True), *texts]


def _gdal_metadata(bands: list[str], units: list[str], tags: dict[str, str]) -> bytes:
    root = ElementTree.Element("GDALMetadata")

    def add(text: str, **attributes: str) -> None:
        # GDAL undoes XML's escapes twice.
        ElementTree.SubElement(root, "Item", attributes).text = escape(text)

    for name, text in tags.items():
        add(text, name=name)
    for number, band in enumerate(bands):
        add(band, name="DESCRIPTION", sample=str(number), role="description")
        add(units[number], name="UNITTYPE", sample=str(number), role="unittype")
    return ElementTree.tostring(root, encoding="unicode").encode()

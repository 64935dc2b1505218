"""Writing maps as the bands of a GeoTIFF, with the tags from which GDAL takes their description."""

from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np
import tifffile

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.cubes.grids import Cells

# Not NaN, which some GIS programs draw as a value.
NODATA = -9999.0
_PIXEL_SCALE, _TIE_POINT, _GEO_KEYS = 33550, 33922, 34735
_GDAL_METADATA, _GDAL_NODATA = 42112, 42113
_MODEL_IS_PROJECTED, _PIXEL_IS_AREA, _PROJECTED_CRS = (1024, 0, 1, 1), (1025, 0, 1, 1), (3072, 0, 1)


def write_geotiff(
    out: Path,
    cells: Cells,
    bands: dict[str, np.ndarray],
    *,
    epsg: int,
    units: str,
    description: str,
    tags: dict[str, str],
) -> None:
    """`bands` are (y, x) from the south, and NaN where blank. `epsg` names a projected system."""
    west, east, south, north = cells.extent
    values = np.nan_to_num([band[::-1] for band in bands.values()], nan=NODATA).astype("float32")
    scale = (east - west) / len(cells.x), (north - south) / len(cells.y), 0
    keys = (1, 1, 0, 3, *_MODEL_IS_PROJECTED, *_PIXEL_IS_AREA, *_PROJECTED_CRS, epsg)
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
                (_GEO_KEYS, "H", len(keys), keys, True),
                (_GDAL_METADATA, "s", 0, _gdal_metadata(list(bands), units, tags), True),
                (_GDAL_NODATA, "s", 0, f"{NODATA:g}", True),
            ],
        )


def _gdal_metadata(bands: list[str], units: str, tags: dict[str, str]) -> bytes:
    root = ElementTree.Element("GDALMetadata")

    def add(text: str, **attributes: str) -> None:
        # GDAL undoes XML's escapes twice.
        ElementTree.SubElement(root, "Item", attributes).text = escape(text)

    for name, text in tags.items():
        add(text, name=name)
    for number, band in enumerate(bands):
        add(band, name="DESCRIPTION", sample=str(number), role="description")
        add(units, name="UNITTYPE", sample=str(number), role="unittype")
    return ElementTree.tostring(root, encoding="unicode").encode()

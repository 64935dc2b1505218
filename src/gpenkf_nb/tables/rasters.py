"""A raster's values at points: from a GeoTIFF, a NetCDF grid or an ESRI ASCII grid."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyproj
from scipy import ndimage

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables.typed_files import cf_crs

_FORMATS = "Give a GeoTIFF, a NetCDF grid or an ESRI ASCII grid."
_USER_DEFINED, _PIXEL_IS_POINT, _GDAL_NODATA = 32767, 2, 42113


class Raster(NamedTuple):
    """`values` are (y, x), and NaN where blank. `x` and `y` are evenly spaced cell centres."""

    values: np.ndarray
    x: np.ndarray
    y: np.ndarray
    crs: pyproj.CRS | None

    def at(self, x: np.ndarray, y: np.ndarray, crs: pyproj.CRS | None) -> np.ndarray:
        """Bilinear among the cells that have values, and NaN where the point's own has none.

        If either side has no CRS, they are taken to share one.
        """
        if crs and self.crs:
            x, y = pyproj.Transformer.from_crs(crs, self.crs, always_xy=True).transform(x, y)
        if (system := self.crs or crs) and system.is_geographic:
            west = self.x.mean() - 180
            x = west + (x - west) % 360
        at = np.array(
            [(y - self.y[0]) / np.diff(self.y[:2]), (x - self.x[0]) / np.diff(self.x[:2])]
        )
        inside = ((at >= -0.5) & (at <= np.array(self.values.shape)[:, None] - 0.5)).all(axis=0)
        at, known = np.where(inside, at, 0), np.isfinite(self.values)
        sums, shares = (
            ndimage.map_coordinates(each, at, float, order=1, mode="nearest")
            for each in (np.where(known, self.values, 0), known.view("u1"))
        )
        inside &= ndimage.map_coordinates(known, at, order=0, mode="nearest")
        return np.divide(sums, shares, out=np.full(len(sums), np.nan), where=inside)


def read_raster(path: Path) -> Raster:
    with path.open("rb") as file:
        head = file.read(8)
    readers = {
        (b"II", b"MM"): _geotiff,
        (b"CDF", b"\x89HDF"): _netcdf,
        (b"ncols", b"NCOLS"): _ascii,
    }
    reader = next((each for starts, each in readers.items() if head.startswith(starts)), None)
    if reader is None:
        raise InputError(f"{path.name} is not a raster. {_FORMATS}")
    try:
        raster = reader(path)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, IndexError, RuntimeError) as error:
        raise InputError(f"{path.name} is damaged or cut short ({error}). {_FORMATS}") from None
    if min(raster.values.shape) < 2:
        raise InputError(f"{path.name} is one cell wide. Give a raster that covers the map.")
    return raster


def _geotiff(path: Path) -> Raster:
    import tifffile

    with tifffile.TiffFile(path) as file:
        page, keys = file.pages.first, file.geotiff_metadata or {}
        try:
            values = page.asarray()
        except (ValueError, ImportError):  # LZW and predictors, which Pillow has built in
            from PIL import Image

            with Image.open(path) as image:
                values = np.asarray(image)
        if values.ndim > 2:
            values = values.take(0, axis=page.axes.index("S"))
        nodata = page.tags.valueof(_GDAL_NODATA)
    if "ModelPixelScale" in keys and "ModelTiepoint" in keys:
        (across, down, _), (i, j, _, west, north, _) = (
            keys["ModelPixelScale"],
            keys["ModelTiepoint"],
        )
        west, north, up = west - i * across, north + j * down, -down
    else:
        matrix = np.reshape(keys.get("ModelTransformation", np.ones(16)), (4, 4))
        if matrix[0, 1] or matrix[1, 0]:
            raise InputError(
                f"{path.name} is not placed on a map, or is rotated. Save it north-up with a "
                "coordinate system, for example with gdalwarp."
            )
        across, up, west, north = matrix[0, 0], matrix[1, 1], matrix[0, 3], matrix[1, 3]
    half = 0.0 if keys.get("GTRasterTypeGeoKey") == _PIXEL_IS_POINT else 0.5
    code = int(keys.get("ProjectedCSTypeGeoKey") or keys.get("GeographicTypeGeoKey") or 0)
    if code == _USER_DEFINED:
        raise InputError(
            f"The coordinate system of {path.name} has no EPSG code. Reproject it to one that "
            "has, for example with gdalwarp."
        )
    blank = values == np.array(float(nodata or "nan")).astype(np.result_type(values, "float32"))
    return Raster(
        np.where(blank, np.nan, values).astype("float32"),
        west + across * (np.arange(values.shape[1]) + half),
        north + up * (np.arange(values.shape[0]) + half),
        pyproj.CRS.from_epsg(code) if code else None,
    )


def _netcdf(path: Path) -> Raster:
    import xarray as xr

    with xr.open_dataset(path, engine="netcdf4") as data:
        grids = [each.squeeze() for each in data.data_vars.values()]
        grids = [grid for grid in grids if grid.ndim == 2 and set(grid.dims) <= set(grid.coords)]
        if len(grids) != 1:
            raise InputError(
                f"{path.name} holds {len(grids)} grids. Save the one you want as its own file."
            )
        y, x = sorted(grids[0].dims, key=lambda name: bool(re.match("x|lon|east", str(name), re.I)))
        crs = cf_crs(data, grids[0]) or ("EPSG:4326" if str(x).lower()[:3] == "lon" else None)
        values = grids[0].transpose(y, x).to_numpy().astype("float32")
        return Raster(values, data[x].values, data[y].values, pyproj.CRS(crs) if crs else None)


def _ascii(path: Path) -> Raster:
    words = path.read_text("ascii").lower().split()
    count = next(i for i in range(0, len(words), 2) if not words[i][0].isalpha())
    header = dict(zip(words[:count:2], map(float, words[1:count:2]), strict=True))
    values = np.array(words[count:], float).reshape(int(header["nrows"]), -1)[::-1]
    x, y = (
        header.get(f"{axis}llcenter", header.get(f"{axis}llcorner", 0) + header["cellsize"] / 2)
        + header["cellsize"] * np.arange(size)
        for axis, size in zip("xy", values.shape[::-1], strict=True)
    )
    return Raster(np.where(values == header.get("nodata_value"), np.nan, values), x, y, None)

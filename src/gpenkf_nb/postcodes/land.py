"""The land of England and Wales, worked out from where the postcodes are."""

from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import xarray as xr
from scipy import ndimage
from scipy.spatial import KDTree

from gpenkf_nb.atomic import atomic_path

# (low, high) eastings, then northings, in metres: from Scilly to Lowestoft and Berwick.
ENGLAND_AND_WALES = ((80_000.0, 660_000.0), (0.0, 660_000.0))

_PIXEL = 500.0
# Beyond the bounds, so that the sea can flow round the coast and Scotland can close the border.
_MARGIN = 30_000.0
# The sea is wherever a disc of this radius can roll in from outside without touching a postcode.
# The smallest clears the Solent yet stays off the moors. Sparser postcodes need a larger one.
_SMALLEST_DISC, _LARGEST_DISC = 1_200.0, 15_000.0
# Land reaches this share of the radius beyond the outermost postcodes.
_SHORE = 0.55


def write_land(postcode_table: Path, out: Path) -> None:
    """Write a 500 m raster that is 1 on the land of England and Wales."""
    x, y = (
        np.arange(low - _MARGIN + _PIXEL / 2, high + _MARGIN, _PIXEL)
        for low, high in ENGLAND_AND_WALES
    )
    ours, others = _occupied_pixels(postcode_table, x, y)
    raster = xr.DataArray(
        _land(ours, others).astype("int8"),
        coords={"y": y, "x": x},
        attrs={"long_name": "land of England and Wales, on the British National Grid"},
        name="land",
    )
    with atomic_path(out) as draft:
        raster.to_netcdf(draft, engine="netcdf4", encoding={"land": {"zlib": True}})


def read_land(path: Path) -> xr.DataArray:
    return xr.load_dataarray(path, engine="netcdf4").astype(bool)


def _occupied_pixels(table: Path, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pixels with a postcode of England or Wales, and pixels with any other postcode."""
    postcodes = pq.read_table(table, columns=["x", "y", "england_wales"], use_threads=False)
    column = np.rint((postcodes["x"].to_numpy() - x[0]) / _PIXEL).astype(int)
    row = np.rint((postcodes["y"].to_numpy() - y[0]) / _PIXEL).astype(int)
    country = postcodes["england_wales"].to_numpy().astype(int)
    inside = (column >= 0) & (column < len(x)) & (row >= 0) & (row < len(y))
    occupied = np.zeros((2, len(y), len(x)), dtype=bool)
    occupied[country[inside], row[inside], column[inside]] = True
    return occupied[1], occupied[0]


def _land(ours: np.ndarray, others: np.ndarray) -> np.ndarray:
    if not ours.any():
        return ours
    disc = _disc_radius(ours)
    to_ours = _distance_to(ours)
    to_others = _distance_to(others) if others.any() else np.inf
    # Holes are filled before the shore is drawn back, so that an empty moor stays land.
    reach = ndimage.binary_fill_holes(np.minimum(to_ours, to_others) <= disc)
    land = _distance_to(~reach) > disc * (1 - _SHORE)
    return ndimage.binary_fill_holes((land & (to_ours <= to_others)) | ours)


def _disc_radius(occupied: np.ndarray) -> float:
    places = np.argwhere(occupied) * _PIXEL
    gaps = KDTree(places).query(places, k=2)[0][:, 1]
    wide_gap = np.quantile(gaps, 0.9, method="lower")
    return float(np.clip(1.6 * wide_gap, _SMALLEST_DISC, _LARGEST_DISC))


def _distance_to(pixels: np.ndarray) -> np.ndarray:
    return ndimage.distance_transform_edt(~pixels, sampling=_PIXEL)

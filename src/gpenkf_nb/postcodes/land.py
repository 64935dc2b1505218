"""The land of England and Wales, worked out from where the postcodes are."""

from pathlib import Path
from typing import TYPE_CHECKING

import netCDF4
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import scipy  # which loads each of its parts on first use

from gpenkf_nb.atomic import atomic_path

if TYPE_CHECKING:
    import xarray as xr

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
_GAPS_MEASURED = 20_000  # plenty for one quantile


def write_land(postcode_table: Path, out: Path) -> None:
    """Write a 500 m raster that is 1 on the land of England and Wales."""
    x, y = (
        np.arange(low - _MARGIN + _PIXEL / 2, high + _MARGIN, _PIXEL)
        for low, high in ENGLAND_AND_WALES
    )
    ours, others = _occupied_pixels(postcode_table, x, y)
    # What reading the postcodes has freed would otherwise stay with the process, under the rasters.
    for pool in (pa.default_memory_pool(), pa.system_memory_pool()):
        pool.release_unused()
    land = _land(ours, others)
    # Not through xarray, whose first write spends a second on importing Dask.
    with atomic_path(out) as draft, netCDF4.Dataset(draft, "w") as file:
        for name, axis in {"y": y, "x": x}.items():
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", (name,))[:] = axis
        raster = file.createVariable("land", "i1", ("y", "x"), zlib=True)
        raster.long_name = "land of England and Wales, on the British National Grid"
        raster[:] = land


def read_land(path: Path) -> "xr.DataArray":
    import xarray as xr

    return xr.load_dataarray(path, engine="netcdf4").astype(bool)


def _occupied_pixels(table: Path, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pixels with a postcode of England or Wales, and pixels with any other postcode."""
    occupied = np.zeros((2, len(y), len(x)), dtype=bool)
    with pq.ParquetFile(table) as file:
        for batch in file.iter_batches(columns=["x", "y", "england_wales"], use_threads=False):
            column = np.rint((batch["x"].to_numpy() - x[0]) / _PIXEL).astype(int)
            row = np.rint((batch["y"].to_numpy() - y[0]) / _PIXEL).astype(int)
            country = np.array(batch["england_wales"], int)
            inside = (column >= 0) & (column < len(x)) & (row >= 0) & (row < len(y))
            occupied[country[inside], row[inside], column[inside]] = True
    return occupied[1], occupied[0]


def _land(ours: np.ndarray, others: np.ndarray) -> np.ndarray:
    if not ours.any():
        return ours
    disc = _disc_radius(ours)
    to_ours = _distance_to(ours)
    to_others = _distance_to(others) if others.any() else np.inf
    # Holes are filled before the shore is drawn back, so that an empty moor stays land.
    reach = _filled(np.minimum(to_ours, to_others) <= disc)
    land = _distance_to(~reach) > disc * (1 - _SHORE)
    return _filled((land & (to_ours <= to_others)) | ours)


def _filled(pixels: np.ndarray) -> np.ndarray:
    """Without holes. Labelling is several times faster than SciPy's own filling."""
    gaps, _ = scipy.ndimage.label(~np.pad(pixels, 1))
    return gaps[1:-1, 1:-1] != gaps[0, 0]


def _disc_radius(occupied: np.ndarray) -> float:
    places = np.argwhere(occupied) * _PIXEL
    tree = scipy.spatial.KDTree(places, balanced_tree=False)
    gaps = tree.query(places[:: len(places) // _GAPS_MEASURED + 1], k=2)[0][:, 1]
    wide_gap = np.quantile(gaps, 0.9, method="lower")
    return float(np.clip(1.6 * wide_gap, _SMALLEST_DISC, _LARGEST_DISC))


def _distance_to(pixels: np.ndarray) -> np.ndarray:
    """From the nearest pixels, as SciPy's own distances take three times the memory."""
    nearest = scipy.ndimage.distance_transform_edt(
        ~pixels, return_distances=False, return_indices=True
    )
    nearest[0] -= np.arange(pixels.shape[0])[:, None]
    nearest[1] -= np.arange(pixels.shape[1])
    nearest *= nearest
    return _PIXEL * np.sqrt(nearest[0] + nearest[1], dtype=np.float32)

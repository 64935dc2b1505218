"""One map of a run as a GeoTIFF: north up, in pounds, and blank where there is no price."""

from pathlib import Path

import numpy as np
from rasterio.io import MemoryFile
from rasterio.transform import Affine

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.cubes.grids import Cells
from gpenkf_nb.cubes.reading import Z95, Cube, Step, open_cube
from gpenkf_nb.errors import InputError
from gpenkf_nb.housing import homes
from gpenkf_nb.housing.estimates import TypeMap, priced_types, require_type, type_map
from gpenkf_nb.housing.finished import finished_runs
from gpenkf_nb.plots.titles import describe_period, with_article

# Not NaN, which some GIS programs draw as a value.
NODATA = -9999.0


def export_command(
    directory: Path, out: Path, when: str | None, home_type: str | None, run: str | None
) -> str:
    """Write `out`, and return what to tell the user."""
    if out.suffix.lower() not in (".tif", ".tiff") or out.is_dir():
        raise InputError(f"The export is a GeoTIFF, so give a file ending in .tif, not {out}.")
    letter = homes.type_letter(home_type)
    day = None if when is None else homes.parse_day(when)
    runs = require_type(finished_runs(directory, run)[1], letter)
    chosen = next((each for each in runs if day is None or each.cube.by_period), runs[0])
    with open_cube(chosen.surface) as cube:
        step = cube.step(-1 if day is None else cube.position_of(day))
    if letter and letter not in (cube.types[0], *priced_types(cube, step)):
        raise InputError(
            f"By {step.dates}, too few homes of type {homes.list_types(letter)} had been sold to "
            "price them. Give a later date."
        )
    prices, priced = type_map(cube, step, letter), step.mask & cube.land
    tags, bands = _tags(cube, step, prices.home), _bands(prices, step)
    _write(out, cube.cells, bands, priced, tags)
    return (
        f"Wrote {out}. {tags['TIFFTAG_IMAGEDESCRIPTION']}\n"
        f"{priced.sum():,} of {priced.size:,} cells have a price. Bands: {', '.join(bands)}.\n"
        f"{cube.attribution}"
    )


def _bands(prices: TypeMap, step: Step) -> dict[str, np.ndarray]:
    """Logarithms, under the names of `gpenkf price`'s columns."""
    sd, sale_sd = np.sqrt(prices.variance), np.sqrt(prices.variance + prices.scatter)
    low, high = step.sale_quantiles
    return {
        "typical_price": prices.mean,
        "typical_low": prices.mean - Z95 * sd,
        "typical_high": prices.mean + Z95 * sd,
        "sale_low": prices.mean + low * sale_sd,
        "sale_high": prices.mean + high * sale_sd,
    }


def _tags(cube: Cube, step: Step, home: str) -> dict[str, str]:
    first = step.first_date if cube.by_period else min(start for start, _ in cube.periods)
    last = step.last_date if cube.by_period else max(end for _, end in cube.periods)
    warning = "SIMULATED SALES: these are not real prices. " * cube.simulated
    return {
        "TIFFTAG_IMAGEDESCRIPTION": (
            f"{warning}The price in pounds of {with_article(home)}, with 95% ranges, "
            f"{describe_period(first, last)}, from the run {cube.run}."
        ),
        "attribution": cube.attribution,
        "run": cube.run,
        "home": home,
        "first_date": first.isoformat(),
        "last_date": last.isoformat(),
        "simulated": str(cube.simulated).lower(),
    }


def _write(
    out: Path, cells: Cells, bands: dict[str, np.ndarray], priced: np.ndarray, tags: dict[str, str]
) -> None:
    west, east, south, north = cells.extent
    height, width = priced.shape
    # In memory, because GDAL only logs a write that fails, as on a full disk.
    with MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=width,
            height=height,
            count=len(bands),
            dtype="float32",
            crs="EPSG:27700",
            transform=Affine((east - west) / width, 0, west, 0, (south - north) / height, north),
            nodata=NODATA,
            tiled=True,
            interleave="band",
            compress="deflate",
            predictor=3,
        ) as raster:
            for number, logs in enumerate(bands.values(), 1):
                # A cube's rows run from the south.
                raster.write(np.where(priced, np.exp(logs), NODATA)[::-1].astype("float32"), number)
            raster.descriptions = tuple(bands)
            raster.units = ("GBP",) * len(bands)
            raster.update_tags(**tags)
        with atomic_path(out) as draft:
            draft.write_bytes(memory.read())

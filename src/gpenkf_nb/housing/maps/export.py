"""One map of a run as a GeoTIFF: north up, in pounds, and blank where there is no price."""

from pathlib import Path

import numpy as np
import pyproj

from gpenkf_nb.cubes.reading import Z95
from gpenkf_nb.cubes.tiff import write_geotiff
from gpenkf_nb.errors import InputError
from gpenkf_nb.housing import homes
from gpenkf_nb.housing.cubes.reading import Cube, Step, open_cube
from gpenkf_nb.housing.estimates import TypeMap, priced_types, require_type, type_map
from gpenkf_nb.housing.finished import finished_runs
from gpenkf_nb.housing.maps.words import describe_period, with_article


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
    logs = _bands(prices, step)
    bands = {name: np.where(priced, np.exp(band), np.nan) for name, band in logs.items()}
    about = (tags := _tags(cube, step, prices.home)).pop("description")
    write_geotiff(
        out,
        cube.cells,
        bands,
        crs=pyproj.CRS(27700),
        units=["GBP"] * len(bands),
        description=about,
        tags=tags,
    )
    return (
        f"Wrote {out}. {about}\n"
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
        "description": (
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

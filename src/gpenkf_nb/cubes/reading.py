"""Opening a cube, and what its readers all need to know about it."""

from pathlib import Path
from statistics import NormalDist

import pandas as pd
import xarray as xr

from gpenkf_nb.errors import InputError

FORMAT_VERSION = 1
Z95 = NormalDist().inv_cdf(0.975)


def open_cube(path: Path) -> xr.Dataset:
    """Open a cube without reading its maps. Close it after use."""
    damaged = InputError(
        f"{path} is damaged, or is not a price cube. Delete it and run the workflow again."
    )
    try:
        cube = xr.open_dataset(path, engine="netcdf4", cache=False)
    except (FileNotFoundError, PermissionError):
        raise
    except (OSError, ValueError) as error:
        raise damaged from error
    version = int(cube.attrs.get("format_version", 0))
    if version > FORMAT_VERSION:
        cube.close()
        raise InputError(
            f"{path} has format version {version}, newer than this release's {FORMAT_VERSION}. "
            "Upgrade gpenkf-nb to open it."
        )
    if version < 1 or "log_price_mean" not in cube:
        cube.close()
        raise damaged
    return cube


def is_simulated(cube: xr.Dataset) -> bool:
    return bool(cube.attrs["simulated"])


def sale_scatter(step: xr.Dataset) -> float:
    """The variance of one sale's log price about the surface, in one iteration of a cube."""
    return float(step["noise_variance"]) + float(step.get("site_variance", 0.0))


def describe_dates(step: xr.Dataset) -> str:
    """The dates of one iteration's batch, such as "March 2024" or "2 Jan 2024 to 5 Feb 2024"."""
    first, last = (
        pd.Timestamp(step[f"batch_{end}_date"].to_numpy()[()]) for end in ("first", "last")
    )
    if first.is_month_start and last == first + pd.offsets.MonthEnd():
        return f"{first:%B %Y}"
    return " to ".join(dict.fromkeys(f"{day.day} {day:%b %Y}" for day in (first, last)))


def describe_step(step: xr.Dataset) -> str:
    """One iteration, such as "After batch 3: 1,200 sales, March 2024"."""
    size = int(step["batch_size"])
    sales = f"{size:,} sale{'' if size == 1 else 's'}"
    return f"After batch {int(step['iteration'])}: {sales}, {describe_dates(step)}"

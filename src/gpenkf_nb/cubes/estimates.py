"""Prices in pounds at given places, for a given type of home, from one iteration of a cube."""

import numpy as np
import pandas as pd
import xarray as xr

from gpenkf_nb.cubes import homes
from gpenkf_nb.cubes.grids import interpolate
from gpenkf_nb.cubes.reading import Z95, sale_scatter

# Data is thin where the typical price's 95% range reaches more than a third above it.
_THIN_SD = np.log(4 / 3) / Z95


def priced_types(cube: xr.Dataset) -> list[str]:
    """The type letters that a cube can price apart, that of its reference home first."""
    types = cube.attrs["property_types"].split()
    return types if "effect" in cube or len(types) == 1 else []


def describe_priced_home(cube: xr.Dataset, letter: str | None) -> str:
    if letter and "effect" in cube:
        return homes.describe_home(letter)
    return cube.attrs["reference_home"]


def estimate_prices(
    step: xr.Dataset, x: np.ndarray, y: np.ndarray, letter: str | None
) -> pd.DataFrame:
    """The typical price with its 95% range, and the 95% range for one sale.

    `letter` is one of `priced_types`, or None for the home that the surface is for.
    """
    mean = interpolate(step["log_price_mean"], x, y)
    variance = interpolate(step["log_price_variance"], x, y)
    if letter and letter != priced_types(step)[0]:
        name = homes.TYPE_NAMES[letter]
        mean += float(step["effect"].sel(covariate=name))
        variance += float(step["effect_sd"].sel(covariate=name)) ** 2
    sd, sale_sd = np.sqrt(variance), np.sqrt(variance + sale_scatter(step))
    return pd.DataFrame(
        {
            "typical_price": np.exp(mean),
            "typical_low": np.exp(mean - Z95 * sd),
            "typical_high": np.exp(mean + Z95 * sd),
            "sale_low": np.exp(mean - Z95 * sale_sd),
            "sale_high": np.exp(mean + Z95 * sale_sd),
            "thin_data": sd > _THIN_SD,
        }
    )

"""The local filter's map and all that it has learned, as an xarray Dataset."""

from typing import Any

import numpy as np
import xarray as xr

from gpenkf_nb.filters.local.stream import Cascade
from gpenkf_nb.filters.local.surface import FIRST_SCALE, NOISE, SITE


def describe(
    stream: Cascade,
    axes: list[np.ndarray],
    moments: tuple[np.ndarray, np.ndarray],
    covariate_names: list[str] | None,
) -> xr.Dataset:
    """`moments` are the mean and variance on the grid of `axes`."""
    surface = stream.surface
    dims, shape = [f"x{index}" for index in range(len(axes))], [len(axis) for axis in axes]
    rates = stream.drift.rates if stream.drift else np.zeros(2)
    fields: dict[str, tuple[Any, Any, str]] = {
        "f_mean": (dims, moments[0].reshape(shape), "mean of the surface"),
        "f_variance": (dims, moments[1].reshape(shape), "variance of the surface"),
        "noise_variance": ((), surface.variances[NOISE], "variance of the observation noise"),
        "site_variance": ((), surface.variances[SITE], "variance of the offsets of sites"),
        "scale_variance": ("scale", surface.variances[FIRST_SCALE:], "variance of each scale"),
        "scale": ("scale", stream.design.lengthscales, "lengthscale"),
        "n_outliers": ((), stream.n_outliers, "observations set aside as outliers so far"),
        "level_drift_rate": ((), rates[0], "variance of the level's drift per unit time"),
        "regional_drift_rate": ((), rates[1:].sum(), "variance of regional drift per unit time"),
    }
    if stream.design.n_covariates:
        covariance = surface.effect_covariance
        labels = covariate_names or np.arange(len(covariance))
        fields |= {
            "covariate": ("covariate", labels, "covariate"),
            "effect": ("covariate", surface.effects, "effect of one unit of each covariate"),
            "effect_sd": ("covariate", np.sqrt(covariance.diagonal()), "uncertainty of the effect"),
            "effect_covariance": (
                ("covariate", "covariate_b"),
                covariance,
                "covariance of the effects",
            ),
        }
    # Copies, so that editing the Dataset cannot reach the filter.
    variables = {
        name: (over, np.array(values), {"long_name": meaning})
        for name, (over, values, meaning) in fields.items()
    }
    return xr.Dataset(variables, coords=dict(zip(dims, axes, strict=True)))

"""The local filter's maps and all that it has learned, as an xarray Dataset."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.model import Fields, Model

Moments = Callable[[np.ndarray, float], np.ndarray]  # the mean and variance at cells, at a time
_CELLS_AT_ONCE = 1 << 18
_MEANINGS = {
    "scatter": "variance of an observation about the surface, with every covariate zero",
    "local_effect": "what a place adds to the effect",
}


def describe(
    model: Model, learned: Fields, moments: Moments, now: float, times: np.ndarray | None
) -> xr.Dataset:
    """The maps are at any `times`, and all else is of `now`."""
    frame = model.frame
    coarseness = max(np.ptp(frame.bounds, axis=1).max() / tuning.COARSE_CELLS, frame.resolution)
    axes, coarse = frame.axes(frame.resolution), frame.axes(coarseness)
    dims, coarse_dims = ([f"{name}{i}" for i in range(len(axes))] for name in ("x", "coarse"))
    maps = np.empty((2, 1 if times is None else len(times), *map(len, axes)))
    for step, time in enumerate([now] if times is None else times):
        maps[:, step] = _map(model, axes, moments, time)
    over, (mean, variance) = (dims, maps[:, 0]) if times is None else (["time", *dims], maps)
    fields: Fields = {
        "f_mean": (over, mean, "mean of the surface"),
        "f_variance": (over, variance, "variance of the surface"),
        **learned,
    }
    for name, values in model.coarse_maps(coarse, now).items():
        shape = *values.shape[:-1], *map(len, coarse)
        over = ["covariate"] * (values.ndim - 1) + coarse_dims
        fields[name] = over, values.reshape(shape), _MEANINGS[name]
    # Copies, so that editing the Dataset cannot reach the filter.
    variables = {
        name: (over, np.array(values), {"long_name": meaning})
        for name, (over, values, meaning) in fields.items()
    }
    return xr.Dataset(variables, coords=dict(zip(dims + coarse_dims, axes + coarse, strict=True)))


def _map(model: Model, axes: list[np.ndarray], moments: Moments, time: float) -> np.ndarray:
    maps = np.empty((2, *map(len, axes)))
    step = max(_CELLS_AT_ONCE * len(axes[0]) // maps[0].size, 1)
    for start in range(0, len(axes[0]), step):
        cells = model.frame.grid([axes[0][start : start + step], *axes[1:]])
        maps[:, start : start + step] = moments(cells, time).reshape(2, -1, *maps.shape[2:])
    return maps

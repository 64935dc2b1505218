"""The local filter's maps and all that it has learned, as an xarray Dataset."""

import numpy as np
import xarray as xr

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.model import Fields, Model, Places

_CELLS_AT_ONCE = 1 << 18
_MEANINGS = {
    "scatter": "variance of an observation about the surface, with every covariate zero",
    "local_effect": "what a place adds to the effect",
}


def describe(
    model: Model, labels: list, now: float, times: np.ndarray | None, *, quick: bool
) -> xr.Dataset:
    """`labels` name the covariates. The maps are at any `times`, and all else is of `now`."""
    frame = model.frame
    coarseness = max(np.ptp(frame.bounds, axis=1).max() / tuning.COARSE_CELLS, frame.resolution)
    axes, coarse = frame.axes(frame.resolution), frame.axes(coarseness)
    dims, coarse_dims = ([f"{name}{i}" for i in range(len(axes))] for name in ("x", "coarse"))
    maps = np.empty((2, 1 if times is None else len(times), *map(len, axes)))
    for step, time in enumerate([now] if times is None else times):
        maps[:, step] = _map(model, axes, len(labels), time, quick)
    over, (mean, variance) = (dims, maps[:, 0]) if times is None else (["time", *dims], maps)
    fields: Fields = {
        "f_mean": (over, mean, "mean of the surface"),
        "f_variance": (over, variance, "variance of the surface"),
        **model.learned(now),
    }
    for name, values in model.coarse_maps(coarse, now).items():
        shape = *values.shape[:-1], *map(len, coarse)
        over = ["covariate"] * (values.ndim - 1) + coarse_dims
        fields[name] = over, values.reshape(shape), _MEANINGS[name]
    if labels:
        fields["covariate"] = "covariate", labels, "covariate"
    # Copies, so that editing the Dataset cannot reach the filter.
    variables = {
        name: (over, np.array(values), {"long_name": meaning})
        for name, (over, values, meaning) in fields.items()
    }
    return xr.Dataset(variables, coords=dict(zip(dims + coarse_dims, axes + coarse, strict=True)))


def _map(model: Model, axes: list[np.ndarray], width: int, time: float, quick: bool) -> np.ndarray:
    """The mean and variance, with no ids and every covariate zero."""
    moments = np.empty((2, *map(len, axes)))
    step = max(_CELLS_AT_ONCE * len(axes[0]) // moments[0].size, 1)
    for start in range(0, len(axes[0]), step):
        cells = model.frame.grid([axes[0][start : start + step], *axes[1:]])
        size = len(cells)
        places = Places(
            cells, np.zeros((size, width)), np.full(size, time), np.empty((size, 0), np.uint64)
        )
        found = model.predict(places, quick=quick)[0][:2]
        moments[:, start : start + step] = found.reshape(2, -1, *moments.shape[2:])
    return moments

"""A released model's map and all that it had learned, as an xarray Dataset."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gpenkf_nb.filters.local.frame import Frame, Placed
from gpenkf_nb.legacy.grids import parts
from gpenkf_nb.legacy.model import Model, Places

if TYPE_CHECKING:
    from gpenkf_nb.legacy.local import ReleasedModel

_COARSE_CELLS = 64  # along the longer side, for the maps of local effects and scatter
_MEANINGS = {
    "f_mean": "mean of the surface",
    "f_variance": "variance of the surface",
    "noise_variance": "variance of the observation noise",
    "site_variance": "variance of the offsets of sites",
    "scale_variance": "variance of each scale",
    "scale": "lengthscale",
    "anisotropy": "longest lengthscale over the shortest",
    "anisotropy_angle": "of the longest: degrees from x0 towards x1",
    "n_outliers": "observations set aside as outliers so far",
    "level_drift_rate": "variance of the level's drift per unit time",
    "regional_drift_rate": "variance of regional drift per unit time",
    "id_variance": "variance of the offsets of ids",
    "scatter": "variance of an observation about the surface, with every covariate zero",
    "covariate": "covariate",
    "effect": "effect of one unit of each covariate",
    "effect_sd": "uncertainty of the effect",
    "effect_covariance": "covariance of the effects",
    "local_effect": "what a place adds to the effect",
    "scatter_effect": "effect of one unit of each covariate on the logarithm of the scatter",
}


def describe(released: "ReleasedModel", model: Model, labels: list[str] | None) -> xr.Dataset:
    frame, arrays, count = released.frame, model.arrays, released.n_covariates
    coarseness = max(np.ptp(frame.bounds, axis=1).max() / _COARSE_CELLS, frame.resolution)
    axes, coarse = frame.axes(frame.resolution), frame.axes(coarseness)
    dims, coarse_dims = ([f"{name}{i}" for i in range(len(axes))] for name in ("x", "coarse"))
    mean, variance = _map(model, frame, axes, released.clock.last)
    along, slant, _ = arrays["learned_warp"]
    stretch, angle = np.hypot(along, slant), np.degrees(np.arctan2(-slant, -along)) / 2 % 180
    walk, regional = arrays.get("inherited_rates", (0.0, 0.0))
    if model.level:
        walk, regions = model.level.walk, model.regions
        regional = regions.total_rates.mean() * regions.local if regions else 0.0
    fields: dict[str, tuple[Any, Any]] = {
        "f_mean": (dims, mean),
        "f_variance": (dims, variance),
        "noise_variance": ((), released.noise_variance),
        "site_variance": ((), released.site_variance),
        "scale_variance": ("scale", released.scale_variances),
        "scale": ("scale", released.lengthscales),
        "anisotropy": ((), np.exp(2 * stretch)),
        "anisotropy_angle": ((), angle if stretch else 0.0),
        "n_outliers": ((), released.n_outliers),
        "level_drift_rate": ((), walk),
        "regional_drift_rate": ((), regional),
    }
    if released.n_ids:
        fields["id_variance"] = "id_column", arrays["learned_offsets"][1:]

    placed, shape = _grid(frame, coarse), [len(axis) for axis in coarse]
    points = placed.points.clip(0, model.extent)
    factors = model.scatter(points, model.design(np.zeros((1, count))))[1]
    scatter = factors * model.local_variance * model.tails.widening
    fields["scatter"] = coarse_dims, placed.blend(scatter).reshape(shape)
    if count:
        effects, covariance = released.latest_effects()
        local = model.pyramid.read(arrays["effects_fields"][0], points)
        local = placed.blend(np.pad(local, [(0, count - len(local)), (0, 0)]) / model.unit[:, None])
        fields |= {
            "covariate": ("covariate", labels or np.arange(count)),
            "effect": ("covariate", effects),
            "effect_sd": ("covariate", np.sqrt(covariance.diagonal())),
            "effect_covariance": (("covariate", "covariate_b"), covariance),
            "local_effect": (["covariate", *coarse_dims], local.reshape(-1, *shape)),
            "scatter_effect": ("covariate", arrays["scatter_effects"] / model.unit),
        }
    # Copies, so that editing the Dataset cannot reach the model.
    variables = {
        name: (over, np.array(values), {"long_name": _MEANINGS[name]})
        for name, (over, values) in fields.items()
    }
    return xr.Dataset(variables, coords=dict(zip(dims + coarse_dims, axes + coarse, strict=True)))


def _grid(frame: Frame, axes: list[np.ndarray]) -> Placed:
    """The last cells may overhang the bounds, and are read at the edge."""
    mesh = np.meshgrid(*map(np.minimum, axes, frame.bounds[:, 1]), indexing="ij")
    return frame.place(np.column_stack([axis.ravel() for axis in mesh]))


def _map(model: Model, frame: Frame, axes: list[np.ndarray], time: float) -> np.ndarray:
    """The mean and variance, with no offsets and every covariate zero."""
    moments = np.empty((2, *map(len, axes)))
    for part in parts(len(axes[0]), max(65_536 // moments[0, 0].size, 1)):
        placed = _grid(frame, [axes[0][part], *axes[1:]])
        size = len(placed.points)
        design = model.design(np.zeros((size, len(model.unit))))
        keys = np.zeros((size, len(model.offsets)), np.uint64)
        places = model.inside(Places(placed.points, design, np.full(size, time), keys))
        moments[:, part] = placed.blend(model.predict(places)[0][:2]).reshape(
            moments[:, part].shape
        )
    return moments

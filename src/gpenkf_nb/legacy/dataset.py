"""All that a released model had learned, as the variables of a Dataset."""

from typing import Any

import numpy as np

from gpenkf_nb.filters.local.frame import Placed
from gpenkf_nb.legacy.local import ReleasedModel

_MEANINGS = {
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
    "effect": "effect of one unit of each covariate",
    "effect_sd": "uncertainty of the effect",
    "effect_covariance": "covariance of the effects",
    "scatter_effect": "effect of one unit of each covariate on the logarithm of the scatter",
}


def learned(released: ReleasedModel) -> dict[str, tuple[Any, Any, str]]:
    model, arrays = released.model, released.model.arrays
    along, slant, _ = arrays["learned_warp"]
    stretch, angle = np.hypot(along, slant), np.degrees(np.arctan2(-slant, -along)) / 2 % 180
    walk, regional = arrays.get("inherited_rates", (0.0, 0.0))
    if model.level:
        walk, regions = model.level.walk, model.regions
        regional = regions.total_rates.mean() * regions.local if regions else 0.0
    fields: dict[str, tuple[Any, Any]] = {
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
    if released.n_covariates:
        effects, covariance = released.latest_effects()
        fields |= {
            "effect": ("covariate", effects),
            "effect_sd": ("covariate", np.sqrt(covariance.diagonal())),
            "effect_covariance": (("covariate", "covariate_b"), covariance),
            "scatter_effect": ("covariate", arrays["scatter_effects"] / model.unit),
        }
    return {name: (*field, _MEANINGS[name]) for name, field in fields.items()}


def coarse_maps(released: ReleasedModel, placed: Placed) -> dict[str, np.ndarray]:
    model, count = released.model, released.n_covariates
    points = placed.points.clip(0, model.extent)
    factors = model.scatter(points, model.design(np.zeros((1, count))))[1]
    maps = {"scatter": placed.blend(factors * model.local_variance * model.tails.widening)}
    if count:
        local = model.pyramid.read(model.arrays["effects_fields"][0], points)
        local = np.pad(local, [(0, count - len(local)), (0, 0)]) / model.unit[:, None]
        maps["local_effect"] = placed.blend(local)
    return maps

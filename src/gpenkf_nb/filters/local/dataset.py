"""The local filter's map and all that it has learned, as an xarray Dataset."""

from typing import Any

import numpy as np
import xarray as xr

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.answers import Answers
from gpenkf_nb.filters.local.frame import Frame, Placed
from gpenkf_nb.filters.local.level import WALK

Fields = dict[str, tuple[Any, Any, str]]
_CELLS_AT_ONCE = 262_144


def describe(answers: Answers, labels: list[str] | None) -> xr.Dataset:
    """`labels` name the covariates."""
    frame, model = answers.frame, answers.stream.model
    coarseness = max(np.ptp(frame.bounds, axis=1).max() / tuning.COARSE_CELLS, frame.resolution)
    axes, coarse = frame.axes(frame.resolution), frame.axes(coarseness)
    dims, coarse_dims = (
        [f"{name}{index}" for index in range(len(axes))] for name in ("x", "coarse")
    )
    mean, variance = _map(answers, axes)
    fields: Fields = {
        "f_mean": (dims, mean, "mean of the surface"),
        "f_variance": (dims, variance, "variance of the surface"),
        **_learned(answers),
    }

    placed, shape = _grid(frame, coarse), [len(axis) for axis in coarse]
    points, centring = placed.points.clip(0, model.extent), model.surface.centring
    zeros = centring.standard(np.zeros((len(points), len(centring.unit))))
    scatter = (
        model.scatter.by_place(points)
        * model.scatter.by_covariate(zeros)
        * model.surface.learned.local
        * model.tails.widening
    )
    fields["scatter"] = (
        coarse_dims,
        placed.blend(scatter).reshape(shape),
        "variance of an observation about the surface, with every covariate zero",
    )
    if len(centring.unit):
        effects, covariance = answers.latest_effects()
        local = np.zeros((len(effects), len(points)))
        local[: model.effects.count] = model.pyramid.read(model.effects.fields[0], points)
        fields |= {
            "covariate": ("covariate", labels or np.arange(len(effects)), "covariate"),
            "effect": ("covariate", effects, "effect of one unit of each covariate"),
            "effect_sd": ("covariate", np.sqrt(covariance.diagonal()), "uncertainty of the effect"),
            "effect_covariance": (
                ("covariate", "covariate_b"),
                covariance,
                "covariance of the effects",
            ),
            "local_effect": (
                ["covariate", *coarse_dims],
                placed.blend(local / centring.unit[:, None]).reshape(-1, *shape),
                "what a place adds to the effect",
            ),
            "scatter_effect": (
                "covariate",
                model.scatter.effects / centring.unit,
                "effect of one unit of each covariate on the logarithm of the scatter",
            ),
        }
    # Copies, so that editing the Dataset cannot reach the filter.
    variables = {
        name: (over, np.array(values), {"long_name": meaning})
        for name, (over, values, meaning) in fields.items()
    }
    return xr.Dataset(variables, coords=dict(zip(dims + coarse_dims, axes + coarse, strict=True)))


def _grid(frame: Frame, axes: list[np.ndarray]) -> Placed:
    """The last cells may overhang the bounds, and are read at the edge."""
    mesh = np.meshgrid(*map(np.minimum, axes, frame.bounds[:, 1]), indexing="ij")
    return frame.place(np.column_stack([axis.ravel() for axis in mesh]))


def _map(answers: Answers, axes: list[np.ndarray]) -> np.ndarray:
    """The mean and variance at the latest time, with no offsets and every covariate zero."""
    model, moments = answers.stream.model, np.empty((2, *map(len, axes)))
    step = max(_CELLS_AT_ONCE * len(axes[0]) // moments[0].size, 1)
    for start in range(0, len(axes[0]), step):
        placed = _grid(answers.frame, [axes[0][start : start + step], *axes[1:]])
        found = placed.blend(model.map(placed.points, answers.clock.last))
        moments[:, start : start + step] = found.reshape(2, -1, *moments.shape[2:])
    return moments


def _learned(answers: Answers) -> Fields:
    model = answers.stream.model
    learned, drift = model.surface.learned, model.drift
    rates = model.inherited.rates if model.inherited else np.zeros(2)
    if drift:
        rates = np.array(
            [drift.level.rates[WALK], drift.regions.total_rates.mean() * drift.regions.local]
        )
    fields: Fields = {
        "noise_variance": ((), learned.noise, "variance of the observation noise"),
        "site_variance": ((), learned.offsets[0], "variance of the offsets of sites"),
        "scale_variance": ("scale", learned.scales, "variance of each scale"),
        "scale": ("scale", learned.mean_lengthscales, "lengthscale"),
        "anisotropy": ((), learned.anisotropy[0], "longest lengthscale over the shortest"),
        "anisotropy_angle": (
            (),
            learned.anisotropy[1],
            "of the longest: degrees from x0 towards x1",
        ),
        "n_outliers": ((), model.n_outliers, "observations set aside as outliers so far"),
        "level_drift_rate": ((), rates[0], "variance of the level's drift per unit time"),
        "regional_drift_rate": ((), rates[1], "variance of regional drift per unit time"),
    }
    if len(learned.offsets) > 1:
        fields["id_variance"] = ("id_column", learned.offsets[1:], "variance of the offsets of ids")
    return fields

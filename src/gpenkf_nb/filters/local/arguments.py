"""From what the user gives `LocalGPEnKF` to the checked values that the filter works with."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.common.validation import (
    check_bounds,
    check_count,
    check_numbers,
    check_positive,
)
from gpenkf_nb.filters.local import atlas, ladder, tuning
from gpenkf_nb.filters.local.design import Design
from gpenkf_nb.filters.local.frame import Frame, bounds_around
from gpenkf_nb.filters.local.scale import Scale
from gpenkf_nb.limits import check_filter_size

FRAMES = {"planar": Frame, "lonlat": atlas.Atlas}
_FEWEST_MEMBERS = 4
_OTHER_BYTES_PER_CELL = 160  # the map's points, loadings and results


def choose_frame(params: dict[str, Any], X: np.ndarray) -> Frame:
    """With bounds and resolution taken from the first batch's coordinates where they are None."""
    kind, bounds, resolution = (params[name] for name in ("coordinates", "bounds", "resolution"))
    if not isinstance(kind, str) or kind not in FRAMES:
        raise InputError(f"coordinates must be 'planar' or 'lonlat', not {kind!r}.")
    if kind == "lonlat":
        bounds = atlas.choose_bounds(bounds, X)
    bounds = check_bounds(bounds_around(X) if bounds is None else bounds)
    if len(bounds) > 2:
        raise InputError(
            f"LocalGPEnKF serves one or two input dimensions, not {len(bounds)}. Give bounds for "
            "the first two columns, and the others are covariates; or use GPEnKF."
        )
    longest = float(np.ptp(bounds, axis=1).max())
    if resolution is None:
        return FRAMES[kind](bounds, longest / tuning.MAP_CELLS)
    if check_positive("resolution", resolution) > longest:
        raise InputError(
            f"resolution={resolution} is wider than the bounds {bounds.tolist()}. Give both in the "
            "same units; for metres, project longitude and latitude first."
        )
    return FRAMES[kind](bounds, float(resolution))


def make_design(params: dict[str, Any], frame: Frame, n_covariates: int) -> Design:
    lengthscales = variances = None
    if params["lengthscales"] is not None:
        lengthscales = _positive_list("lengthscales", params["lengthscales"])
    elif params["resolution"] is not None or params["scale_variances"] is not None:
        lengthscales = ladder.rungs(2 * frame.resolution, max(frame.extent))
    if lengthscales is not None and params["scale_variances"] is not None:
        variances = _positive_list("scale_variances", params["scale_variances"])
        if len(variances) != len(lengthscales):
            raise InputError(
                f"scale_variances has {len(variances)} values for the {len(lengthscales)} "
                f"lengthscales {lengthscales.tolist()}. Give one for each."
            )
        variances = variances[np.argsort(lengthscales)]
    noise, site = (
        None if params[name] is None else check_positive(name, params[name], or_zero=or_zero)
        for name, or_zero in (("noise_variance", False), ("site_variance", True))
    )
    slanting = params["lengthscales"] is None and variances is None and bool(frame.extent[1])
    design = Design(
        frame.extent,
        None if lengthscales is None else np.sort(lengthscales),
        variances,
        site,
        noise,
        (slanting, slanting, lengthscales is None),
        check_count("n_members", params["n_members"], _FEWEST_MEMBERS),
        n_covariates,
        bool(params["robust"]),
    )
    _check_size(design, frame)
    return design


def _check_size(design: Design, frame: Frame) -> None:
    shape = [math.ceil(side / frame.resolution) for side in np.ptp(frame.bounds, axis=1).tolist()]
    lengthscales = design.lengthscales
    if lengthscales is None:
        lengthscales = ladder.rungs(2 * frame.resolution, max(frame.extent))
    scales = [
        Scale(design.extent, each, design.n_members, design.n_covariates) for each in lengthscales
    ]
    check_filter_size(
        design.n_members,
        sum(scale.n_bytes for scale in scales) + math.prod(shape) * _OTHER_BYTES_PER_CELL,
        f"A map of {' × '.join(f'{size:,}' for size in shape)} cells",
        "Choose a coarser resolution, smaller bounds or fewer members.",
    )


def check_covariates(
    covariates: ArrayLike | None, n_rows: int, names: list[str] | None, count: int | None
) -> np.ndarray:
    """Return (S, P) finite float64. `names` and `count` are the first batch's, if there was one."""
    given = covariate_names(covariates)
    if names and given and given != names:
        raise InputError(
            f"covariates has the columns {given}, but the model learned {names}. "
            "Give the same columns in the same order."
        )
    if not n_rows and (covariates is None or not np.size(covariates)):
        return np.empty((0, count or 0))
    if covariates is None:
        checked = np.empty((n_rows, 0))
    else:
        checked = check_numbers("covariates", covariates)
        checked = checked[:, None] if checked.ndim == 1 else checked
    if checked.ndim != 2:
        raise InputError(f"covariates has shape {checked.shape}. Give a row for each row of X.")
    if len(checked) != n_rows:
        raise InputError(f"covariates has {len(checked)} rows but X has {n_rows}. Give one each.")
    if count is not None and checked.shape[1] != count:
        raise InputError(
            f"The model learned {count} covariates, but {checked.shape[1]} were given. "
            "Pass the same columns as `covariates` in every call."
        )
    return checked


def covariate_names(covariates: Any) -> list[str] | None:
    columns = getattr(covariates, "columns", None)
    return None if columns is None else [str(name) for name in columns]


def _positive_list(name: str, values: Any) -> np.ndarray:
    checked = [check_positive(f"Each of {name}", value) for value in np.ravel(values).tolist()]
    if not checked:
        raise InputError(f"{name} is empty. Give at least one value, or leave it out.")
    return np.array(checked)

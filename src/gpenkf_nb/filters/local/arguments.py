"""From what the user gives `LocalGPEnKF` to the checked values that the filter works with."""

import datetime
import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_array

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.common.validation import (
    check_bounds,
    check_count,
    check_positive,
    check_range,
)
from gpenkf_nb.filters.local.stream import Design
from gpenkf_nb.limits import check_filter_size

_FEWEST_MEMBERS = 4
_LADDER_RATIO = 4
_DEFAULT_CELLS = 128
_SECONDS_PER_YEAR = 365.25 * 86400
# The mean and its change, the mask, and the map's points, loadings and results.
_OTHER_BYTES_PER_CELL = 160


def choose_region(bounds: Any, resolution: Any, X: np.ndarray) -> tuple[np.ndarray, float]:
    """The checked bounds and resolution, taken from the first batch `X` where they are None."""
    if bounds is None:
        low, high = X.min(axis=0), X.max(axis=0)
        margin = (high - low).max() / 4 or max(np.abs(low).max(), 1.0)
        bounds = np.column_stack([low - margin, high + margin])
    bounds = check_bounds(bounds)
    if len(bounds) > 2:
        raise InputError(
            f"LocalGPEnKF serves one or two input dimensions, not {len(bounds)}. "
            "Pass the other columns as `covariates`, or use GPEnKF."
        )
    longest = float(np.ptp(bounds, axis=1).max())
    if resolution is None:
        return bounds, longest / _DEFAULT_CELLS
    if check_positive("resolution", resolution) > longest:
        raise InputError(
            f"resolution={resolution} is wider than the bounds {bounds.tolist()}. Give both in the "
            "same units; for metres, project longitude and latitude first."
        )
    return bounds, float(resolution)


def make_design(
    params: dict[str, Any], bounds: np.ndarray, resolution: float, n_covariates: int
) -> Design:
    sides = np.ptp(bounds, axis=1).tolist()
    extent = (sides[0], sides[1] if len(sides) == 2 else 0.0)
    if params["lengthscales"] is None:
        rungs = max(math.ceil(math.log(max(sides) / (4 * resolution), _LADDER_RATIO)), 0) + 1
        lengthscales = 2 * resolution * _LADDER_RATIO ** np.arange(rungs)
    else:
        lengthscales = _positive_list("lengthscales", params["lengthscales"])

    variances = np.full(len(lengthscales), np.nan)
    if params["scale_variances"] is not None:
        variances = _positive_list("scale_variances", params["scale_variances"])
        if len(variances) != len(lengthscales):
            raise InputError(
                f"scale_variances has {len(variances)} values for the {len(lengthscales)} "
                f"lengthscales {lengthscales.tolist()}. Give one for each."
            )
    noise, site = (
        np.nan if params[name] is None else check_positive(name, params[name], or_zero=or_zero)
        for name, or_zero in (("noise_variance", False), ("site_variance", True))
    )
    order = np.argsort(lengthscales)
    design = Design(
        extent,
        lengthscales[order],
        np.concatenate([[noise, site], variances[order]]),
        check_count("n_members", params["n_members"], _FEWEST_MEMBERS),
        n_covariates,
        bool(params["robust"]),
    )
    shape = [math.ceil(side / resolution) for side in sides]
    check_filter_size(
        design.n_members,
        sum(scale.n_bytes for scale in design.scales()) + math.prod(shape) * _OTHER_BYTES_PER_CELL,
        f"A map of {' × '.join(f'{size:,}' for size in shape)} cells",
        "Choose a coarser resolution, smaller bounds or fewer members.",
    )
    return design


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
        checked = check_array(
            covariates,
            dtype=np.float64,
            order="C",
            ensure_2d=False,
            ensure_min_samples=0,
            ensure_min_features=0,
            input_name="covariates",
        )
        checked = checked[:, None] if checked.ndim == 1 else checked
    if len(checked) != n_rows:
        raise InputError(f"covariates has {len(checked)} rows but X has {n_rows}. Give one each.")
    if count is not None and checked.shape[1] != count:
        raise InputError(
            f"The model learned {count} covariates, but {checked.shape[1]} were given. "
            "Pass the same columns as `covariates` in every call."
        )
    return np.require(check_range("covariates", checked), requirements="W")


def covariate_names(covariates: Any) -> list[str] | None:
    columns = getattr(covariates, "columns", None)
    return None if columns is None else [str(name) for name in columns]


def check_time(time: Any, latest: float | None) -> float | None:
    """Return `time` as a number, dates in years, or `latest` if there is none."""
    if time is None:
        return latest
    moment = np.nan
    if isinstance(time, numbers.Real):
        moment = float(time)
    elif isinstance(time, datetime.date | np.datetime64 | str):
        try:
            seconds = (np.datetime64(time) - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
            moment = 1970 + float(seconds) / _SECONDS_PER_YEAR
        except (TypeError, ValueError):
            pass
    if not np.isfinite(moment):
        raise InputError(f"time must be one number or one date for the whole batch, not {time!r}.")
    if latest is not None and moment < latest:
        raise InputError(f"time={time!r} is before the last batch's. Give batches in time order.")
    return moment


def _positive_list(name: str, values: Any) -> np.ndarray:
    checked = [check_positive(f"Each of {name}", value) for value in np.ravel(values).tolist()]
    if not checked:
        raise InputError(f"{name} is empty. Give at least one value, or leave it out.")
    return np.array(checked)

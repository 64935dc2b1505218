"""From what the user gives `LocalGPEnKF` to the checked values that the filter works with."""

import math
import numbers
import re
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
from gpenkf_nb.filters.local import projection, tuning
from gpenkf_nb.filters.local.frame import Frame, bounds_around
from gpenkf_nb.filters.local.kernels.effects import LEVEL
from gpenkf_nb.filters.local.likelihoods import FAMILIES
from gpenkf_nb.filters.local.scale import Scale
from gpenkf_nb.filters.local.survey import Settings, rungs
from gpenkf_nb.limits import check_filter_size

FRAMES = {"planar": Frame, "lonlat": projection.Projection}
_FEWEST_MEMBERS = 4
_PROBIT_NOISE = 0.01  # zeros and ones cannot tell noise from a smaller scale, so it is not learned
_OTHER_BYTES_PER_CELL = 160  # the map's points, loadings and results


def choose_frame(params: dict[str, Any], X: np.ndarray) -> Frame:
    """With bounds and resolution taken from the first batch's coordinates where they are None."""
    kind, bounds, resolution = (params[name] for name in ("coordinates", "bounds", "resolution"))
    if not isinstance(kind, str) or kind not in FRAMES:
        raise InputError(f"coordinates must be 'planar' or 'lonlat', not {kind!r}.")
    if kind == "lonlat":
        bounds = projection.choose_bounds(bounds, X)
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


def make_settings(params: dict[str, Any], frame: Frame, n_covariates: int) -> Settings:
    lengths = variances = None
    ladder = rungs(2 * frame.resolution, max(frame.extent))
    if params["lengthscales"] is not None:
        lengths = _positive_list("lengthscales", params["lengthscales"])
    if params["scale_variances"] is not None:
        lengths = lengths or ladder
        variances = _positive_list("scale_variances", params["scale_variances"])
        if len(variances) != len(lengths):
            raise InputError(
                f"scale_variances has {len(variances)} values for the {len(lengths)} "
                f"lengthscales {lengths}. Give one for each."
            )
        variances = [variances[index] for index in np.argsort(lengths)]
    finest = min(lengths or ladder) if lengths or params["resolution"] is not None else None
    noise, site = (
        None if params[name] is None else check_positive(name, params[name], or_zero=or_zero)
        for name, or_zero in (("noise_variance", False), ("site_variance", True))
    )
    family = _family(params.get("family", "gaussian"), params.get("transform"))
    if family == "bernoulli" and noise is None:
        noise = _PROBIT_NOISE
    settings = Settings(
        frame.extent,
        finest,
        lengths and sorted(lengths),
        variances,
        site,
        noise,
        _periods(params["cycles"]),
        check_count("n_members", params["n_members"], _FEWEST_MEMBERS),
        bool(params["robust"]),
        family,
    )
    _check_size(settings.n_members, lengths or ladder, frame, n_covariates)
    return settings


def _family(family: Any, transform: Any) -> str:
    if family not in ("gaussian", "poisson", "bernoulli"):
        raise InputError(f"family must be 'gaussian', 'poisson' or 'bernoulli', not {family!r}.")
    if transform not in (None, "log", "sqrt"):
        raise InputError(f"transform must be None, 'log' or 'sqrt', not {transform!r}.")
    if transform and family != "gaussian":
        raise InputError(
            f"family={family!r} takes y as it is, so it cannot be combined with a transform. "
            "Leave transform out."
        )
    return transform or family


def check_each(name: str, values: ArrayLike, n_rows: int) -> np.ndarray:
    checked = check_numbers(name, values)
    if checked.shape not in ((), (n_rows,)):
        raise InputError(
            f"{name} has shape {checked.shape}. Give one for each of the {n_rows} rows."
        )
    return np.full(n_rows, checked)


def check_exposure(exposure: ArrayLike | None, n_rows: int, family: type) -> np.ndarray:
    if exposure is not None and family is not FAMILIES["poisson"]:
        raise InputError("exposure is for counts. Set family='poisson', or leave exposure out.")
    checked = np.ones(n_rows) if exposure is None else check_each("exposure", exposure, n_rows)
    if (checked < 0).any():
        raise InputError("exposure has negative values. Give a population, an area or a duration.")
    return checked


def check_places(coordinates: np.ndarray) -> np.ndarray:
    if count := np.count_nonzero((coordinates >= LEVEL).any(axis=1)):
        raise InputError(
            f"The coordinates in X hold text, blanks or NaN in {count:,} row(s). Leave those rows "
            "out. The coordinates are the first two columns, or those named longitude and latitude."
        )
    return coordinates


def _check_size(n_members: int, lengths: list[float], frame: Frame, n_covariates: int) -> None:
    shape = [math.ceil(side / frame.resolution) for side in np.ptp(frame.bounds, axis=1).tolist()]
    scales = [Scale(frame.extent, each, n_members, n_covariates) for each in lengths]
    check_filter_size(
        n_members,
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
        raise InputError(
            f"covariates has {len(checked)} rows but X has {n_rows}. Give a row for each row of X."
        )
    if count is not None and checked.shape[1] != count:
        raise InputError(
            f"The model learned {count} covariates, but {checked.shape[1]} were given. "
            "Pass the same columns as `covariates` in every call."
        )
    return checked


def covariate_names(covariates: Any) -> list[str] | None:
    columns = getattr(covariates, "columns", None)
    return None if columns is None else [str(name) for name in columns]


def label_covariates(
    columns: list[str] | None, n_further: int, names: list[str] | None, count: int
) -> list:
    """The further `columns` of X, and then the `count` others: by name, or else by number."""
    if not n_further:
        return names or list(range(count))
    further = (columns or [f"x{index}" for index in range(2 + n_further)])[2:]
    return [*further, *(names or map(str, range(count)))]


def plain_cycles(cycles: Any) -> Any:
    """None, "auto", or a list of numbers and text."""
    if cycles is None or (isinstance(cycles, str) and cycles == "auto"):
        return cycles
    periods = cycles if np.ndim(cycles) else [cycles]
    plain = [
        isinstance(each, numbers.Real) and not isinstance(each, np.timedelta64) for each in periods
    ]
    return [float(each) if own else str(each) for each, own in zip(periods, plain, strict=True)]


def check_cycles_suit(cycles: Any, dated: bool | None) -> None:
    periods = plain_cycles(cycles)
    if (
        isinstance(periods, list)
        and dated is not None
        and any(isinstance(p, str) != dated for p in periods)
    ):
        raise InputError(
            f"cycles={cycles!r} does not suit times that are {'dates' if dated else 'numbers'}. "
            "Give periods such as '1D', '7D' or '1Y' for dates, and numbers for numbers."
        )


def _periods(cycles: Any) -> list[float] | None:
    """Lengths of time are in years, as dates are."""
    periods = plain_cycles(cycles)
    if periods == "auto":
        return None
    lengths = {_years(each) if isinstance(each, str) else each for each in periods or []}
    return sorted(check_positive("Each of cycles", each) for each in lengths)


def _years(text: str) -> float:
    import pandas as pd

    if whole := re.fullmatch(r"(\d*\.?\d*) ?(y|years?)", text.strip(), re.IGNORECASE):
        return float(whole[1] or 1)
    try:
        return pd.Timedelta(text) / pd.Timedelta(days=1) / 365.25
    except ValueError as error:
        raise InputError(
            f"cycles holds {text!r}, which is no length of time. Give 'auto', None, or periods "
            "such as '12h', '7D' or '1Y'."
        ) from error


def _positive_list(name: str, values: Any) -> list[float]:
    checked = [check_positive(f"Each of {name}", value) for value in np.ravel(values).tolist()]
    if not checked:
        raise InputError(f"{name} is empty. Give at least one value, or leave it out.")
    return checked

"""An exact Gaussian process on a town's sales: what a model with our terms can do at best.

Its variances are set by hand, once for all towns. It takes N³ time and 8N² bytes.
"""

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import ndtr

# Variances of log price: at the start, and added each month.
_FIELDS = {1500.0: (0.02, 1e-5), 150.0: (0.012, 0.0)}  # by exponential lengthscale, in metres
_OFFSETS = {
    "postcode": (0.006, 1e-5),
    "type": (0.1, 2e-5),
    "type in postcode": (0.012, 0.0),
    "home": (0.012, 2e-5),
}
_FLAG_VARIANCE, _NOISE_VARIANCE, _VAGUE_VARIANCE = 0.01, 0.006, 100.0
_STEP_SD, _TREND_SD, _TREND_KEPT = 0.004, 0.007, 0.96  # of the level, a month
_DEGREES_OF_FREEDOM = 4
_BLOCK_ROWS = 256


def forecast(sales: pd.DataFrame, first_month: int) -> tuple[np.ndarray, np.ndarray]:
    """Each sale's log price from the earlier months, and the rank of the price that was paid.

    Months before `first_month` come free. A second pass trusts outliers less, as Student's t would.
    """
    y = sales["log_price"].to_numpy()
    centred = y - y[sales["month"] == sales["month"].min()].mean()
    months = [slice(rows[0], rows[-1] + 1) for rows in sales.groupby("month").indices.values()]
    noise = np.full(len(y), _NOISE_VARIANCE)
    for _ in range(2):
        error, variance = _innovations(_covariance(sales, noise), centred, months)
        surprise = (_DEGREES_OF_FREEDOM + error**2 / variance) / (_DEGREES_OF_FREEDOM + 1)
        # A sale's own weight shapes later months, never the range that it is judged by.
        sd = np.sqrt(variance - noise + _NOISE_VARIANCE)
        noise += variance * (surprise - 1).clip(min=0)
    return y - error, ndtr(error / sd)


def _innovations(
    lower: np.ndarray, y: np.ndarray, months: list[slice]
) -> tuple[np.ndarray, np.ndarray]:
    """In date order, a diagonal block of the Cholesky factor is that of a month's forecast."""
    factor = cholesky(lower.T, overwrite_a=True, check_finite=False).T
    white = solve_triangular(factor, y, lower=True, check_finite=False)
    blocks = [factor[month, month] for month in months]
    errors = [block @ white[month] for block, month in zip(blocks, months, strict=True)]
    return np.concatenate(errors), np.concatenate([(block**2).sum(axis=1) for block in blocks])


def _covariance(sales: pd.DataFrame, noise: np.ndarray) -> np.ndarray:
    """Only the lower triangle is right."""
    month, xy = sales["month"].to_numpy(), sales[["x", "y"]].to_numpy()
    level = _level_covariance(month.max() + 1)
    places, place = np.unique(xy, axis=0, return_inverse=True)
    distance = cdist(places, places)
    fields = sum(np.multiply.outer(v, np.exp(-distance / ell)) for ell, v in _FIELDS.items())
    is_house = sales["property_type"] != "F"
    flags = np.c_[sales["new_build"] == "Y", is_house & (sales["tenure"] == "L")].astype(float)
    covariance = np.zeros((len(sales), len(sales)))
    groups = {name: sales[name].to_numpy() for name in _OFFSETS}
    for start in range(0, len(sales), _BLOCK_ROWS):
        rows, before = slice(start, start + _BLOCK_ROWS), slice(start + _BLOCK_ROWS)
        fixed, drifting = (field[place[rows]][:, place[before]] for field in fields)
        for name, (variance, rate) in _OFFSETS.items():
            same = groups[name][rows, np.newaxis] == groups[name][before]
            np.add(fixed, variance, out=fixed, where=same)
            np.add(drifting, rate, out=drifting, where=same)
        fixed += level[month[rows]][:, month[before]]
        fixed += _FLAG_VARIANCE * flags[rows] @ flags[before].T
        covariance[rows, before] = fixed + drifting * month[before]  # the earlier of the two
    covariance[np.diag_indices(len(sales))] += noise
    return covariance


def _level_covariance(n_months: int) -> np.ndarray:
    """Each month's step is noise plus a trend that fades."""
    apart = np.abs(np.arange(n_months) - np.arange(n_months)[:, np.newaxis])
    steps = _TREND_SD**2 * _TREND_KEPT**apart + _STEP_SD**2 * np.eye(n_months)
    return _VAGUE_VARIANCE + steps.cumsum(axis=0).cumsum(axis=1)

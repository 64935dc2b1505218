"""How large some errors are and how often ranges hold, overall and by group."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

Scores = dict[str, Any]

LEVELS = (50, 80, 95)  # of the ranges that are reported, in percent
COVERAGES = tuple(f"coverage{level}" for level in LEVELS)
_PERCENTS = [*range(5, 100, 5), 99]  # of the calibration curve
_NOMINAL = np.array(_PERCENTS) / 100


def error_scores(errors: np.ndarray) -> Scores:
    errors = errors.astype(float)
    return {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "mae": float(np.abs(errors).mean()),
        "bias": float(errors.mean()),
    }


def ranges_missed(rank: np.ndarray) -> np.ndarray:
    """How many of the curve's central ranges each value is outside, in a byte.

    `rank` is the predicted probability of a lower value.
    """
    return np.searchsorted(_NOMINAL, np.abs(2 * rank.astype(float) - 1)).astype("u1")


def coverage(missed: np.ndarray) -> Scores:
    return {key: _inside(missed, level) for key, level in zip(COVERAGES, LEVELS, strict=True)}


def calibration(missed: np.ndarray) -> Scores:
    levels = _PERCENTS if len(missed) else []
    observed = [_inside(missed, level) for level in levels]
    return {"nominal": [level / 100 for level in levels], "observed": observed}


def by_group(
    score: Callable[[np.ndarray], Scores], codes: np.ndarray, names: Iterable[tuple[int, str]]
) -> dict[str, Scores]:
    """`score` takes a mask of the rows with one code. Groups without rows are left out."""
    return {name: score(rows) for code, name in names if (rows := codes == code).any()}


def _inside(missed: np.ndarray, level: int) -> float:
    return np.count_nonzero(missed <= _PERCENTS.index(level)) / len(missed)

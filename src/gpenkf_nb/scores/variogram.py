"""The empirical variogram of a table, beside that of its fitted model."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from gpenkf_nb.fields.estimates import Rows
from gpenkf_nb.fields.finished import FinishedField

_ROWS, _PAIRS, _BINS, _FEWEST_PAIRS = 40_000, 400_000, 15, 10
_SCALES = {"log": np.log, "sqrt": np.sqrt}


def variogram(run: FinishedField) -> dict[str, Any] | None:
    """Half the mean square difference between two places in one step, by their distance.

    It is on the scale of the transform, less the covariates' effects. For counts it is of the
    logarithm of the rate, by moments, which leave out the noise of counting.
    """
    about, space = run.description, run.region.space
    if about.family == "bernoulli":
        return None
    rng = np.random.default_rng(0)
    rows = run.rows.iloc[np.sort(rng.permutation(len(run.rows))[:_ROWS])]
    points = rows[["x", "y"]].to_numpy()
    flat, steps = space.cartesian(points), run.timeline.period(rows["time"])
    one = rng.integers(len(rows), size=_PAIRS)
    other = rng.integers(steps.searchsorted(steps[one]), steps.searchsorted(steps[one], "right"))
    # Random pairs are seldom close, so each row is also paired with its nearest.
    apart = np.column_stack([flat, 2 * np.ptp(flat) * steps])
    nearest = KDTree(apart).query(apart, [2])[1][:, 0]
    pairs = np.column_stack([[one, other], [np.arange(len(rows)), nearest]])
    one, other = np.unique(np.sort(pairs, axis=0), axis=1)
    distance = np.linalg.norm(flat[one] - flat[other], axis=1)
    farthest = 0.6 * distance.max()
    kept = (distance > 0) & (distance <= farthest) & (steps[one] == steps[other])
    if not kept.any():
        return None
    one, other, distance = one[kept], other[kept], distance[kept]
    pairs = pd.DataFrame(_products(run, rows, one, other)).assign(distance=distance)
    pairs["fitted"] = run.posterior.variogram(points[one], points[other])
    bins = pairs.groupby(np.ceil(_BINS * (distance / farthest) ** 0.7))
    means = bins.mean().assign(pairs=bins.size())
    if about.family == "poisson":
        means = means[(means["same"] > 0) & (means["cross"] > 0)]
        means["empirical"] = np.log(means["same"] / means["cross"])
    if not len(means := means[means["pairs"] >= _FEWEST_PAIRS]):
        return None
    means["distance"] *= space.metres / 1000 if space.metres else 1
    return {
        "scale": "log" if about.family == "poisson" else about.transform or "none",
        "distance_units": "km" if space.metres else "",
        **{name: means[name].tolist() for name in ("distance", "empirical", "fitted", "pairs")},
    }


def _products(
    run: FinishedField, rows: pd.DataFrame, one: np.ndarray, other: np.ndarray
) -> dict[str, np.ndarray]:
    about, values = run.description, rows["value"].to_numpy()
    effects = np.zeros(len(rows))
    if about.covariates:
        typical = rows.assign(**{each.column: each.typical for each in about.covariates})
        for sign, table in ((1, rows), (-1, typical)):
            asked = Rows(table, about)
            given = {name: asked.arguments[name] for name in ("covariates", "time", "ids")}
            effects += sign * run.posterior.moments(asked.points, **given)[0]
    if about.family != "poisson":
        values = _SCALES.get(about.transform or "", np.asarray)(values) - effects
        return {"empirical": (values[one] - values[other]) ** 2 / 2}
    exposure = rows["exposure"].to_numpy() * np.exp(effects)
    rates, squares = values / exposure, values * (values - 1) / exposure**2
    return {"same": (squares[one] + squares[other]) / 2, "cross": rates[one] * rates[other]}

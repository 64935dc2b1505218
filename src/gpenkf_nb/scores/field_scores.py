"""A table's scores: on whole sites held out, and on each next step, beside plain methods."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from gpenkf_nb import LocalGPEnKF
from gpenkf_nb.fields.estimates import Rows, estimate, learn, model_settings
from gpenkf_nb.fields.finished import FinishedField
from gpenkf_nb.filters.local.posterior import Posterior
from gpenkf_nb.scores.measures import calibration, coverage, error_scores, ranges_missed
from gpenkf_nb.scores.variogram import variogram
from gpenkf_nb.tables import hashing

_NEIGHBOURS = 16
# Each fold is a fit of its own, on the latest rows, until so many sites have been held out.
_LATEST_ROWS, _ENOUGH_SITES, _MOST_FOLDS = 50_000, 20, 5
_FEWEST_SITES = 3
_WARM_UP = 0.1  # the share of the steps, from the first, that are forecast but not scored


def score_field(run: FinishedField, settings: dict[str, Any], holdout: float) -> dict[str, Any]:
    """The held-out scores, with `next_step` and the `variogram`. All are in the table's units."""
    return {
        "simulated": run.description.simulated,
        "units": run.description.units,
        "n_train": len(run.rows),
        **_held_out(run, settings, holdout),
        "next_step": _next_step(run),
        "variogram": variogram(run),
    }


def _held_out(run: FinishedField, settings: dict[str, Any], holdout: float) -> dict[str, Any]:
    periods = run.timeline.period(run.rows["time"])
    rows = run.rows[periods >= periods[-_LATEST_ROWS:][0]]
    # By place, so that a site's twin on the same mast does not give it away.
    keys = hashing.mix(
        rows["x"].to_numpy().view("u8"), hashing.mix(rows["y"].to_numpy().view("u8"))
    )
    sites, site = np.unique(hashing.mix(keys, settings["seed"]), return_inverse=True)
    if not holdout or len(sites) < _FEWEST_SITES:
        return {"n_sites": 0, **_report(pd.DataFrame(), ["inverse_distance", "constant"])}
    size = int(np.clip(round(holdout * len(sites)), 1, len(sites) - 2))
    n_folds = min(-(-_ENOUGH_SITES // size), _MOST_FOLDS, len(sites) // size)
    folds = []
    for fold in range(n_folds):
        known, asked = rows[site // size != fold], rows[site // size == fold]
        model = LocalGPEnKF(**model_settings(run.description, run.region, settings))
        posterior = Posterior.of(learn(model, Rows(known, run.description)))
        said = estimate(posterior, Rows(asked, run.description), ranks=True)
        rate = known["value"].sum() / known["exposure"].sum()
        others = {"inverse_distance": _inverse_distance(run, known, asked), "constant": rate}
        folds.append(asked.assign(**said, **{k: v * asked["exposure"] for k, v in others.items()}))
    return {"n_sites": n_folds * size, **_report(pd.concat(folds), [*others])}


def _next_step(run: FinishedField) -> dict[str, Any] | None:
    """Persistence is a place's last reading, or at a new place the last step's inverse distance."""
    files = sorted(Path(run.folder, "forecasts").glob("batch_*.parquet"))
    if len(files) < 2:
        return None
    asked = pd.concat([pd.read_parquet(file) for file in files[1:]], ignore_index=True)
    start = run.times[int(_WARM_UP * len(run.times))]
    asked = asked[asked["time"] >= start].sort_values("time", ignore_index=True)
    known = run.rows.assign(last=run.rows["value"] / run.rows["exposure"])
    steps = [
        each[["x", "y", *more]].assign(step=run.timeline.period(each["time"]))
        for each, more in ((asked, []), (known, ["last"]))
    ]
    last = pd.merge_asof(*steps, on="step", by=["x", "y"], allow_exact_matches=False)["last"]
    around = _inverse_distance(run, known, asked, earlier=True)
    asked["persistence"] = last.fillna(pd.Series(around)) * asked["exposure"]
    asked["inverse_distance"] = around * asked["exposure"]
    first = run.timeline.texts(asked["time"][:1])[0]
    report = _report(asked, ["persistence", "inverse_distance"])
    return {"step": run.timeline.unit, "first_date": first, **report}


def _inverse_distance(
    run: FinishedField, known: pd.DataFrame, asked: pd.DataFrame, *, earlier: bool = False
) -> np.ndarray:
    """Of values for a unit of exposure, by the square of the distance: in each row's own step, or
    the last one before it that has any, or if `earlier` always in one before it."""
    space, period = run.region.space, run.timeline.period
    here, there = (space.cartesian(each[["x", "y"]].to_numpy()) for each in (known, asked))
    rates, found = (known["value"] / known["exposure"]).to_numpy(), np.empty(len(asked))
    steps, firsts = np.unique(period(known["time"]), return_index=True)
    ends = np.append(firsts[1:], len(known))
    side: Any = "left" if earlier else "right"
    sources = np.maximum(steps.searchsorted(period(asked["time"]), side) - 1, 0)
    for source, rows in pd.Series(sources).groupby(sources).indices.items():
        own = slice(firsts[source], ends[source])
        nearest = np.arange(min(_NEIGHBOURS, own.stop - own.start)) + 1
        distances, near = KDTree(here[own]).query(there[rows], nearest)
        weights = 1 / np.maximum(distances / run.region.reach, 1e-9) ** 2
        found[rows] = np.average(rates[own][near], axis=1, weights=weights)
    return found


def _report(rows: pd.DataFrame, baselines: list[str]) -> dict[str, Any]:
    """`rows` have the value, what `estimate` gives, and a column for each of the `baselines`."""
    if not len(rows):
        return {"n_test": 0, "rmse": None, "coverage95": None, "baselines": {}}
    values, missed = rows["value"].to_numpy(), ranges_missed(rows["rank"].to_numpy())
    return {
        "n_test": len(rows),
        **error_scores(rows["mean"].to_numpy() - values),
        **coverage(missed),
        "calibration": calibration(missed),
        "baselines": {name: error_scores(rows[name].to_numpy() - values) for name in baselines},
    }

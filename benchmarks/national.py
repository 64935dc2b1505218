"""The reference set through the workflow, with a fifth held out, beside LightGBM."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from benchmarks import towns
from benchmarks.common import (
    THREADS,
    best_time,
    duration,
    require_peers,
    rmse,
    shared_scratch,
    table,
)
from benchmarks.histories import RUN, History, data_file
from benchmarks.reference import SALES, START

HOLDOUT = 0.2
_NEIGHBOURS = (3, 10, 30, 100)
_SETTINGS = {
    "learning_rate": 0.03,
    "num_leaves": 63,
    "feature_fraction": 0.6,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": THREADS,
    "verbose": -1,
}
_MOST_TREES, _PATIENCE = 3000, 50


def histories(scratch: Path) -> dict[str, History]:
    files, changes = [data_file(SALES)], {"sales": {"start": START}, "holdout": HOLDOUT}
    at_once = {RUN: {"batches": {"count": 1}}}
    return {
        "one batch": History("national-at-once", files, scratch, runs=at_once, **changes),
        "by month": History("national", files, scratch, **changes),
    }


def boost(features: np.ndarray, y: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """LightGBM's answers. A tenth of the rows chooses the number of trees for them all."""
    require_peers("lightgbm")
    import lightgbm

    checked = np.arange(len(y)) % 10 == 0
    fit, check, whole = (
        lightgbm.Dataset(features[rows], y[rows]) for rows in (~checked, checked, slice(None))
    )
    stop = [lightgbm.early_stopping(_PATIENCE, verbose=False)]
    n_trees = lightgbm.train(_SETTINGS, fit, _MOST_TREES, [check], callbacks=stop).best_iteration
    return lightgbm.train(_SETTINGS, whole, n_trees).predict(asked)


def other_neighbours(
    tree: KDTree, points: np.ndarray, rows: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Distances and indices, leaving out each point's own of the tree's `rows`, if it has one."""
    reach, near = tree.query(points, count + 1, workers=THREADS)
    own = near == rows[:, np.newaxis]
    own[~own.any(axis=1), -1] = True
    return reach[~own].reshape(-1, count), near[~own].reshape(-1, count)


def boosted_errors(sales: pd.DataFrame) -> np.ndarray:
    features, y = _features(sales), np.log(sales["price"].to_numpy())
    held_out = sales["held_out"].to_numpy()
    return y[held_out] - boost(features[~held_out], y[~held_out], features[held_out])


def _features(sales: pd.DataFrame) -> np.ndarray:
    """A sale's own facts, and the prices of the other known sales near it, less their type's."""
    xy, known = sales[["x", "y"]].to_numpy(float), ~sales["held_out"].to_numpy()
    kind, y = sales["property_type"].factorize()[0], np.log(sales["price"].to_numpy())
    worth = y - pd.Series(y[known]).groupby(kind[known]).mean()[kind].to_numpy()
    flags = [sales["new_build"] == "Y", sales["tenure"] == "L"]
    columns = [xy, np.eye(kind.max() + 1)[kind], *flags]
    for groups in (np.zeros_like(kind), kind):
        found = np.empty((len(y), 2, len(_NEIGHBOURS)))
        for group in np.unique(groups):
            asked, sold = np.flatnonzero(groups == group), np.flatnonzero((groups == group) & known)
            rows = np.where(known[asked], np.searchsorted(sold, asked), -1)
            reach, near = other_neighbours(KDTree(xy[sold]), xy[asked], rows, max(_NEIGHBOURS))
            for column, count in enumerate(_NEIGHBOURS):
                found[asked, 0, column] = worth[sold[near[:, :count]]].mean(axis=1)
                found[asked, 1, column] = reach[:, count - 1]
        columns.append(found.reshape(len(y), -1))
    return np.column_stack(columns).astype(float)


def measure(scratch: Path, *, peers: bool) -> str:
    runs, rows, by_type = histories(scratch), [], {}
    for name, history in runs.items():
        seconds = history.assimilate()
        metrics = history.metrics()
        rows.append([f"{towns.OURS}, {name}", f"{metrics['rmse']:.4f}", duration(seconds)])
        by_type[name] = metrics["by_type"]
    if peers:
        sales = runs["one batch"].sales()
        seconds, errors = best_time(lambda: boosted_errors(sales), 1)
        rows.append(["LightGBM, one batch", f"{rmse(errors):.4f}", duration(seconds)])
    header = [f"{metrics['n_test']:,} held-out sales", "RMSE of log price", "time"]
    return f"{table(header, rows)}\n\n{towns.coverage_table(by_type)}"


def report() -> str:
    return measure(shared_scratch(), peers=True)

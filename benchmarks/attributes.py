"""American sales with many attributes, given to the library as DataFrames, beside LightGBM."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from sklearn.linear_model import RidgeCV
from sklearn.preprocessing import scale

from benchmarks import national
from benchmarks.common import THREADS, best_time, duration, rmse, table, threads
from benchmarks.histories import data_file
from gpenkf_nb import LocalGPEnKF

N_FOLDS = 5
_NEIGHBOURS = (3, 10, 30, 100)


class Task(NamedTuple):
    """`places` are in degrees."""

    X: pd.DataFrame
    y: np.ndarray
    places: np.ndarray
    hidden: np.ndarray
    time_column: str | None = None


def seattle(end: str = "2016-12-31") -> Iterator[Task]:
    """The last quarter up to `end` is priced from all the earlier sales."""
    rows = pd.read_csv(data_file("attributes/seattle.csv.gz"), parse_dates=["sale_date"])
    rows = rows[rows["sale_date"] <= end]
    facts = ["bldg_grade", "beds", "baths", "age", "eff_age", "wfnt", "use_type"]
    X = rows[["longitude", "latitude", "sale_date", *facts]].join(
        np.log(rows[["lot_sf", "tot_sf"]])
    )
    hidden = rows["sale_date"] >= pd.Period(end, "Q").start_time
    y = np.log(rows["sale_price"].to_numpy())
    yield Task(X, y, X.iloc[:, :2].to_numpy(), hidden.to_numpy(), "sale_date")


def ames(seed: int = 0) -> Iterator[Task]:
    """The file as it is, less the price, in random folds."""
    X = pd.read_csv(data_file("attributes/ames.csv.gz"))
    y, fold = np.log(X.pop("SalePrice").to_numpy()), np.random.default_rng(seed).permutation(len(X))
    for number in range(N_FOLDS):
        yield Task(X, y, X[["Longitude", "Latitude"]].to_numpy(), fold % N_FOLDS == number)


def local(task: Task) -> np.ndarray:
    """(3, hidden): the means, and the ends of the 95% intervals."""
    model = LocalGPEnKF(coordinates="lonlat", time_column=task.time_column, random_state=0)
    asked = task.X[task.hidden]
    model.fit(task.X[~task.hidden], task.y[~task.hidden])
    return np.array([model.predict(asked), *model.predict_interval(asked)])


def boosted(task: Task) -> np.ndarray:
    """LightGBM on the residuals of a linear fit, given the neighbours' mean residuals too."""
    dated = {task.time_column: task.X[task.time_column].astype("int64")} if task.time_column else {}
    columns = pd.get_dummies(task.X.assign(**dated)).astype(float)
    columns, known = scale(columns.fillna(columns.median())), ~task.hidden
    ridge = RidgeCV(np.logspace(-1, 4, 11)).fit(columns[known], task.y[known])
    linear = ridge.predict(columns)
    left = (task.y - linear)[known]
    places = task.places * [np.cos(np.radians(task.places[:, 1].mean())), 1]
    own = np.where(known, np.cumsum(known) - 1, -1)
    near = national.other_neighbours(KDTree(places[known]), places, own, max(_NEIGHBOURS))[1]
    around = [left[near[:, :count]].mean(axis=1) for count in _NEIGHBOURS]
    features = np.column_stack([columns, linear, *around])
    return linear[None, task.hidden] + national.boost(features[known], left, features[task.hidden])


def cell(tasks: list[Task], method: object) -> str:
    with threads(THREADS):
        timed = [best_time(functools.partial(method, task), 1) for task in tasks]
    y, (mean, *ends) = np.hstack([t.y[t.hidden] for t in tasks]), np.hstack([t[1] for t in timed])
    scores = [f"{np.median(np.abs(np.expm1(mean - y))):.2%}", f"{rmse(mean - y):.3f}"]
    scores += [f"{np.mean((ends[0] <= y) & (y <= ends[1])):.1%}"] if ends else []
    return f"{'; '.join(scores)} in {duration(float(np.median([t[0] for t in timed])))}"


def report() -> str:
    tasks = {"Seattle": list(seattle()), "Ames": list(ames())}
    rows = [
        [name, *(cell(each, method) for each in tasks.values())]
        for name, method in (("`LocalGPEnKF`", local), ("LightGBM", boosted))
    ]
    return table(["median error; RMSE of log price; 95% cover", *tasks], rows)

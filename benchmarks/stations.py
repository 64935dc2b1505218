"""Real station networks on the defaults, beside inverse distance, a table of means and GPBoost."""

import functools
import time
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from benchmarks import gpboost_peer
from benchmarks.common import duration, require_peers, rmse, table, threads
from benchmarks.histories import data_file
from gpenkf_nb import LocalGPEnKF
from gpenkf_nb.cubes.reading import Z95

NETWORKS = {
    "PM10": "german-pm10.csv.gz",
    "wind": "irish-wind.csv.gz",
    "chickenpox": "hungary-chickenpox.csv.gz",
    "sea, fold 1": "pacific-sst.parquet",
}
N_FOLDS = 5
PLACE = ["longitude", "latitude"]
OURS = "`LocalGPEnKF`"
ROOTS = 'the same, with `transform="sqrt"`'
_KM_A_DEGREE = 111.2
_CYCLE_RIDGE = 20  # rows' worth of belief that a station has no cycle, for those with few

# From the known rows and those asked: the means, and the ends of any 95% intervals.
Method = Callable[[pd.DataFrame, pd.DataFrame], tuple[np.ndarray, ...]]


def read(name: str) -> pd.DataFrame:
    path = data_file(f"stations/{NETWORKS[name]}")
    rows = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
    rows = rows.assign(date=pd.to_datetime(rows["date"]), value=rows.iloc[:, 4].astype(float))
    return rows.assign(site=rows["station"].factorize(sort=True)[0])


def folds(rows: pd.DataFrame, task: str, count: int) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    for fold in range(count):
        hidden = rows["gap"] == fold + 1 if task == "gaps" else rows["site"] % N_FOLDS == fold
        yield rows[~hidden], rows[hidden]


def fitted(known: pd.DataFrame, transform: str | None = None) -> LocalGPEnKF:
    model = LocalGPEnKF(coordinates="lonlat", transform=transform, random_state=0)
    return model.fit(known[PLACE], known["value"], time=known["date"])


def local(
    known: pd.DataFrame, asked: pd.DataFrame, transform: str | None = None
) -> tuple[np.ndarray, ...]:
    model, question = fitted(known, transform), {"X": asked[PLACE], "time": asked["date"]}
    return model.predict(**question), *model.predict_interval(**question)


def table_of_means(known: pd.DataFrame, asked: pd.DataFrame) -> tuple[np.ndarray]:
    of_site = known.groupby("site")["value"].mean()
    of_date = (known["value"] - known["site"].map(of_site)).groupby(known["date"]).mean()
    usual = asked["site"].map(of_site).fillna(of_site.mean())
    return ((usual + asked["date"].map(of_date).fillna(0)).to_numpy(),)


def inverse_distance(known: pd.DataFrame, asked: pd.DataFrame) -> tuple[np.ndarray]:
    """Each date by itself, with weights that fall as the square."""
    readings = known.pivot_table("value", "date", "site")
    sources, targets = (rows.groupby("site")[PLACE].first() for rows in (known, asked))
    weights = cdist(_in_km(sources, known), _in_km(targets, known)).clip(1e-6) ** -2
    with np.errstate(invalid="ignore"):
        maps = (readings.fillna(0).to_numpy() @ weights) / (readings.notna().to_numpy() @ weights)
    dates = readings.index.get_indexer(asked["date"])
    found = maps[dates, targets.index.get_indexer(asked["site"])]
    return (np.where((dates < 0) | np.isnan(found), known["value"].mean(), found),)


def vecchia(known: pd.DataFrame, asked: pd.DataFrame) -> tuple[tuple[np.ndarray, ...], float]:
    """GPBoost, and its processor time. It is given the anomalies of the square roots, from each
    station's mean, yearly cycle and spread."""
    require_peers("gpboost")
    both = pd.concat([known, asked])
    days = (both["date"] - both["date"].min()).dt.days.to_numpy(float)
    sites = both["site"].to_numpy()
    angles = 2 * np.pi * np.outer(days / 365.25, [1, 2])
    design = np.column_stack([np.ones(len(both)), np.cos(angles), np.sin(angles)])
    roots, (usual, spread) = np.sqrt(known["value"].to_numpy()), np.empty((2, len(both)))
    for site, own in known.groupby("site").indices.items():
        gram = design[own].T @ design[own] + np.diag([0, *[_CYCLE_RIDGE] * 4])
        usual[sites == site] = design[sites == site] @ np.linalg.solve(
            gram, design[own].T @ roots[own]
        )
        spread[sites == site] = rmse(roots[own] - usual[own])
    places, size = np.column_stack([days, _in_km(both, known)]), len(known)
    anomalies = (roots - usual[:size]) / spread[:size]
    data = places[:size], anomalies, design[:size, :0], places[size:], None, design[size:, :0]
    said = gpboost_peer.krige(data, "matern_space_time")
    mean, sd = usual[size:] + spread[size:] * said.mean, spread[size:] * said.sd
    ends = (mean - Z95 * sd).clip(0) ** 2, (mean + Z95 * sd) ** 2
    return (mean**2 + sd**2, *ends), said.processor_seconds


def scores(truth: np.ndarray, mean: np.ndarray, *ends: np.ndarray) -> np.ndarray:
    """RMSE, and of any intervals their score (Gneiting and Raftery, 2007) and coverage."""
    if not ends:
        return np.array([rmse(mean - truth)])
    missed = (ends[0] - truth).clip(0) + (truth - ends[1]).clip(0)
    score = np.mean(ends[1] - ends[0] + 2 / 0.05 * missed)
    return np.array([rmse(mean - truth), score, np.mean(missed == 0)])


def task_table(task: str, names: list[str]) -> str:
    methods: dict[str, Method] = {
        OURS: local,
        **({ROOTS: functools.partial(local, transform="sqrt")} if task == "gaps" else {}),
        "inverse distance": inverse_distance,
        "station's mean + date's mean": table_of_means,
    }
    rows = [[label] for label in methods]
    for name in names:
        splits = list(folds(read(name), task, 1 if "fold 1" in name else N_FOLDS))
        for row, (label, method) in zip(rows, methods.items(), strict=True):
            if label == ROOTS and splits[0][0]["value"].min() < 0:
                row.append("has negative values")
                continue
            found = [
                scores(asked["value"].to_numpy(), *method(known, asked)) for known, asked in splits
            ]
            row.append(_cell(np.mean(found, axis=0)))
    return table([task, *names], rows)


def beside_gpboost(names: list[str]) -> str:
    rows = [[OURS], ["GPBoost"]]
    for name in names:
        known, asked = next(folds(read(name), "gaps", 1))
        with threads(1):
            local(known[:: len(known) // 2000], asked[:9])  # to load the kernels, untimed
            began = time.process_time()
            ours, seconds = local(known, asked), time.process_time() - began
        (theirs, their_seconds), truth = vecchia(known, asked), asked["value"].to_numpy()
        rows[0].append(f"{_cell(scores(truth, *ours))} in {duration(seconds)}")
        ratio = f"{duration(their_seconds)}, {their_seconds / seconds:.0f}× ours"
        rows[1].append(f"{_cell(scores(truth, *theirs))} in {ratio}")
    return table(["gaps, fold 1", *names], rows)


def report() -> str:
    names = list(NETWORKS)
    tables = (
        task_table("gaps", names),
        task_table("new sites", names[:3]),
        beside_gpboost(names[:3]),
    )
    return "\n\n".join(tables)


def _cell(found: np.ndarray) -> str:
    return f"{found[0]:#.3g}" + (f" ({found[1]:.3g}; {found[2]:.1%})" if len(found) > 1 else "")


def _in_km(rows: pd.DataFrame, known: pd.DataFrame) -> np.ndarray:
    return rows[PLACE].to_numpy() * _KM_A_DEGREE * [np.cos(np.radians(known["latitude"].mean())), 1]

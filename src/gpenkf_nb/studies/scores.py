"""Scores of a run and its baselines on held-out sales, gathered one batch at a time."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gpenkf_nb.atomic import write_json
from gpenkf_nb.cubes.reading import EPOCH, Z95, open_cube
from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.estimates import priced_types
from gpenkf_nb.sales.batches import read_batch
from gpenkf_nb.sales.simulate import true_log_price
from gpenkf_nb.studies.baselines import Constant, NearestNeighbours, Prediction
from gpenkf_nb.tables.calendar import to_years

AREAS = ("london", "elsewhere", "sparse")
_LEVELS = np.array([*range(5, 100, 5), 99]) / 100
_CHARING_CROSS = np.array([530_050.0, 180_400.0])
_LONDON_RADIUS = 22_000.0  # a disc with about the area of Greater London
_SPARSE_DISTANCE = 5_000.0  # to the tenth nearest training sale


class Tally:
    """Running sums from which the scores of any number of predictions follow."""

    def __init__(self) -> None:
        self._count = 0
        self._squared_error = 0.0
        self._log_loss = 0.0
        self._covered = np.zeros(len(_LEVELS), dtype=int)

    def add(self, error: np.ndarray, sd: np.ndarray) -> None:
        z = np.abs(error) / sd
        self._count += len(z)
        self._squared_error += float(np.sum(error**2))
        self._log_loss += float(np.sum(z**2 / 2 + np.log(sd * np.sqrt(2 * np.pi))))
        self._covered += np.searchsorted(np.sort(z), ndtri((1 + _LEVELS) / 2), side="right")

    def scores(self) -> dict[str, Any]:
        if not self._count:
            return {"rmse": None, "nlpd": None, "coverage95": None, "n_test": 0}
        return {
            "rmse": (self._squared_error / self._count) ** 0.5,
            "nlpd": self._log_loss / self._count,
            "coverage95": self._covered[_LEVELS == 0.95].item() / self._count,
            "n_test": self._count,
        }

    def calibration(self) -> dict[str, list[float]]:
        if not self._count:
            return {"nominal": [], "observed": []}
        return {"nominal": _LEVELS.tolist(), "observed": (self._covered / self._count).tolist()}


class Scorecard:
    """One model's tallies: overall, and for each area."""

    def __init__(self) -> None:
        self._overall = Tally()
        self._areas = {area: Tally() for area in AREAS}

    def add(self, actual: np.ndarray, predicted: Prediction, areas: dict[str, np.ndarray]) -> None:
        error = actual - predicted.mean
        self._overall.add(error, predicted.sd)
        for area, inside in areas.items():
            self._areas[area].add(error[inside], predicted.sd[inside])

    def report(self) -> dict[str, Any]:
        return {
            **self._overall.scores(),
            "areas": {area: tally.scores() for area, tally in self._areas.items()},
            "calibration": self._overall.calibration(),
        }


def score_run(
    batches_dir: Path,
    predictions_dir: Path,
    out_json: Path,
    *,
    simulated: bool,
    last_cube: Path,
    threads: int,
) -> None:
    """Write a run's metrics. Each held-out sale is predicted just after its own batch."""
    manifest = json.loads((Path(batches_dir) / "manifest.json").read_text(encoding="utf-8"))
    files = [Path(batches_dir) / entry["file"] for entry in manifest["batches"]]
    metrics = {
        "simulated": bool(simulated),
        **_score_held_out(files, Path(predictions_dir), threads),
    }
    if simulated:
        metrics["true_surface"] = _score_against_truth(last_cube)
    write_json(out_json, metrics)


def summary_line(metrics: dict[str, Any]) -> str:
    """The main scores in one line."""
    line = "no held-out sales to score"
    if metrics["n_test"]:
        baselines = metrics["baselines"]
        line = (
            f"RMSE of log price {metrics['rmse']:.3f} "
            f"(nearest neighbours {baselines['nearest_neighbours']['rmse']:.3f}, "
            f"constant {baselines['constant']['rmse']:.3f}); 95% intervals cover "
            f"{metrics['coverage95']:.1%} of {metrics['n_test']:,} held-out sales"
        )
    if truth := metrics.get("true_surface"):
        line += f"; RMSE against the true surface {truth['rmse']:.3f}"
    return f"SIMULATED sales: {line}" if metrics["simulated"] else line


def _score_held_out(files: list[Path], predictions_dir: Path, threads: int) -> dict[str, Any]:
    constant, neighbours = Constant(), NearestNeighbours(threads)
    cards = {name: Scorecard() for name in ("filter", "constant", "nearest_neighbours")}
    n_unscored = 0
    for file in files:
        batch = read_batch(file)
        held_out = batch["held_out"].to_numpy(bool)
        places = batch[["x", "y"]].to_numpy("float64")
        log_prices = np.log(batch["price"].to_numpy("float64"))
        constant.learn(log_prices[~held_out])
        neighbours.learn(places[~held_out], log_prices[~held_out])
        n_test = int(held_out.sum())
        if constant.count < 2 or not n_test:
            # No model has a spread before it has seen two sales.
            n_unscored += n_test
            continue
        nearby, reach = neighbours.predict(places[held_out])
        areas = areas_of(places[held_out], reach)
        predictions = {
            "filter": _read_predictions(predictions_dir / file.name, n_test),
            "constant": constant.predict(n_test),
            "nearest_neighbours": nearby,
        }
        for name, prediction in predictions.items():
            cards[name].add(log_prices[held_out], prediction, areas)
    reports = {name: card.report() for name, card in cards.items()}
    return {
        "n_train": constant.count,
        "n_unscored": n_unscored,
        **reports.pop("filter"),
        "baselines": reports,
    }


def areas_of(places: np.ndarray, reach: np.ndarray) -> dict[str, np.ndarray]:
    """`reach` is each place's distance to its tenth nearest training sale."""
    london = np.linalg.norm(places - _CHARING_CROSS, axis=1) <= _LONDON_RADIUS
    return {"london": london, "elsewhere": ~london, "sparse": reach > _SPARSE_DISTANCE}


def _read_predictions(path: Path, n_test: int) -> Prediction:
    table = pd.read_parquet(path, use_threads=False)
    if len(table) != n_test:
        raise InputError(
            f"{path} has {len(table):,} predictions for {n_test:,} held-out sales. "
            "Delete this run's folder and run the workflow again."
        )
    return Prediction(table["mean"].to_numpy("float64"), table["sd"].to_numpy("float64"))


def _score_against_truth(path: Path) -> dict[str, Any] | None:
    """The last map against the simulator's surface, over land, in the middle of its batch."""
    with open_cube(path) as cube:
        step = cube.step(-1)
    rows, columns = np.nonzero(cube.land)
    # A surface that pools several types has no one true counterpart.
    if not len(rows) or not priced_types(cube, step):
        return None
    year = to_years(((step.first_date - EPOCH).days + (step.last_date - EPOCH).days + 1) / 2)
    truth = true_log_price(cube.cells.x[columns], cube.cells.y[rows], year, cube.types[0])
    error, sd = step.mean[cube.land] - truth, np.sqrt(step.variance[cube.land])
    return {
        "rmse": float(np.sqrt(np.mean(error**2))),
        "coverage95": float(np.mean(np.abs(error) <= Z95 * sd)),
        "n_cells": len(rows),
    }

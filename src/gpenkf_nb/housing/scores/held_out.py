"""A run's metrics.json, and its scores on held-out sales."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from gpenkf_nb.atomic import write_json
from gpenkf_nb.cubes.reading import Z95
from gpenkf_nb.housing.cubes.reading import open_cube
from gpenkf_nb.housing.estimates import priced_types
from gpenkf_nb.housing.history import TYPE_LETTERS, read_arrays, read_manifest
from gpenkf_nb.housing.scores.next_month import read_predictions, score_next_month
from gpenkf_nb.sales.market import true_log_price
from gpenkf_nb.scores import measures
from gpenkf_nb.scores.baselines import Constant, NearestNeighbours
from gpenkf_nb.tables.calendar import to_years
from gpenkf_nb.tables.values import EPOCH

AREAS = ("london", "elsewhere", "sparse")
_CHARING_CROSS = np.array([530_050.0, 180_400.0])
_LONDON_RADIUS = 22_000.0  # a disc with about the area of Greater London
_SPARSE_DISTANCE = 5_000.0  # to the tenth nearest training sale
_MODELS = ("filter", "constant", "nearest_neighbours")
# With 31 bytes a sale in all, these take no more memory than the next-month test.
_GROUPS = np.dtype([("type", "u1"), *((area, "?") for area in AREAS)])
_OUTCOME = np.dtype([("error", "f4"), ("log_loss", "f4"), ("missed", "u1")])


def score_run(
    batches_dir: Path,
    predictions_dir: Path,
    out_json: Path,
    *,
    simulated: bool,
    last_cube: Path,
    threads: int,
) -> None:
    """Write a run's metrics. Any forecasts are in a folder beside its predictions."""
    files = [Path(batches_dir) / entry["file"] for entry in read_manifest(batches_dir)["batches"]]
    metrics = {
        "simulated": bool(simulated),
        "next_month": score_next_month(batches_dir, Path(predictions_dir).with_name("forecasts")),
        **_score_held_out(files, Path(predictions_dir), threads),
    }
    if simulated:
        metrics["true_surface"] = _score_against_truth(last_cube)
    write_json(out_json, metrics)


def _score_held_out(files: list[Path], predictions_dir: Path, threads: int) -> dict[str, Any]:
    """Each held-out sale is predicted just after its own batch, and learned with the next."""
    constant, neighbours = Constant(), NearestNeighbours(threads)
    groups, outcomes = [np.empty(0, _GROUPS)], {name: [np.empty(0, _OUTCOME)] for name in _MODELS}
    n_train, n_unscored, late = 0, 0, np.empty((0, 3))
    for file in files:
        batch = read_arrays(file, ["x", "y", "price", "property_type", "held_out"])
        sales = np.column_stack([batch["x"], batch["y"], np.log(batch["price"])])
        held_out = batch["held_out"]
        learned, late = np.concatenate([late, sales[~held_out]]), sales[held_out]
        constant.learn(learned[:, 2])
        neighbours.learn(learned[:, :2], learned[:, 2])
        n_train += len(sales) - len(late)
        if n_train < 2 or not len(late):
            # No model has a spread before it has seen two sales.
            n_unscored += len(late)
            continue
        places, actual = late[:, :2], late[:, 2]
        nearby, reach = neighbours.predict(places)
        columns = batch["property_type"][held_out], *areas_of(places, reach).values()
        groups.append(np.rec.fromarrays(columns, _GROUPS))
        ours = read_predictions(predictions_dir / file.name, ["mean", "sd", "rank"], len(late))
        mean, sd, rank = (column.astype(float) for column in ours.values())
        outcomes["filter"].append(_outcome(actual - mean, sd, rank))
        others = {"constant": constant.predict(len(late)), "nearest_neighbours": nearby}
        for name, (mean, sd) in others.items():
            outcomes[name].append(_outcome(actual - mean, sd, ndtr((actual - mean) / sd)))
    scored = np.concatenate(groups)
    reports = {name: _report(np.concatenate(outcomes.pop(name)), scored) for name in _MODELS}
    return {
        "n_train": n_train,
        "n_unscored": n_unscored,
        **reports.pop("filter"),
        "baselines": reports,
    }


def _outcome(error: np.ndarray, sd: np.ndarray, rank: np.ndarray) -> np.ndarray:
    log_loss = (error / sd) ** 2 / 2 + np.log(sd * np.sqrt(2 * np.pi))
    return np.rec.fromarrays([error, log_loss, measures.ranges_missed(rank)], _OUTCOME)


def _report(outcomes: np.ndarray, groups: np.ndarray) -> dict[str, Any]:
    def among(rows: np.ndarray | slice) -> dict[str, Any]:
        if not len(some := outcomes[rows]):
            return {**dict.fromkeys(["rmse", "nlpd", *measures.COVERAGES]), "n_test": 0}
        return {
            "rmse": measures.error_scores(some["error"])["rmse"],
            "nlpd": float(some["log_loss"].mean(dtype=float)),
            **measures.coverage(some["missed"]),
            "n_test": len(some),
        }

    return {
        **among(slice(None)),
        "areas": {area: among(groups[area]) for area in AREAS},
        "by_type": measures.by_group(among, groups["type"], enumerate(TYPE_LETTERS)),
        "calibration": measures.calibration(outcomes["missed"]),
    }


def areas_of(places: np.ndarray, reach: np.ndarray) -> dict[str, np.ndarray]:
    """`reach` is each place's distance to its tenth nearest training sale."""
    london = np.linalg.norm(places - _CHARING_CROSS, axis=1) <= _LONDON_RADIUS
    return {"london": london, "elsewhere": ~london, "sparse": reach > _SPARSE_DISTANCE}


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

"""A run's metrics.json, and its scores on held-out sales, gathered one batch at a time."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from gpenkf_nb.atomic import write_json
from gpenkf_nb.cubes.reading import Z95
from gpenkf_nb.housing.cubes.reading import open_cube
from gpenkf_nb.housing.estimates import priced_types
from gpenkf_nb.housing.history import TYPE_LETTERS, read_arrays, read_manifest
from gpenkf_nb.sales.market import true_log_price
from gpenkf_nb.studies.baselines import Constant, NearestNeighbours
from gpenkf_nb.studies.scores_next_month import LEVELS, read_predictions, score_next_month
from gpenkf_nb.tables.calendar import to_years
from gpenkf_nb.tables.values import EPOCH

AREAS = ("london", "elsewhere", "sparse")
_GROUPS = ("all", *AREAS, *TYPE_LETTERS)
_LEVELS = np.array([*range(5, 100, 5), 99]) / 100
_CHARING_CROSS = np.array([530_050.0, 180_400.0])
_LONDON_RADIUS = 22_000.0  # a disc with about the area of Greater London
_SPARSE_DISTANCE = 5_000.0  # to the tenth nearest training sale


class Scorecard:
    """One model's running sums for each group of sales, from which its scores follow."""

    def __init__(self) -> None:
        # A count, the squared error, the log loss, and the count inside the range at each level.
        self._sums = np.zeros((len(_GROUPS), 3 + len(_LEVELS)))

    def add(
        self, error: np.ndarray, sd: np.ndarray, rank: np.ndarray, in_group: np.ndarray
    ) -> None:
        """`rank` is the model's probability of a lower price. `in_group` is (group, sale)."""
        log_loss = (error / sd) ** 2 / 2 + np.log(sd * np.sqrt(2 * np.pi))
        covered = np.abs(2 * rank[:, np.newaxis] - 1) <= _LEVELS
        terms = np.column_stack([np.ones(len(error)), error**2, log_loss, covered])
        # Not a matrix product, whose last digits would depend on the number of threads.
        self._sums += np.einsum("gs,st->gt", in_group.astype(float), terms)

    def report(self) -> dict[str, Any]:
        scores = dict(zip(_GROUPS, map(_scores, self._sums), strict=True))
        count, _, _, *covered = self._sums[0].tolist()
        return {
            **scores["all"],
            "areas": {area: scores[area] for area in AREAS},
            "by_type": {kind: scores[kind] for kind in TYPE_LETTERS if scores[kind]["n_test"]},
            "calibration": {
                "nominal": _LEVELS.tolist() if count else [],
                "observed": [inside / count for inside in covered if count],
            },
        }


def _scores(sums: np.ndarray) -> dict[str, Any]:
    count, squared_error, log_loss, *covered = sums.tolist()
    inside = dict(zip(_LEVELS.tolist(), covered, strict=True))
    scores = {
        "rmse": (squared_error / max(count, 1)) ** 0.5,
        "nlpd": log_loss / max(count, 1),
        **{f"coverage{level}": inside[level / 100] / max(count, 1) for level in LEVELS},
    }
    return {**(scores if count else dict.fromkeys(scores)), "n_test": int(count)}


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
    cards = {name: Scorecard() for name in ("filter", "constant", "nearest_neighbours")}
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
        of_type = batch["property_type"][held_out] == np.arange(len(TYPE_LETTERS))[:, np.newaxis]
        in_group = np.array([np.ones(len(late), bool), *areas_of(places, reach).values(), *of_type])
        ours = read_predictions(predictions_dir / file.name, ["mean", "sd", "rank"], len(late))
        mean, sd, rank = (column.astype(float) for column in ours.values())
        cards["filter"].add(actual - mean, sd, rank, in_group)
        others = {"constant": constant.predict(len(late)), "nearest_neighbours": nearby}
        for name, (mean, sd) in others.items():
            cards[name].add(actual - mean, sd, ndtr((actual - mean) / sd), in_group)
    reports = {name: card.report() for name, card in cards.items()}
    return {
        "n_train": n_train,
        "n_unscored": n_unscored,
        **reports.pop("filter"),
        "baselines": reports,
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

"""The next-month test: every sale is priced from the earlier batches alone."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.parquet as pq

from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.history import TYPE_LETTERS, ResoldHomes, read_arrays, read_manifest
from gpenkf_nb.housing.scores.baselines import DatedBaselines
from gpenkf_nb.housing.scores.ratio_study import ratio_study
from gpenkf_nb.scores.measures import by_group, coverage, ranges_missed
from gpenkf_nb.tables.values import EPOCH

# Under this many sales, a year's median error is mostly chance.
FEWEST_IN_A_YEAR = 100
_UNSCORED_YEARS = 3
_PERIODS = {52: "week", 12: "month", 4: "quarter", 1: "year"}
_COLUMNS = ("price", "date", "property_type", "new_build", "postcode_key", "home_key")
_LARGEST = 0.02  # of the sales


class Groups(NamedTuple):
    """What the scores of some sales are broken down by."""

    year: np.ndarray
    type: np.ndarray  # places in TYPE_LETTERS
    resale: np.ndarray
    new: np.ndarray
    size: np.ndarray  # the first further column of numbers, or NaN


def score_next_month(batches_dir: Path, forecasts_dir: Path) -> dict[str, Any] | None:
    """None unless the batches are periods, and some sale has an earlier period to go by."""
    batches = read_manifest(batches_dir)["batches"]
    if len(batches) < 2 or batches[0].get("time") is None:
        return None
    years_apart = batches[1]["time"] - batches[0]["time"]
    a_year = min(_PERIODS, key=lambda count: abs(count * years_apart - 1))
    first = first_scored(len(batches), a_year)
    sizes = [batch["n_train"] + batch["n_held_out"] for batch in batches]
    files = [Path(batches_dir) / batch["file"] for batch in batches]
    size_column = next((n for n in pq.read_schema(files[0]).names if n.startswith("number:")), None)

    # Medians need every error. At 26 bytes a sale, 31 million take 0.8 GB.
    kinds = ["i2", "u1", "?", "?", "f4", "u1", "f4", "f4", "f4", "f4"]
    columns, n_scored = [np.empty(sum(sizes[first:]), kind) for kind in kinds], 0
    totals = np.zeros(3)
    for values, sums in _scored_batches(files, Path(forecasts_dir), first, a_year, size_column):
        totals += sums
        for column, part in zip(columns, values, strict=True):
            column[n_scored : n_scored + len(part)] = part
        n_scored += len(values[0])
    if not n_scored:
        return None
    groups = Groups(*(column[:n_scored] for column in columns[:5]))
    missed, paid, errors, *others = (column[:n_scored] for column in columns[5:])
    return {
        "period": _PERIODS[a_year],
        "first_date": batches[first]["first_date"],
        "last_date": batches[-1]["last_date"],
        "n_unscored": sum(sizes) - n_scored,
        **breakdown(groups, errors, missed),
        "total_over_paid": {"typical": totals[1] / totals[0], "expected": totals[2] / totals[0]},
        "ratio_study": ratio_study(paid, errors, groups.year, groups.type),
        "baselines": {
            name: breakdown(groups, theirs)
            for name, theirs in zip(DatedBaselines.NAMES, others, strict=True)
        },
    }


def first_scored(n_batches: int, a_year: int) -> int:
    """Three years go unscored, but never a short run's last year, or the later half of less."""
    return min(_UNSCORED_YEARS * a_year, n_batches - min(a_year, n_batches // 2))


def breakdown(
    groups: Groups, errors: np.ndarray, missed: np.ndarray | None = None
) -> dict[str, Any]:
    """Scores overall and for each group. `errors` are log(price / estimate)."""

    def among(rows: np.ndarray | slice) -> dict[str, Any]:
        return _scores(errors[rows], None if missed is None else missed[rows])

    years = range(int(groups.year.min()), int(groups.year.max()) + 1)
    by_year = by_group(among, groups.year, ((year, str(year)) for year in years))
    busy = [year for year, scores in by_year.items() if scores["n_test"] >= FEWEST_IN_A_YEAR]
    sizes = groups.size[groups.size > 0]
    kinds = {
        "resales": groups.resale,
        "first_sales": ~groups.resale,
        "new_homes": groups.new,
        "largest_homes": groups.size
        >= (np.quantile(sizes, 1 - _LARGEST) if len(sizes) else np.inf),
    }
    worst = max(busy, key=lambda year: abs(by_year[year]["bias"]), default=None)
    return {
        **among(slice(None)),
        "worst_year": {"year": int(worst), "bias": by_year[worst]["bias"]} if worst else None,
        "by_year": by_year,
        "by_type": by_group(among, groups.type, enumerate(TYPE_LETTERS)),
        **{name: among(rows) if rows.any() else None for name, rows in kinds.items()},
    }


def read_predictions(path: Path, names: Sequence[str], n_sales: int) -> dict[str, np.ndarray]:
    predictions = read_arrays(path, names)
    if (found := len(predictions[names[0]])) != n_sales:
        raise InputError(
            f"{path} has {found:,} predictions for {n_sales:,} sales. "
            "Delete this run's folder and run the workflow again."
        )
    return predictions


def _scored_batches(
    files: list[Path], forecasts_dir: Path, first: int, a_year: int, size_column: str | None
) -> Iterator[tuple[list[np.ndarray], list[float]]]:
    """For each batch from `first`: the groups, the ranges missed, the prices paid, and each model's
    errors. Then the sums of the prices paid, of our typical prices, and of our expected ones."""
    baselines = DatedBaselines(ResoldHomes(files), a_year)
    for number, file in enumerate(files):
        sales = read_arrays(file, [*_COLUMNS, *filter(None, [size_column])])
        estimates, resale = baselines.step(sales)
        if number < first or not len(resale):
            continue
        ours = read_predictions(
            forecasts_dir / file.name, ["mean", "log_expected", "rank", "basis"], len(resale)
        )
        year = sales["date"].astype("datetime64[D]").astype("datetime64[Y]").view(int) + EPOCH.year
        errors = [np.log(sales["price"]) - mean for mean in (ours["mean"], *estimates.values())]
        size = sales.get(size_column or "", np.full(len(resale), np.nan))
        groups = Groups(year, sales["property_type"], resale, sales["new_build"] == "Y", size)
        scored = ours["basis"] > 0  # learned from something
        prices = sales["price"], np.exp(ours["mean"]), np.exp(ours["log_expected"])
        facts = *groups, ranges_missed(ours["rank"]), sales["price"], *errors
        values = [column[scored] for column in facts]
        yield values, [each[scored].sum(dtype=float) for each in prices]


def _scores(errors: np.ndarray, missed: np.ndarray | None) -> dict[str, Any]:
    n_sales, bias = len(errors), float(np.median(errors))
    relative = np.negative(errors)
    np.abs(np.expm1(relative, out=relative), out=relative)
    return {
        "n_test": n_sales,
        "median_absolute_error": float(np.median(relative, overwrite_input=True)),
        "bias": bias,
        **{f"within{pc}": np.count_nonzero(relative <= pc / 100) / n_sales for pc in (10, 20)},
        **({} if missed is None else coverage(missed)),
    }

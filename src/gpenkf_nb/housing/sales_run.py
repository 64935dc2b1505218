"""A finished working folder of sales, as `open_run` gives it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpenkf_nb.cubes.published import from_one_edition
from gpenkf_nb.housing.finished import FinishedRun, finished_runs
from gpenkf_nb.housing.valuation import COMPARABLES, Valuation, rounded, value


class SalesRun:
    """Each answer is from the results as they then are, and has the command's notes in `attrs`.

    `homes` is a DataFrame, or the path of a file, with the columns that `gpenkf price` reads. The
    keywords in `facts`, such as `date` or `property_type`, are for the rows that do not say.
    """

    def __init__(self, directory: Path, name: str | None = None) -> None:
        self._directory, self._name = directory, name
        self._opened: dict[tuple[int, int], FinishedRun] = {}
        from_one_edition(directory, self._runs)

    def __repr__(self) -> str:
        names = ", ".join(run.name for run in self._opened.values())
        return f"<runs on sales in {self._directory}: {names}>"

    def price(self, homes: Any, **facts: Any) -> pd.DataFrame:
        """Every row and column of `homes`, and then each home's price and ranges in pounds."""
        return self._ask(homes, facts, Valuation.table)

    def total(self, homes: Any, **facts: Any) -> pd.DataFrame:
        """One row: the `expected_value` of all the homes, and its 95% range, `low` to `high`."""
        return self._ask(homes, facts, lambda valuation: pd.DataFrame([valuation.total()]))

    def comparables(self, homes: Any, *, count: int = COMPARABLES, **facts: Any) -> pd.DataFrame:
        """Each home's own sales, and the `count` others that its price most rests on.

        `row` is the home's label in the index of `homes`.
        """

        def labelled(valuation: Valuation) -> pd.DataFrame:
            sales = valuation.comparables(count)
            return sales.assign(row=valuation.homes.given.index[sales["row"]].to_flat_index())

        return self._ask(homes, facts, labelled)

    def predict(self, points: Any, **facts: Any) -> pd.DataFrame:
        """`points`, and then one sale's `mean`, `sd` and 95% range, `low` to `high`, in pounds.

        They are read as homes are, and may have coordinates in place of postcodes.
        """

        def moments(valuation: Valuation) -> pd.DataFrame:
            answers = valuation.answers
            spread = np.sqrt(np.expm1((answers["variance"] + answers["scatter"]).astype(float)))
            mean, sd = answers["expected_price"], rounded(answers["unrounded"] * spread)
            ends = {"low": answers["sale_low"], "high": answers["sale_high"]}
            return valuation.after_the_users(pd.DataFrame({"mean": mean, "sd": sd, **ends}))

        return self._ask(points, facts, moments)

    def index(
        self,
        by: str | None = None,
        *,
        areas: str | os.PathLike[str] | None = None,
        property_type: str | None = None,
        base: Any = None,
        **columns: str | None,
    ) -> pd.DataFrame:
        """A row for each area and month, as `gpenkf index` gives them.

        `columns` describe the file of `areas`: its `layer`, `code_column` and `name_column`.
        """
        from gpenkf_nb.housing.index import Index, as_table, index_of

        def computed() -> Index:
            since = None if base is None else str(base)
            return index_of(self._runs()[1], by, areas, property_type, since, **columns)

        index = from_one_edition(self._directory, computed)
        table = as_table(index)
        table.attrs["notes"] = [*index.notes, index.attribution]
        return table

    def _ask(
        self, homes: Any, facts: dict[str, Any], answer: Callable[[Valuation], pd.DataFrame]
    ) -> pd.DataFrame:
        question = Path(homes) if isinstance(homes, str | os.PathLike) else pd.DataFrame(homes)
        facts = {"property_type": facts.pop("type", None)} | facts  # as the flag is called
        texts = {name: None if fact is None else str(fact) for name, fact in facts.items()}

        def ask() -> pd.DataFrame:
            valuation = value(*self._runs(), question, texts)
            table = answer(valuation)
            table.attrs["notes"] = valuation.notes
            return table

        return from_one_edition(self._directory, ask)

    def _runs(self) -> tuple[Path, list[FinishedRun]]:
        """A model stays loaded until its run is made again."""
        results, runs = finished_runs(self._directory, self._name)
        stamps = [
            (status.st_ino, status.st_mtime_ns) for status in (r.surface.stat() for r in runs)
        ]
        pairs = zip(stamps, runs, strict=True)
        self._opened = {stamp: self._opened.get(stamp, run) for stamp, run in pairs}
        return results, list(self._opened.values())

"""A finished working folder of a table, as `open_run` gives it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

from gpenkf_nb.cubes.published import MODEL, from_one_edition
from gpenkf_nb.errors import InputError
from gpenkf_nb.fields.finished import FinishedField
from gpenkf_nb.tables.shapes import read_polygons_file
from gpenkf_nb.tables.values import inert


class TableRun:
    """Each answer is from the results as they then are, and has the command's notes in `attrs`."""

    def __init__(self, directory: Path, name: str | None = None) -> None:
        self._directory, self._name = directory, name
        self._opened: dict[tuple[int, ...], FinishedField] = {}
        self._label = from_one_edition(directory, self._run).description.label

    def __repr__(self) -> str:
        return f"<run on {self._label} in {self._directory}>"

    def predict(self, points: Any, **hints: str | None) -> pd.DataFrame:
        """`points`, a DataFrame or a path, and then a reading's `mean`, `sd`, `low` and `high`.

        The `hints` are `x`, `y`, `crs`, `time`, `date_order` and `decimal`, as for `gpenkf run`.
        """
        from gpenkf_nb.fields.predict import predict, predict_file

        if isinstance(points, str | os.PathLike):
            return self._ask(lambda run: predict_file(run, Path(points).expanduser(), **hints))
        return self._ask(lambda run: predict(run, pd.DataFrame(points), **hints))

    def index(
        self,
        by: str | None = None,
        *,
        areas: str | os.PathLike[str] | None = None,
        start: Any = None,
        end: Any = None,
        **columns: str | None,
    ) -> pd.DataFrame:
        """The mean over each of the `areas`, or over the whole map, at each step.

        `columns` describe the file of `areas`: its `layer`, `code_column` and `name_column`.
        """
        from gpenkf_nb.fields import averages

        if any([by not in (None, "all"), columns.pop("property_type", 0), columns.pop("base", 0)]):
            raise InputError("--by, --type and --base are for sales. For a table, give --areas.")
        if any(columns.values()) and not areas:
            raise InputError(
                "--layer, --code-column and --name-column describe a file: give --areas."
            )

        def means(run: FinishedField) -> pd.DataFrame:
            system = run.description.habits.system
            shapes = read_polygons_file(Path(areas), system, **columns) if areas else None
            times = run.between(*(None if each is None else str(each) for each in (start, end)))
            return averages.area_means(run, shapes, times)

        return self._ask(means)

    def price(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(f"{self._directory} was made from a table, and has no homes. Use predict.")

    total = comparables = price

    def _ask(self, answer: Callable[[FinishedField], pd.DataFrame]) -> pd.DataFrame:
        def ask() -> pd.DataFrame:
            table = answer(run := self._run())
            notes = [*table.attrs["notes"], run.description.attribution]
            table.attrs["notes"] = [inert(note) for note in notes if note]
            return table

        return from_one_edition(self._directory, ask)

    def _run(self) -> FinishedField:
        """A model stays loaded until its run is made again."""
        run = FinishedField.open(self._directory, self._name)
        status = (run.folder / MODEL).stat()
        stamp = status.st_ino, status.st_mtime_ns
        self._opened = {stamp: self._opened.get(stamp, run)}
        return self._opened[stamp]

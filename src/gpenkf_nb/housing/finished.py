"""Finding the finished runs in a working folder, and opening what they learned."""

import functools
import json
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpenkf_nb.cubes import published
from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.coding import Coding
from gpenkf_nb.housing.cubes.reading import describe_dates, open_cube
from gpenkf_nb.housing.estimates import priced_types
from gpenkf_nb.housing.history import read_manifest
from gpenkf_nb.housing.homes import list_types
from gpenkf_nb.sales.address_table import ADDRESS_TABLE
from gpenkf_nb.tables import calendar
from gpenkf_nb.tables.values import EPOCH

if TYPE_CHECKING:
    from gpenkf_nb.filters.local.posterior import Posterior

POSTCODE_TABLE = Path("postcodes", "postcodes.parquet")
# Names the checkpoint that holds a run's final model.
MODEL = "model.json"


class FinishedRun:
    """`checkpoint` is None where there are only cubes, as in a folder of the first release."""

    def __init__(self, folder: Path) -> None:
        self.name, self.folder, self.surface = folder.name, folder, folder / "surface.nc"
        with open_cube(self.surface) as cube:
            self.cube, self.last = cube, cube.step(-1)
        self.is_local = bool(self.last.effects)
        self.period: str | None = cube.settings.get("batches", {}).get("period")
        self.first_date, self.last_date = cube.periods[0][0], self.last.last_date
        self.checkpoint: Path | None = None
        model = _read_model(folder)
        if (
            model.get("iteration") == self.last.iteration
            and (folder / model["checkpoint"]).exists()
        ):
            self.checkpoint = folder / model["checkpoint"]
            self.first_date = date.fromisoformat(model["first_date"])

    @functools.cached_property
    def coding(self) -> Coding:
        return Coding.from_attributes(self.cube.attributes)

    @functools.cached_property
    def posterior(self) -> "Posterior":
        """Of a run that `knows_homes`."""
        from gpenkf_nb.filters.loading import load_posterior

        assert self.checkpoint
        return load_posterior(self.checkpoint)

    @functools.cached_property
    def batches(self) -> list[dict[str, Any]]:
        """The entries of the manifest, each with its `path`. A folder may lack them."""
        folder = self.folder / "batches"
        if not (folder / "manifest.json").is_file():
            return []
        return [each | {"path": folder / each["file"]} for each in read_manifest(folder)["batches"]]

    def batches_of(self, days: np.ndarray) -> list[Path]:
        """In order, the files that may hold sales of these days since 1970."""
        numbers = np.arange(len(self.batches))
        if self.period and self.batches:
            ends = np.array([batch["last_date"] for batch in self.batches], "datetime64[D]")
            numbers = np.unique(np.searchsorted(ends.astype(int), days).clip(max=len(ends) - 1))
        return [self.batches[number]["path"] for number in numbers]

    @functools.cached_property
    def types(self) -> list[str]:
        """The letters of the types that have a price of their own, the reference home's first."""
        return priced_types(self.cube, self.last)

    @property
    def knows_homes(self) -> bool:
        """Whether its answers come from a local filter, with the offsets that no cube holds."""
        return self.is_local and self.checkpoint is not None

    @property
    def offer(self) -> str:
        return f"{self.name} prices {list_types(self.types) or 'its types only together'}"

    def check_date(self, day: date) -> None:
        if not (self.knows_homes and self.period):
            self.cube.position_of(day)
            return
        last = self.last_date
        horizon = last + timedelta(366 if (last + timedelta(365)).day != last.day else 365)
        if not self.first_date <= day <= horizon:
            raise InputError(
                f"The run {self.name} has no price for {day}. Give a date from {self.first_date}, "
                f"when its sales begin, to {horizon}, a year after they end."
            )

    def informed(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Whether the sales say anything of these places."""
        return self.cube.cells.cover(x, y) & self.last.mask[self.cube.cells.locate(x, y)]

    def time_of(self, days: Any) -> np.ndarray:
        """The filter's time for days since 1970: the middle of the period that holds each."""
        return calendar.middle_of_period(np.asarray(days), self.period or "month")

    @staticmethod
    def day_of(times: np.ndarray) -> np.ndarray:
        """The days since 1970 of a filter's times."""
        return np.floor((times - EPOCH.year) / (calendar.to_years(1) - calendar.to_years(0)))

    def period_name(self, day: date) -> str:
        period = self.period or "month"
        number = int(calendar.period_of(np.array([(day - EPOCH).days]), period)[0])
        first, end = (EPOCH + timedelta(calendar.first_day(number + n, period)) for n in (0, 1))
        return describe_dates(first, end - timedelta(1))


def finished_runs(directory: Path, name: str | None = None) -> tuple[Path, list[FinishedRun]]:
    """The results folder, and its runs with the best first: local before paper, then the finest.

    `directory` is a working folder, its results, or one run's folder among them.
    """
    if published.results_of_a_table(directory := Path(directory)):
        raise InputError(f"{directory} holds the results of a table. Ask it with `gpenkf predict`.")
    results = _results_folder(directory)
    if name is None and (directory / "surface.nc").is_file():
        name = directory.resolve().name
    published.require_sound(results, functools.partial(_is_read, results, name))
    folders = {path.parent.name: path.parent for path in sorted(results.glob("*/surface.nc"))}
    if not folders:
        raise InputError(f"There are no finished runs in {results}. Let `gpenkf run` finish.")
    if name is not None and name not in folders:
        raise InputError(
            f"There is no run {name!r} in {results}. Choose from: {', '.join(folders)}."
        )
    runs = [FinishedRun(folder) for each, folder in folders.items() if name in (None, each)]
    for run in runs:
        # Its cubes would answer, but with other prices. The first release had only those.
        if not run.checkpoint and (run.folder / "batches" / "region.json").exists():
            raise published.damaged(run.folder / MODEL)
    # The first release ranked by cells alone, and its folders answer as they did.
    return results, sorted(
        runs, key=lambda run: (run.checkpoint is not None and not run.is_local, run.cube.cells.side)
    )


def _is_read(results: Path, run: str | None, name: str) -> bool:
    """Whether an answer may rest on this file."""
    folder, _, rest = name.partition("/")
    if name == ADDRESS_TABLE.as_posix():  # which may be withheld from a copy that is passed on
        return (results / name).exists()
    if folder == POSTCODE_TABLE.parent.name or run not in (None, folder):
        return name == POSTCODE_TABLE.as_posix()
    if rest.startswith("checkpoints/iter"):
        return rest == _read_model(results / folder).get("checkpoint")
    return rest in ("surface.nc", MODEL) or rest.startswith("batches/")


def _read_model(run_folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((run_folder / MODEL).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def _results_folder(directory: Path) -> Path:
    candidates = [directory / "results", directory]
    if (directory / "surface.nc").is_file():
        candidates.append(directory.resolve().parent)
    for folder in candidates:
        if any((folder / name).is_file() for name in (published.RECORD, published.UNFINISHED)):
            return folder
        if (folder / POSTCODE_TABLE).is_file() and any(folder.glob("*/surface.nc")):
            return folder
    hint = "Give the folder of a finished `gpenkf run`."
    if (directory / "demo" / "results").is_dir():
        hint = f"For the demo's simulated prices, give {directory / 'demo'}."
    raise InputError(f"There are no finished results in {directory}. {hint}")

"""Opening the finished run of a table."""

import json
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpenkf_nb.cubes import published
from gpenkf_nb.errors import InputError
from gpenkf_nb.fields.canvas import Canvas
from gpenkf_nb.observations.description import Description

if TYPE_CHECKING:
    from gpenkf_nb.filters.local.posterior import Posterior

REFITTED = "refitted.nc"  # where there is one, it answers in place of the last checkpoint
_OF_THE_MAP = "batches/outline.json", "batches/region.json"


class FinishedField:
    """`folder` is a run's, beside the folder of the table."""

    def __init__(self, folder: Path) -> None:
        self.name, self.folder = folder.name, folder
        self.description = Description.read(folder.parent / published.TABLE)
        self.canvas = Canvas(self.description, folder / "batches")
        self.region, self.timeline = self.canvas.region, self.description.timeline
        last = json.loads((folder / published.MODEL).read_bytes())["checkpoint"]
        self.checkpoint = folder / (REFITTED if (folder / REFITTED).exists() else last)

    @classmethod
    def open(cls, directory: Path, name: str | None = None) -> "FinishedField":
        """The run `name`, or else the finest, from a working folder or one within it."""
        directory = Path(directory)
        if not (results := published.results_of_a_table(directory)):
            raise InputError(
                f"There are no finished results of a table in {directory}. Give the --out of "
                "`gpenkf run --data`. For sales, use `gpenkf price`."
            )
        if name is None and (directory / published.MODEL).exists():
            name = directory.resolve().name

        def is_read(file: str) -> bool:
            folder, _, rest = file.partition("/")
            is_needed = rest in (published.MODEL, REFITTED, *_OF_THE_MAP)
            return folder == published.TABLE or (is_needed and name in (None, folder))

        published.require_sound(results, is_read)
        names = sorted(path.parent.name for path in results.glob(f"*/{published.MODEL}"))
        if not names or name not in (None, *names):
            cure = f"Choose from: {', '.join(names)}." if names else "Let `gpenkf run` finish."
            raise InputError(f"There is no finished run {name or ''} in {results}. {cure}")
        runs = [cls(results / each) for each in names if name in (None, each)]
        run = min(runs, key=lambda run: run.region.resolution)
        published.require_sound(results, lambda file: results / file == run.checkpoint)
        return run

    @cached_property
    def posterior(self) -> "Posterior":
        from gpenkf_nb.filters.loading import load_posterior

        return load_posterior(self.checkpoint)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Those that the run learned, in order of time."""
        rows = self.description.rows()
        return rows[self.region.holds(rows[["x", "y"]].to_numpy())].reset_index(drop=True)

    @cached_property
    def places(self) -> np.ndarray:
        return self.rows[["x", "y"]].drop_duplicates().to_numpy()

    @cached_property
    def mask(self) -> np.ndarray:
        return self.canvas.near(self.places)

    @cached_property
    def times(self) -> np.ndarray:
        """Of each step's map. Steps without readings have one too, unless most steps are such."""
        timeline, moments = self.timeline, self.timeline.moments(self.rows["time"].to_numpy())
        periods = timeline.period(moments)
        if np.ptp(periods) + 1 >= 2 * len(periods) - 1:
            return moments
        return np.sort(
            [*moments, *self._usual(np.setdiff1d(np.arange(*periods[[0, -1]]), periods))]
        )

    def distance(self, points: np.ndarray) -> np.ndarray:
        """From each of these of the table's points to the nearest place with data."""
        return self.region.space.nearest(self.places, points)

    def is_in_time(self, times: np.ndarray) -> np.ndarray:
        first, last = self.horizon
        return (times >= first) & (times <= last)

    @cached_property
    def horizon(self) -> tuple[float, float]:
        """Answers reach as far before and after the data as these last, and at least 30 steps."""
        first, last = self.timeline.period(self.times[[0, -1]])
        span = max(last - first, 30)
        start, end = self.timeline.start([first - span, last + span + 1])
        return start, end

    def time_of(self, text: str, flag: str) -> float:
        """That of the map of the step that holds a date."""
        time = self.timeline.parse(text, flag)
        if not self.is_in_time(np.array(time)):
            first, last = self.timeline.texts(self.rows["time"].iloc[[0, -1]])
            raise InputError(
                f"{flag} {text} is far from the data, which run from {first} to {last}."
            )
        period = self.timeline.period([time])
        own = self.times[self.timeline.period(self.times) == period]
        return float(own[0] if len(own) else self._usual(period)[0])

    def between(self, start: str | None, end: str | None) -> np.ndarray:
        """The `times` of the steps from one date to another."""
        first = self.time_of(start, "--start") if start else -np.inf
        last = self.time_of(end, "--end") if end else np.inf
        if not len(times := self.times[(self.times >= first) & (self.times <= last)]):
            ends = " to ".join(self.timeline.texts(self.rows["time"].iloc[[0, -1]]))
            raise InputError(f"No date lies from --start to --end. The data run from {ends}.")
        return times

    def _usual(self, periods: np.ndarray) -> np.ndarray:
        """The time within these steps at which readings are usually taken."""
        timeline, times = self.timeline, self.rows["time"].to_numpy()
        into = np.quantile(times - timeline.start(timeline.period(times)), 0.5, method="lower")
        starts = timeline.start(periods)
        return np.where(timeline.period(starts + into) == periods, starts + into, starts)

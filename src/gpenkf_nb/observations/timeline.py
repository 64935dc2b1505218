"""The steps of time: calendar periods for dates, and equal widths for plain numbers."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables import calendar
from gpenkf_nb.tables.instants import DAY, read_instants
from gpenkf_nb.tables.numbers import read_numbers

# The shortest of each, in seconds.
STEPS = {
    "hour": 3600,
    "day": DAY - 3600,
    "week": 7 * DAY - 3600,
    "month": 28 * DAY,
    "quarter": 89 * DAY,
    "year": 365 * DAY,
}
_ROWS_FOR_A_MAP = 500  # in a step, where places are seldom seen twice
_FEWEST_STEPS = 12
_LABELS = {"hour": "%-d %b %Y, %H:%M", "month": "%B %Y", "year": "%Y"}


class Timeline(NamedTuple):
    """Dates are seconds since 1970. A table with no time has the `step` None, and times of zero."""

    step: str | float | None

    @property
    def dated(self) -> bool:
        return isinstance(self.step, str)

    @property
    def unit(self) -> str:
        return str(self.step) if self.dated else "step"

    def period(self, times: Any) -> np.ndarray:
        """The number of the step that holds each time."""
        times = np.asarray(times)
        if self.step in calendar.PERIODS:
            return calendar.period_of((times // DAY).astype(np.int64), str(self.step))
        return np.floor(times / self._width + 1e-9).astype(np.int64)

    def start(self, periods: Any) -> np.ndarray:
        periods = np.asarray(periods, np.int64)
        if self.step in calendar.PERIODS:
            return DAY * calendar.first_days(periods, str(self.step)).astype(float)
        return periods * self._width

    def moments(self, times: np.ndarray) -> np.ndarray:
        """For each step that has any of `times`, the middle one: that of the step's map.

        What passes in hours is sharpest at the time of the readings, not in the middle of the step.
        """
        times = np.sort(times)
        _, firsts, counts = np.unique(self.period(times), return_index=True, return_counts=True)
        return times[firsts + (counts - 1) // 2]

    def native(self, times: Any) -> Any:
        """As the model, xarray and pandas take them."""
        if self.step is None:
            return None
        times = np.asarray(times, float)
        return np.round(times).astype(np.int64).astype("datetime64[s]") if self.dated else times

    def texts(self, times: Any) -> list[str]:
        """In ISO's form, with the time of day if any has one."""
        times = np.asarray(times, float)
        if not self.dated:
            return [f"{time:.10g}" if self.step else "" for time in times]
        has_clock = self.step == "hour" or (times % DAY).any()
        return np.datetime_as_string(self.native(times), "s" if has_clock else "D").tolist()

    def label(self, time: float) -> str:
        """The step that holds `time`, for a reader."""
        if not self.dated:
            return f"time {time:.10g}" if self.step else ""
        moment = pd.Timestamp(time, unit="s")
        if self.step == "quarter":
            return f"Q{moment.quarter} {moment.year}"
        form = _LABELS.get(str(self.step), "%-d %b %Y").replace("%-d", str(moment.day))
        return "week of " * (self.step == "week") + moment.strftime(form)

    def parse(self, text: str, flag: str) -> float:
        if self.step is None:
            raise InputError(f"The table has no time, so it has one map. Leave out {flag}.")
        cell = pd.Series([text])
        if self.dated:
            found = read_instants(cell)
            time = np.fmax(found.day_first, found.month_first)[0]
            is_clear = found.dated and not len(found.open_rows)
        else:
            time, is_clear = read_numbers(cell, angles=True).plain[0], True
        if not (is_clear and np.isfinite(time)):
            form = "a date such as 2024-03-31 or 2024-03-31T18:00" if self.dated else "a number"
            raise InputError(f"{flag} takes {form}, not {text!r}.")
        return float(time)

    @property
    def _width(self) -> float:
        if isinstance(self.step, str):
            return 3600.0 if self.step == "hour" else float(DAY)
        return self.step or 1.0


def choose_step(times: np.ndarray, places: np.ndarray, *, dated: bool) -> str | float:
    """The interval at which stations report, or for scattered rows one with enough for a map.

    `places` numbers each row's place.
    """
    order = np.lexsort((times, places))
    gaps = np.diff(times[order])[np.diff(places[order]) == 0]
    is_network = 2 * np.count_nonzero(gaps) >= len(times)
    if not is_network:
        gaps = np.diff(np.unique(times))
    gap = float(np.median(gaps[gaps > 0])) if gaps.any() else float(DAY if dated else 1)
    if not is_network:
        span = float(np.ptp(times))
        gap = max(gap, min(span * _ROWS_FOR_A_MAP / len(times), span / _FEWEST_STEPS))
    if not dated:
        return float(f"{gap:.6g}") if is_network else round_number(gap)
    if is_network:  # no step may hold two of a station's readings, unless they are under an hour
        return [name for name, length in STEPS.items() if length <= max(1.1 * gap, 3600)][-1]
    return min(STEPS, key=lambda name: abs(math.log(STEPS[name] / gap)))


def round_number(size: float, steps: tuple[float, ...] = (1, 2, 5, 10)) -> float:
    """The nearest of a few in each power of ten, so that more data seldom moves it."""
    power = 10.0 ** math.floor(math.log10(size))
    return float(f"{power * min(steps, key=lambda step: abs(math.log(step * power / size))):.6g}")

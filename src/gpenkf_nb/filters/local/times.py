"""Times as users give them, and the model's own clock."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.common.columns import refuse_masked
from gpenkf_nb.filters.common.validation import check_range

_SECONDS_PER_YEAR = 365.25 * 86400
_DIGITS = re.compile(r"(1[6-9]|2[0-2])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)(?:[-/.](\d\d?))?([T ].*)?|\d{4}")
_CURE = "Give numbers, or dates such as '2024-12-31', datetime64 or datetime.date."


class Times(NamedTuple):
    """One value, or one a row. Those that were `dated` are in years."""

    values: np.ndarray
    dated: bool


@dataclass(frozen=True)
class Clock:
    """The filter counts from `origin`, the first time given; `first` and `last` are such counts.

    `dated` is None until it is known whether the stream's times are dates.
    """

    origin: float | None = None
    first: float = 0.0
    last: float = 0.0
    dated: bool | None = None

    @property
    def span(self) -> float:
        return self.last - self.first

    def count(self, times: Times | None, n_rows: int) -> np.ndarray:
        """Each row's time from the origin. With none given, it is the latest."""
        if times is None or not len(times.values):
            return np.full(n_rows, self.last)
        if self.origin is None:
            raise InputError(
                "The model learned without times. Give `time` to fit, or leave it out."
            )
        counts = times.values - self.origin
        # Years as numbers, such as 2024.5, do mix with dates.
        in_years = self.first - 100 <= counts.min() and counts.max() <= self.last + 100
        if self.dated not in (None, times.dated) and not (in_years and 1500 < self.origin < 2400):
            kinds = ["numbers", "dates"][:: 1 if self.dated else -1]
            raise InputError(
                f"time holds {kinds[0]}, but the model learned its times as {kinds[1]}. "
                f"Give {kinds[1]} in every call."
            )
        return np.full(n_rows, counts) if len(counts) == 1 else counts

    def with_times(self, times: Times | None) -> "Clock":
        if times is None or not len(times.values):
            return self
        clock = replace(self, origin=float(times.values.min())) if self.origin is None else self
        counts = clock.count(times, 1)
        return replace(
            clock,
            first=min(clock.first, float(counts.min())),
            last=max(clock.last, float(counts.max())),
            dated=times.dated if self.dated is None else self.dated,
        )


def read_times(time: Any, n_rows: int) -> Times | None:
    if time is None:
        return None
    refuse_masked("time", time)
    if hasattr(time, "dt") or hasattr(time, "to_timestamp"):
        time = _without_zone(time)
    given = np.asarray(time)
    given = given[:, 0] if given.shape == (n_rows, 1) else given
    if given.shape not in ((), (1,), (n_rows,)):
        raise InputError(
            f"time has shape {given.shape} but X has {n_rows} rows. Give one time for the whole "
            "batch, or one for each row."
        )
    given = given.ravel()
    if given.dtype.kind == "O" and all(isinstance(v, int | float | np.number) for v in given):
        given = np.array(given.tolist())
    if given.dtype.kind in "iu" and len(given) and _DIGITS.fullmatch(str(given[0])):
        distinct = np.unique(given).astype(str)
        given = given.astype(str) if all(map(_DIGITS.fullmatch, distinct)) else given
    if given.dtype.kind in "biuf":
        return Times(check_range("time", given.astype(np.float64)), False)
    if given.dtype.kind == "M":
        return Times(_years(given), True)
    known: dict[Any, float] = {}
    values = given.tolist() if given.dtype.kind != "m" else given
    try:
        years = [known[v] if v in known else known.setdefault(v, _year(v)) for v in values]
    except TypeError as error:
        raise InputError(f"time cannot be read: {error}. {_CURE}") from error
    return Times(np.array(years), True)


def _without_zone(time: Any) -> Any:
    """pandas' periods and zoned times as plain ones, in UTC."""
    dates = getattr(time, "dt", time)
    if str(getattr(time, "dtype", "period")).startswith("period"):
        return dates.to_timestamp()
    return dates.tz_convert(None) if getattr(dates, "tz", None) else time


def _years(dates: np.ndarray) -> np.ndarray:
    if np.isnat(dates).any():
        raise InputError("time has missing dates (NaT). Drop those rows, or give them a date.")
    whole = dates.astype("datetime64[s]")
    seconds = whole.astype(np.float64) + (dates - whole) / np.timedelta64(1, "s")
    return 1970 + seconds / _SECONDS_PER_YEAR


def _year(value: Any) -> float:
    date: Any = value.decode() if isinstance(value, bytes) else value
    if isinstance(date, str):
        date = _from_text(date.strip())
    if hasattr(date, "to_timestamp"):
        date = date.to_timestamp()
    if isinstance(date, datetime.datetime) and date == date and date.tzinfo:
        date = date.astimezone(datetime.UTC).replace(tzinfo=None)
    if not isinstance(date, datetime.date | np.datetime64) or date != date:
        raise InputError(f"time holds {value!r}, which is no number or date. {_CURE}")
    return float(_years(np.array([np.datetime64(date)]))[0])


def _from_text(text: str) -> datetime.datetime | None:
    """Only with the year first or the month named: 03/04/2024 could be either of two days."""
    if _DIGITS.fullmatch(text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if match := _YEAR_FIRST.fullmatch(text):
        _, month, day, hour = match.groups()
        try:
            iso = f"{text[:4]}-{int(month or 1):02}-{int(day or 1):02}{hour or ''}"
            return datetime.datetime.fromisoformat(iso)
        except ValueError:
            return None
    for spelling in ("%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%b %d %Y", "%b %Y"):
        for month in ("%b", "%B"):
            try:
                return datetime.datetime.strptime(text, spelling.replace("%b", month))
            except ValueError:
                continue
    return None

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
_DIGITS_CURE = "Integers such as 20241231 are read as dates: if they are counts, give floats."


class Times(NamedTuple):
    """One value, or one a row. Those that were `dated` are in years.

    Integers that look like YYYYMMDD are also kept as `digits`: only a clock can tell if they count.
    """

    values: np.ndarray
    dated: bool
    digits: np.ndarray | None = None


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
        clock, times = self._agree(times)
        counts = times.values - clock.origin
        # Years as numbers, such as 2024.5, do mix with dates.
        in_years = self.first - 100 <= counts.min() and counts.max() <= self.last + 100
        if clock.dated not in (None, times.dated) and not (in_years and _is_year(self.origin)):
            kinds = ["numbers", "dates"][:: 1 if self.dated else -1]
            raise InputError(
                f"time holds {kinds[0]}, but the model learned its times as {kinds[1]}. "
                f"Give {kinds[1]} in every call." + f" {_DIGITS_CURE}" * bool(self.dated)
            )
        return np.full(n_rows, counts) if len(counts) == 1 else counts

    def labels(self, counts: np.ndarray) -> np.ndarray:
        """The reverse of `count`: dates if the clock has them, or else numbers."""
        times = counts + (self.origin or 0.0)
        if not self.dated:
            return times
        return np.rint((times - 1970) * _SECONDS_PER_YEAR * 1000).astype(np.int64).astype("M8[ms]")

    def with_times(self, times: Times | None) -> "Clock":
        if times is None or not len(times.values):
            return self
        clock, times = self._agree(times)
        if clock.origin is None:
            clock = replace(clock, origin=float(times.values.min()))
        counts = clock.count(times, 1)
        return replace(
            clock,
            first=min(clock.first, float(counts.min())),
            last=max(clock.last, float(counts.max())),
            dated=times.dated if clock.dated is None else clock.dated,
        )

    def _agree(self, times: Times) -> tuple["Clock", Times]:
        """Settle whether integers that look like dates, now or at the start, are counts."""
        if self.origin is None:
            if times.digits is not None and not times.dated and np.ptp(times.digits):
                wrong = next(day for day in np.unique(times.digits) if not _from_digits(day))
                raise InputError(f"time holds {wrong:.0f}, which is no date. {_DIGITS_CURE}")
            return self, times
        # Format 1 did not save `dated`, but the origin of dates is a year.
        if not (_is_year(self.origin) if self.dated is None else self.dated):
            return self, times if times.digits is None else Times(times.digits, False)
        # After a single time every count is zero, in any unit, so the clock can still be changed.
        if not (times.dated or self.span) and _is_year(self.origin):
            start = _as_digits(self.origin)
            if (abs(times.values - start) < start / 2).all() and not _look_like_dates(times.values):
                return Clock(start, dated=False), times
        return self, times


def read_times(time: Any, n_rows: int) -> Times | None:
    if time is None:
        return None
    refuse_masked("time", time)
    try:
        given = np.asarray(_unwrap(time))
    except ValueError as error:
        raise InputError(f"time cannot be read: {error}. {_CURE}") from error
    given = given[:, 0] if given.shape == (n_rows, 1) else given
    if given.shape not in ((), (1,), (n_rows,)):
        raise InputError(
            f"time has shape {given.shape} but X has {n_rows} rows. Give one time for the whole "
            "batch, or one for each row."
        )
    given = given.ravel()
    if given.dtype.kind == "O" and all(isinstance(v, int | float | np.number) for v in given):
        given = np.array(given.tolist())
    if given.dtype.kind in "biuf":
        numbers = check_range("time", given.astype(np.float64))
        if given.dtype.kind == "f" or not _look_like_dates(given):
            return Times(numbers, False)
        distinct, places = np.unique(given, return_inverse=True)
        days = [_from_digits(day) for day in distinct]
        if not all(days):
            return Times(numbers, False, numbers)
        return Times(_years(np.array(days, "datetime64[s]"))[places], True, numbers)
    if given.dtype.kind == "M":
        return Times(_years(given), True)
    distinct, places = _factorise(given)
    moments = np.array([_moment(value) for value in distinct], "datetime64[us]")
    return Times(_years(moments)[places], True)


def _unwrap(time: Any) -> Any:
    """The column in a pandas or xarray object, with its periods and zones as plain UTC."""
    if hasattr(time, "iloc") and time.shape[1:] == (1,):
        time = time.iloc[:, 0]
    if not hasattr(time, "dtype") or isinstance(time.dtype, np.dtype):
        return time
    column = time.data if hasattr(time, "dims") else getattr(time, "array", time)
    if hasattr(column, "categories"):
        column = column.categories.array.take(column.codes, allow_fill=True)
    if hasattr(column, "to_timestamp"):
        return column.to_timestamp()
    if hasattr(column.dtype, "pyarrow_dtype"):
        return column.__arrow_array__()
    return column.tz_convert(None) if getattr(column, "tz", None) else column


def _factorise(given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, and each row's place among them."""
    if len(given) < 2 or given.dtype.kind == "m":
        return given, np.arange(len(given))
    import pandas as pd

    given = given.astype(object, copy=False)
    try:
        places, distinct = pd.factorize(given)
    except TypeError as error:
        raise InputError(f"time cannot be read: {error}. {_CURE}") from error
    if any(getattr(value, "tzinfo", None) for value in distinct):
        # When clocks go back, Python calls times equal that only their fold tells apart.
        folds = np.array([getattr(value, "fold", 0) for value in given])
        places = 2 * places + folds
    places, codes = pd.factorize(places)  # which also gives missing values a place
    rows = np.empty(len(codes), np.intp)
    rows[places] = np.arange(len(places))
    return given[rows], places


def _is_year(number: float) -> bool:
    return 1500 < number < 2400


def _look_like_dates(numbers: np.ndarray) -> bool:
    def match(number: float) -> bool:
        return bool(_DIGITS.fullmatch(f"{number:.0f}"))

    return bool(len(numbers)) and match(numbers[0]) and all(map(match, np.unique(numbers)))


def _from_digits(number: float) -> datetime.datetime | None:
    return _from_text(f"{number:.0f}")


def _as_digits(year: float) -> float:
    moment = np.datetime64(round((year - 1970) * _SECONDS_PER_YEAR), "s")
    return float(f"{moment.item():%Y%m%d}")


def _years(dates: np.ndarray) -> np.ndarray:
    if np.isnat(dates).any():
        raise InputError("time has missing dates (NaT). Drop those rows, or give them a date.")
    whole = dates.astype("datetime64[s]")
    seconds = whole.astype(np.float64) + (dates - whole) / np.timedelta64(1, "s")
    return 1970 + seconds / _SECONDS_PER_YEAR


def _moment(value: Any) -> datetime.date | np.datetime64:
    """One date with no zone, in UTC if it had one."""
    value = value.item() if isinstance(value, np.character) else value
    date: Any = value.decode() if isinstance(value, bytes) else value
    if isinstance(date, str):
        date = _from_text(date.strip())
    if hasattr(date, "to_timestamp"):
        date = date.to_timestamp()
    if isinstance(date, datetime.datetime) and date == date and date.tzinfo:
        date = date.astimezone(datetime.UTC).replace(tzinfo=None)
    if not isinstance(date, datetime.date | np.datetime64) or date != date:
        raise InputError(f"time holds {value!r}, which is no number or date. {_CURE}")
    return date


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

"""Dates as whole days since 1970, and the calendar periods they fall in."""

import datetime as dt

import numpy as np

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables.values import EPOCH

DateLike = str | dt.date

_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
PERIODS = ("week", *_MONTHS_IN)
_DAYS_SINCE_MONDAY = EPOCH.weekday()


def to_day(date: DateLike, setting: str) -> int:
    try:
        return (dt.date.fromisoformat(str(date)[:10]) - EPOCH).days
    except ValueError:
        raise InputError(f"{setting} is {date!r}, not a date. Write it as YYYY-MM-DD.") from None


def to_text(day: int) -> str:
    return str(EPOCH + dt.timedelta(days=int(day)))


def to_years(days: np.ndarray | float) -> np.ndarray:
    """The time that the filters use: 2017.5 is the middle of 2017, to within a day."""
    return EPOCH.year + np.asarray(days) / 365.2425


def day_of_month(days: np.ndarray) -> np.ndarray:
    dates = days.astype("datetime64[D]")
    return (dates - dates.astype("datetime64[M]")).astype(int) + 1


def period_of(days: np.ndarray, period: str) -> np.ndarray:
    """Number each day's period, from 0 for the one that holds 1 January 1970."""
    if period == "week":
        return (days.astype(np.int64) + _DAYS_SINCE_MONDAY) // 7
    return days.astype("datetime64[D]").astype("datetime64[M]").view(np.int64) // _MONTHS_IN[period]


def middle_of_period(days: np.ndarray, period: str) -> np.ndarray:
    """In years, the middle of each day's period."""
    numbers = period_of(days, period)
    return to_years((first_days(numbers, period) + first_days(numbers + 1, period)) / 2)


def first_day(number: int, period: str) -> int:
    return int(first_days(np.asarray(number, np.int64), period))


def first_days(numbers: np.ndarray, period: str) -> np.ndarray:
    if period == "week":
        return 7 * numbers - _DAYS_SINCE_MONDAY
    months = (numbers * _MONTHS_IN[period]).astype("datetime64[M]")
    return months.astype("datetime64[D]").astype(np.int64)

"""A column as times, in any country's spelling: seconds since 1970, or else plain numbers."""

import datetime as dt
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpenkf_nb.tables.numbers import as_texts, read_numbers
from gpenkf_nb.tables.sheets import folded
from gpenkf_nb.tables.values import EPOCH, tidy

DAY = 86_400
_YEARS = range(1600, 2300)
_CLOCK = re.compile(
    r"(?:^|t|[\s,_]+(?:(?:at|um|à|a las|klo) )?)(\d\d?)[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?"
    r" ?(?:([ap])\.? ?m\.?|uhr)? ?(?:z|utc|gmt)? ?(?:([+-])(\d\d?):?(\d\d)?)?$"
)
_DOTTED_CLOCK = re.compile(r"(?<=\d\d) +(?:klo )?\d\d?(?:\.\d\d){1,2}$")
# How each month starts in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = [
    re.compile(starts)
    for starts in (
        *("jan|ene|gen", "feb|fev", "mar$|mar[czs]|mrz|mrt|maa|maer", "apr|avr|abr"),
        *("may|mai|mag|mei", "jun|juin|giu", "jul|juil|lug", "aug|aou|ago"),
        *("sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic"),
    )
]
_QUARTER = re.compile(r"(\d{4})[-/ ]?q([1-4])|q([1-4])[-/ ]?(\d{4})")
_WEEK = re.compile(r"(\d{4})[-/ ]?k?w(\d\d?)")
_COMPACT = {
    4: ["%Y"],
    6: ["%Y%m", "%y%m%d"],
    8: ["%Y%m%d"],
    10: ["%Y%m%d%H"],
    12: ["%Y%m%d%H%M"],
    14: ["%Y%m%d%H%M%S"],
}
_SERIALS, _SERIAL_OF_EPOCH = (15_000, 73_000), 25_569  # a spreadsheet's days, 1941 to 2099


class Instants(NamedTuple):
    """Each row's time under either order of day and month, or NaN where there is none."""

    day_first: np.ndarray
    month_first: np.ndarray
    unreadable: np.ndarray  # rows with a digit, but no time in either order
    dated: bool = True
    note: str = ""  # how numbers were taken

    @property
    def proven_orders(self) -> set[str]:
        day, month = np.isfinite(self.day_first), np.isfinite(self.month_first)
        counts = {"day": (day & ~month).sum(), "month": (month & ~day).sum()}
        # A slip or two among many is an unreadable date, and no second order.
        return {order for order, count in counts.items() if 100 * count > max(counts.values())}

    @property
    def open_rows(self) -> np.ndarray:
        """Those that the order would move."""
        return np.flatnonzero(np.abs(self.day_first - self.month_first) > 0)


def read_instants(column: pd.Series) -> Instants:
    """Times with a zone become UTC, unless they are all midnight, and so mean whole days."""
    if column.dtype.kind == "M":
        local = column.dt.tz_localize(None)
        if column.dt.tz and not (local.dropna() == local.dropna().dt.normalize()).all():
            local = column.dt.tz_convert(None)
        seconds = _seconds(local)
        return Instants(seconds, seconds, np.zeros(len(column), bool))
    texts, index = as_texts(column)
    has_digit = np.array([any(map(str.isdigit, text)) for text in texts])
    bare = np.array([bool(re.fullmatch(r"-?\d+([.,]\d+)?", text)) for text in texts])
    if 2 * bare[index].sum() > has_digit[index].sum():
        times, dated, note = _from_numbers(read_numbers(column, angles=True).plain)
        if not dated or (bare == has_digit).all():
            return Instants(times, times, np.isnan(times) & has_digit[index], dated, note)
    *days, clock, zone = np.array([_instant(text) for text in texts]).T
    clock = clock - zone * bool(np.nanmax(clock, initial=0))
    first, second = (DAY * each + clock for each in days)
    unreadable = np.isnan(first) & np.isnan(second) & has_digit
    return Instants(first[index], second[index], unreadable[index])


def read_clock(column: pd.Series) -> np.ndarray:
    """Seconds since midnight, from times of day or from whole hours."""
    texts, index = as_texts(column)
    clocks = [_split_clock(f"{text}:00" if text.isdecimal() else text.lower()) for text in texts]
    seconds = [
        clock if text and not rest else np.nan
        for text, (rest, clock, _) in zip(texts, clocks, strict=True)
    ]
    return np.array(seconds, float)[index]


def from_parts(year: pd.Series, parts: dict[str, pd.Series]) -> Instants:
    """From a year and any of a "month", a "day" and a "week", in columns of their own."""
    joined = pd.Series(_cells(year), dtype=object)
    for name, joint in (("week", "-w"), ("month", "-"), ("day", "-")):
        if name in parts:
            joined = joined + joint + _cells(parts[name])
    return read_instants(joined)


def _cells(column: pd.Series) -> np.ndarray:
    texts, index = as_texts(column)
    return np.array(texts, object)[index]


def _seconds(times: pd.Series) -> np.ndarray:
    whole = times.dt.round("s").to_numpy("datetime64[s]")
    return np.where(np.isnat(whole), np.nan, whole.astype(float))


def _from_numbers(numbers: np.ndarray) -> tuple[np.ndarray, bool, str]:
    """Dates, if nearly all are such in one of the usual ways; and which way that was."""
    kinds, index = np.unique(numbers, return_inverse=True)
    known = np.isfinite(numbers)
    largest = np.quantile(numbers[known], 0.9)

    def within(low: float, high: float, seconds: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return np.where((kinds >= low) & (kinds < high), np.round(seconds(kinds)), np.nan)

    ways = {}
    if not (numbers[known] % 1).any():
        width = len(f"{largest:.0f}")
        digits = pd.Series([f"{each:0{width}.0f}" for each in kinds])
        for form in _COMPACT.get(width, []):
            times = pd.to_datetime(digits, format=form, errors="coerce")
            example = f"{dt.datetime(1996, 4, 23, 18):{form}}"
            is_sound = times.dt.year.between(1800, 2100) & (times.dt.strftime(form) == digits)
            ways[f"dates in the form {example}"] = _seconds(times.where(is_sound))
    ways["a spreadsheet's dates"] = within(*_SERIALS, lambda days: DAY * (days - _SERIAL_OF_EPOCH))
    ways["seconds since 1970"] = within(1e8, 5e9, lambda seconds: seconds)
    ways["milliseconds since 1970"] = within(1e11, 5e12, lambda thousandths: thousandths / 1000)
    for way, times in ways.items():
        if np.isfinite(times[index]).sum() >= 0.98 * known.sum():
            return times[index], True, way
    return numbers, False, "plain numbers, not dates"


def _split_clock(text: str) -> tuple[str, float, float]:
    """What comes before any time of day, that time, and its zone's lead on UTC, in seconds."""
    if not (match := _CLOCK.search(text)):
        return text.removesuffix("z"), 0.0, 0.0
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = match.groups("0")
    hour = int(hours) % 12 + 12 * (half == "p") if half != "0" else int(hours)
    clock = 3600 * hour + 60 * int(minutes) + round(float(seconds.replace(",", ".")))
    zone = (3600 * int(zone_hours) + 60 * int(zone_minutes)) * (-1 if sign == "-" else 1)
    return text[: match.start()], clock if clock <= DAY and int(minutes) < 60 else np.nan, zone


def _instant(text: str) -> tuple[float, float, float, float]:
    """The day under each order, the time of day and the zone."""
    text = _DOTTED_CLOCK.sub(lambda clock: clock[0].replace(".", ":"), tidy(text).lower())
    date, clock, zone = _split_clock(text)
    try:
        return *_days(date), clock, zone
    except ValueError:
        return np.nan, np.nan, np.nan, 0.0


def _days(text: str) -> tuple[float, float]:
    numbers = re.findall(r"\d+", text)
    words = [folded(word) for word in re.findall(r"[^\W\d_]+", text)]
    months = [n for word in words for n, month in enumerate(_MONTHS, 1) if month.match(word)]
    if match := _QUARTER.fullmatch(text):
        day = _day(match[1] or match[4], 3 * int(match[2] or match[3]) - 2, 1)
    elif match := _WEEK.fullmatch(text):
        day = (dt.date.fromisocalendar(int(match[1]), int(match[2]), 1) - EPOCH).days
    elif months and 1 <= len(numbers) <= 2:
        year, *rest = numbers if len(numbers[0]) == 4 else numbers[::-1]
        day = _day(year, months[-1], rest[0] if rest else 1)
    elif any(word.isascii() for word in words) and len(numbers) != 3:
        raise ValueError(text)
    elif re.fullmatch(r"\d{8}", text):
        day = _day(text[:4], text[4:6], text[6:])
    elif re.fullmatch(r"\d{5}", text) and _SERIALS[0] <= int(text) < _SERIALS[1]:
        day = int(text) - _SERIAL_OF_EPOCH
    elif len(numbers) == 2 and sorted(map(len, numbers))[1] == 4 and text[0] != "-":
        month, year = sorted(numbers, key=len)
        day = _day(year, month, 1)
    else:
        first, second, third = numbers
        if len(first) < 4:
            day, swapped = _day(third, second, first), _day(third, first, second)
            # Nobody writes the month first with full stops, unless the day cannot be.
            return day, np.nan if "." in text and np.isfinite(day) else swapped
        day = _day(first, second, third)
    return day, day


def _day(year: str, month: str | int, day: str | int) -> float:
    number = 1950 + (int(year) - 50) % 100 if len(year) == 2 else int(year)
    try:
        return (dt.date(number, int(month), int(day)) - EPOCH).days if number in _YEARS else np.nan
    except (ValueError, OverflowError):
        return np.nan

"""What one cell means, however it was typed. Each parser gives None for a cell it cannot read."""

import datetime as dt
import functools
import math
import re
import unicodedata
from typing import NamedTuple

EPOCH = dt.date(1970, 1, 1)
LAST_YEAR = 2099
SIMULATED_MARK = "SIMULATED"
GUID = re.compile(r"[0-9a-f]{8}(?:-?[0-9a-f]{4}){3}-?[0-9a-f]{12}", re.IGNORECASE)

_MISSING = {"", "NA", "N/A", "#N/A", "NAN", "NULL", "NONE", "<NA>", "\\N", "-"}

# The pound sign, also as it looks after a trip through the wrong code page.
_UNITS = re.compile(r"â?£|œ|\ufffd|^\?|gbp|pounds?|°|[\s'’]")
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.])\d{3}(?:\1\d{3})*(?:(?!\1)[,.]\d+)?")
_PLAIN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?")
_SQUARE_METRES = re.compile(r"(m2|sq\.? ?m)$")
_MULTIPLES = {"k": 1e3, "m": 1e6}

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_TIME = re.compile(r"(?:t|,? +|:)\d\d?:\d\d.*$| \d\d?(?:\.\d\d){1,2}$| \d\d? ?[ap]m$|z$| utc$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)|(\d{4})(\d\d)(\d\d)(?:\.0)?")
_YEAR_LAST = re.compile(r"(\d\d?)[-/. ](\d\d?)[-/. ](\d{4}|\d\d)")
_DAY_NAME = re.compile(r"(\d\d?)(?:st|nd|rd|th)?[-/. ]*([a-z]{3})[a-z]*[-/., ]*(\d{4}|\d\d)")
_NAME_DAY = re.compile(r"([a-z]{3})[a-z]*[-/. ]*(\d\d?)(?:st|nd|rd|th)?[-/., ]+(\d{4})")
_YEAR_NAME = re.compile(r"(\d{4})[-/. ]([a-z]{3})[a-z]*[-/. ](\d\d?)")
_SERIAL = re.compile(r"(\d{5})(?:[.,]\d+)?")
_SERIAL_OF_EPOCH = 25569
_MILLISECONDS = re.compile(r"(\d{12,13})(?:\.0)?")  # since 1970, as pandas writes dates in JSON
_HOUR = 3_600_000


def decode(raw: bytes) -> str:
    """The cells we use are ASCII but for signs and spaces, so the code page hardly matters."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


@functools.lru_cache(maxsize=2**12)
def tidy(text: str) -> str:
    """Undo full-width letters, odd spaces, padding and leftover quotes."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "")
        text = re.sub("[\u2010-\u2015\u2212]", "-", text)
    return text.strip(" \t\r\n\0\x1a\"'")


@functools.lru_cache(maxsize=2**12)
def is_missing(text: str) -> bool:
    return tidy(text).upper() in _MISSING


def inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula, nor a terminal as a command."""
    if not text.isprintable():
        text = "".join(letter if letter.isprintable() else " " for letter in text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def inert_cell(text: str) -> str:
    """The same, but a number keeps its sign."""
    return text if re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", text) else inert(text)


def parse_number(text: str, grouped: bool = True) -> float | None:
    """Read a number with either decimal mark.

    Pounds and metres are `grouped`: they never have three decimals, so 250.000 is 250,000.
    """
    text = _UNITS.sub("", tidy(text).lower())
    negative = text.startswith(("-", "(")) or text.endswith("-")
    text = text.strip("+-()")
    if grouped and (match := _GROUPED.fullmatch(text)):
        text = text.replace(match[1], "")
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text) or not math.isfinite(number := float(text)):
        return None
    return -number if negative else number


def parse_measure(text: str, decimal_comma: bool = False) -> float | None:
    """A quantity such as an area. It may have three decimals, so only 1,250 can be thousands."""
    text = _SQUARE_METRES.sub("", tidy(text).lower())
    return parse_number(text, grouped="," in text and ("." in text or not decimal_comma))


def parse_price(text: str) -> float | None:
    text = tidy(text).lower()
    if multiple := _MULTIPLES.get(text[-1:]):
        number = parse_number(text[:-1], grouped="," in text)
        return None if number is None else round(number * multiple, 2)
    return parse_number(text)


class Day(NamedTuple):
    """Days since `EPOCH` under each reading of a date, or -1 where that reading is impossible."""

    day_first: int
    month_first: int
    depends_on_order: bool = False


@functools.lru_cache(maxsize=2**15)
def parse_date(text: str) -> Day | None:
    text = _WEEKDAY.sub("", _TIME.sub("", tidy(text).lower()))
    if match := _YEAR_LAST.fullmatch(text):
        first, second, year = match.groups()
        day = Day(_days(year, second, first), _days(year, first, second), True)
    else:
        days = _unambiguous_days(text)
        day = Day(days, days)
    return day if max(day.day_first, day.month_first) >= 0 else None


def _unambiguous_days(text: str) -> int:
    if match := _YEAR_FIRST.fullmatch(text):
        return _days(*filter(None, match.groups()))
    if (match := _DAY_NAME.fullmatch(text)) and match[2] in _MONTHS:
        return _days(match[3], _MONTHS.index(match[2]) + 1, match[1])
    if (match := _NAME_DAY.fullmatch(text)) and match[1] in _MONTHS:
        return _days(match[3], _MONTHS.index(match[1]) + 1, match[2])
    if (match := _YEAR_NAME.fullmatch(text)) and match[2] in _MONTHS:
        return _days(match[1], _MONTHS.index(match[2]) + 1, match[3])
    if match := _SERIAL.fullmatch(text):
        days = int(match[1]) - _SERIAL_OF_EPOCH
    # Only on the hour, or 201703041230 would pass for a day in 1976.
    elif (match := _MILLISECONDS.fullmatch(text)) and int(match[1]) % _HOUR == 0:
        days = (int(match[1]) + _HOUR) // (24 * _HOUR)  # a British summer's day starts at 23:00
    else:
        return -1
    return days if 0 <= days <= _days(str(LAST_YEAR), 12, 31) else -1


def _days(year: str, month: str | int, day: str | int) -> int:
    full_year = int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100
    try:
        date = dt.date(full_year, int(month), int(day))
    except ValueError:
        return -1
    return (date - EPOCH).days if EPOCH.year <= full_year <= LAST_YEAR else -1

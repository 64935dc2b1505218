"""The positions on a page's slider, in words."""

from collections.abc import Sequence
from datetime import date, datetime
from itertools import accumulate
from typing import NamedTuple


class Step(NamedTuple):
    label: str
    short: str
    tick: str  # on an axis
    key: str  # in links
    at: float  # along an axis: in years, if it is a date


def dated_steps(ends: Sequence[date], step: str) -> list[Step]:
    """`ends` are the periods' last days, or their hours. `step` is from "hour" to "year"."""
    return [
        Step(*_names(end, step), end.isoformat(), round(end.year + _days_into_year(end) / 366, 6))
        for end in ends
    ]


def counted_steps(numbers: Sequence[int], sizes: Sequence[int], noun: str) -> list[Step]:
    """Batches drawn at random have no date, so they go by the rows learned so far."""
    steps = []
    for number, total in zip(numbers, accumulate(sizes), strict=True):
        label = f"after {total:,} {noun}{'' if total == 1 else 's'}"
        steps.append(Step(label, label, f"{total:,}", str(number), total))
    return steps


def _names(end: date, step: str) -> tuple[str, str, str]:
    """None is a span such as "Jan to Mar", since a sentence may run from one of them to another."""
    day, quarter = f"{end.day} {end:%b}", f"Q{(end.month + 2) // 3} {end.year}"
    return {
        "hour": (f"{day} {end:%Y %H:%M}", f"{day} {end:%H:%M}", f"{day} {end:%H:%M}"),
        "day": (f"{day} {end.year}", f"{day} {end.year}", day),
        "week": (f"the week ending {day} {end.year}", f"{day} {end.year}", day),
        "month": (f"{end:%B %Y}", f"{end:%b %Y}", f"{end:%b %Y}"),
        "quarter": (quarter, quarter, quarter),
        "year": (str(end.year), str(end.year), str(end.year)),
    }[step]


def _days_into_year(end: date) -> float:
    return end.timetuple().tm_yday - 1 + (end.hour / 24 if isinstance(end, datetime) else 0)

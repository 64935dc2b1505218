"""Telling the Land Registry's monthly file, a list of changes back to 1995, from a history.

It is known by its dates, since a copy may have lost its status column: nearly all are recent, and
the rest are a trickle over decades.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from gpenkf_nb.tables import calendar

_TRICKLE_SHARE = 0.05
# The trickle fills this many months at least, which a few mistyped years never do,
_FEWEST_MONTHS = 60
# and this many times as many as the rest, which no growing town does.
_TIMES_LONGER = 4


def count_months(days: np.ndarray) -> Counter[int]:
    by_day = np.bincount(days)
    used, months = np.flatnonzero(by_day), Counter[int]()
    for month, count in zip(calendar.period_of(used, "month"), by_day[used], strict=True):
        months[int(month)] += int(count)
    return months


def end_of_trickle(months: Counter[int]) -> int | None:
    """The month in which the bulk of a list of changes starts; None for any other table."""
    in_order = sorted(months)
    ends = np.cumsum([months[month] for month in in_order])
    n_thin = int(np.searchsorted(ends, _TRICKLE_SHARE * months.total(), side="right"))
    is_list = n_thin >= max(_FEWEST_MONTHS, _TIMES_LONGER * (len(in_order) - n_thin))
    return in_order[n_thin] if is_list else None


def history_start(tables: Sequence[Counter[int]]) -> int | None:
    """The day before which there are only the trickles of lists of changes, if there are any."""
    dated = [months for months in tables if months]
    start = min((end_of_trickle(months) or min(months) for months in dated), default=0)
    return calendar.first_day(start, "month") if any(min(m) < start for m in dated) else None


def about_lone_lists(names: Sequence[str], tables: Sequence[Counter[int]]) -> list[str]:
    """A note for each list of changes, unless a history is given too."""
    ends = [end_of_trickle(months) for months in tables]
    if None in ends:
        return []
    return [
        f"{name} looks like the Land Registry's monthly file, which is a list of changes back to "
        f"{_month(min(months))[:4]} and not a month of sales. {1 - _TRICKLE_SHARE:.0%} of its rows "
        f"date from {_month(end)} on, and it holds only some of those months' sales. It belongs "
        "on top of a history: give the yearly or complete files first, or use `gpenkf run --add`."
        for name, months, end in zip(names, tables, ends, strict=True)
        if end is not None
    ]


def _month(number: int) -> str:
    return calendar.to_text(calendar.first_day(number, "month"))[:7]

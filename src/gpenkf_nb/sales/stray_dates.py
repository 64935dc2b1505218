"""Finding the few mistyped dates that would stretch a run over years with no sales."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gpenkf_nb.tables import calendar

# Sales are strays if this many months part them from the rest,
_GAP_MONTHS = 24
# and they are at most this share of their own table. A new file after a long pause is no stray.
_STRAY_SHARE = 0.01


def last_credible_day(tables: Sequence[Counter[int]], *, simulated: bool) -> int | None:
    """The day after which there are only strays, if there are any. `tables` count rows by month.

    A sale after this month is one too, unless most are: then the future is what was meant.
    Simulated sales may run on into it.
    """
    months = sum(tables, Counter[int]())
    if not months:
        return None
    today = dt.date.today()
    now = 12 * (today.year - calendar.EPOCH.year) + today.month - 1
    while simulated and (soon := [month for month in months if 0 < month - now <= _GAP_MONTHS]):
        now = max(soon)
    last = max(months)
    if 2 * sum(n for month, n in months.items() if month > now) < months.total():
        last = min(last, now)
    past = [Counter({month: n for month, n in table.items() if month <= last}) for table in tables]
    last = _end_of_bulk(past)
    return calendar.first_day(last + 1, "month") - 1 if last < max(months) else None


def first_credible_day(tables: Sequence[Counter[int]]) -> int | None:
    """The same at the start. Late registrations look alike, so such sales are not rejected."""
    mirrored = [Counter({-month: n for month, n in table.items()}) for table in tables if table]
    if not mirrored or (first := _end_of_bulk(mirrored)) == max(map(max, mirrored)):
        return None
    return calendar.first_day(-first, "month")


def _end_of_bulk(tables: Sequence[Counter[int]]) -> int:
    used = np.array(sorted(set().union(*tables)))
    for last in used[:-1][np.diff(used) > _GAP_MONTHS]:
        beyond = [sum(n for month, n in table.items() if month > last) for table in tables]
        if all(n <= _STRAY_SHARE * table.total() for n, table in zip(beyond, tables, strict=True)):
            return int(last)
    return int(used[-1])

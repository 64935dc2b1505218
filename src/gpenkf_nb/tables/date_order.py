"""Whether a file's dates are day first or month first, from what its rows prove."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables import calendar, values
from gpenkf_nb.tables.delimited import Cells, Layout

IN_THE_FUTURE = "is read as a date in the future. Write it as YYYY-MM-DD."


class Example(NamedTuple):
    line: int  # within the range, from 0
    value: str


def gather_evidence(readings: np.ndarray, cells: Cells) -> dict[str, Example]:
    """The first date of each kind in a range. `readings` are from `columns.dates`."""
    day_first, month_first, depends = (readings[:, field] for field in range(3))
    tomorrow = (dt.date.today() - values.EPOCH).days + 1
    has_both = (day_first >= 0) & (month_first >= 0)
    earliest = np.where(
        has_both, np.minimum(day_first, month_first), np.maximum(day_first, month_first)
    )
    kinds = {"future": earliest > tomorrow}
    if depends.any():
        fixed = (depends == 0) & (day_first >= 0)
        kinds |= {
            "day": (day_first >= 0) & (month_first < 0),
            "month": (day_first < 0) & (month_first >= 0),
            "either": has_both & (day_first != month_first),
            "fixed": fixed,
            "fixed past the 12th": fixed & (calendar.day_of_month(day_first) > 12),
        }
    firsts = {kind: int(rows.argmax()) for kind, rows in kinds.items() if rows.any()}
    return {
        kind: Example(int(cells.lines[row]), values.decode(cells.columns["date"][row].as_py()))
        for kind, row in firsts.items()
    }


def weigh_evidence(layout: Layout, examples: dict[str, str]) -> tuple[bool, Layout]:
    """Whether a whole table is month first, and its layout with what the user should know."""
    if "day" in examples and "month" in examples:
        raise InputError(
            f"{layout.text.name} mixes day-first dates ({examples['day']}) with month-first dates "
            f"({examples['month']}). Export it again with dates as YYYY-MM-DD."
        )
    notes, warnings = [], []
    if "month" in examples:
        warnings.append(f"dates were read month first, given {examples['month']}.")
    elif "either" in examples and "day" not in examples:
        notes.append(f"dates such as {examples['either']} were read day first.")
    # A spreadsheet that expects the other order converts only the dates that it can, wrongly.
    if "fixed" in examples and not examples.keys() & {"either", "fixed past the 12th"}:
        warnings.append(
            f"a spreadsheet may have swapped day and month in dates such as {examples['fixed']}, "
            "as it left only those past the 12th as text. Check one."
        )
    if future := examples.get("future"):
        warnings.append(f"{future} {IN_THE_FUTURE}")
    return "month" in examples, layout.remarking(notes, warnings)

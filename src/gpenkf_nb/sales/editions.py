"""Which of two tables is the newer, so that an older one never undoes a correction.

The Land Registry's files carry no date of issue. But a list of changes is mostly new sales, and the
latest of those is little older than the list.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpenkf_nb.sales.change_lists import end_of_trickle
from gpenkf_nb.tables import calendar

_MONTHS_OF_A_LIST = 6  # at most, in one that only adds sales
_UNDATED = -1


class Editions(NamedTuple):
    """Each array has an entry for each table."""

    issued: np.ndarray  # the month of its latest new sale, where that dates it
    is_list: np.ndarray
    is_official: np.ndarray  # a whole monthly file, which its sales date to the month
    whole_spans: list[tuple[int, int, int]]  # a table, and the days of which it has every sale

    def outdated(self, records: np.ndarray, tables: np.ndarray) -> np.ndarray:
        """Which records, by id and then in file order, follow a newer word on their sale.

        A list gives way to a correction or deletion in a newer one. An official list also gives
        way to any record of a newer table. A deletion is final, however old.
        """
        if not len(records):
            return np.zeros(0, bool)
        issued, status = self.issued[tables], records["status"]
        sale = np.cumsum(np.r_[0, records["id"][1:] != records["id"][:-1]]) << 16

        def newest(months: np.ndarray) -> np.ndarray:
            return np.maximum.accumulate(sale + 1 + months) - sale - 1

        corrected = newest(np.where(np.isin(status, list(b"CD")), issued, _UNDATED))
        later = np.where(self.is_official[tables], newest(issued), corrected)
        return self.is_list[tables] & (issued < later) & (status != ord("D"))

    def notes(self, names: Sequence[str]) -> list[str]:
        """One for each list that comes after a newer table to which it gives way."""
        notes = []
        for table in np.flatnonzero(self.is_list).tolist():
            is_newer = self.issued[:table] > self.issued[table]
            if len(
                newer := np.flatnonzero(is_newer & (self.is_list[:table] | self.is_official[table]))
            ):
                notes.append(
                    f"By its latest sale, {names[table]} is older than {names[newer[-1]]}, though "
                    "it comes after it. So it undoes none of that file's corrections."
                )
        return notes

    def withdrawn(self, records: np.ndarray, tables: np.ndarray) -> np.ndarray:
        """Which standing records a later yearly or complete file would hold, but does not."""
        found = np.zeros(len(records), bool)
        for table, first, last in self.whole_spans:
            found |= (tables < table) & (records["date"] >= first) & (records["date"] <= last)
        return found & records["has_id"] & (records["status"] != 0)


def editions(
    names: Sequence[str],
    months: Sequence[Counter[int]],
    new_months: Sequence[Counter[int]],
    n_changes: Sequence[int],
    is_renewed: Sequence[bool],
) -> Editions:
    """From each table's rows by month, its new sales by month, and its other records.

    One that `is_renewed` was downloaded after the tables before it, and gives way to none.
    """
    issued, is_list, is_official, whole_spans = [], [], [], []
    for table, (name, new) in enumerate(zip(names, new_months, strict=True)):
        is_dated = bool(new) and new.total() >= n_changes[table]
        issued.append(max(new) if is_dated else _UNDATED)
        is_official.append(end_of_trickle(months[table]) is not None)
        looks_so = is_official[-1] or n_changes[table] > 0 or len(new) <= _MONTHS_OF_A_LIST
        is_whole = bool(re.search(r"pp-(\d{4}|complete)\.\w+$", name))
        is_list.append(is_dated and looks_so and not (is_renewed[table] or is_whole))
        if is_renewed[table] and is_whole and new:
            first, end = (calendar.first_day(month, "month") for month in (min(new), max(new) + 1))
            whole_spans.append((table, first, end - 1))
    return Editions(np.array(issued), np.array(is_list), np.array(is_official), whole_spans)

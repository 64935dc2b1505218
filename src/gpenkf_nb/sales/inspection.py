"""What a file of sales or postcodes is understood to hold."""

import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpenkf_nb.errors import InputError
from gpenkf_nb.postcodes import coordinates
from gpenkf_nb.postcodes.areas import LEVELS
from gpenkf_nb.postcodes.keys import BLANK, NOT_A_POSTCODE, parse_postcode
from gpenkf_nb.postcodes.table import read_postcodes
from gpenkf_nb.sales.layout import ELSEWHERE, MissingColumns, sales_layout
from gpenkf_nb.sales.ledger import Ledger, Reject, read_ledger, settle
from gpenkf_nb.sales.records import CURES, UNLOCATED, UNREADABLE, Reason
from gpenkf_nb.tables import calendar
from gpenkf_nb.tables.dask_tasks import task_runner
from gpenkf_nb.tables.delimited import Layout, read_cells
from gpenkf_nb.tables.headers import usable_layouts
from gpenkf_nb.tables.unpack import plain_tables
from gpenkf_nb.tables.values import decode

_QUICK_BYTES = 20 * 2**20  # a larger file may be slow to unpack, and is judged when it is read


def inspect_file(path: str | Path) -> dict[str, Any]:
    """Describe a file as the workflow would read it, without looking its postcodes up."""
    path = Path(path).expanduser()
    with tempfile.TemporaryDirectory() as folder, task_runner(1) as run:
        try:
            ledger = read_ledger([path], None, Path(folder), run)
        except MissingColumns as error:
            if not (lacking := {"price", "date"}.intersection(error.roles)):
                raise
            try:
                return _describe_postcodes(path, Path(folder))
            except InputError as other:
                if len(lacking) == 1:
                    raise error from None
                causes = [str(one).splitlines()[0] for one in (error, other)]
                raise InputError(f"As sales: {causes[0]}\nAs postcodes: {causes[1]}") from None
        return _describe_sales(ledger)


def require_sales(path: Path) -> None:
    """Refuse a file whose first rows show that it is not of sales in England and Wales."""
    if not path.is_file() or path.stat().st_size > _QUICK_BYTES:
        return
    with tempfile.TemporaryDirectory() as folder:
        layout = next(usable_layouts(plain_tables(path, Path(folder)), sales_layout, []))
        cells = read_cells(layout, layout.start, layout.start + 2**16)
    located = np.isfinite(coordinates.places(cells.columns, len(cells.lines))[:, 0])
    typed = cells.columns.get("postcode", pa.array([])).to_pylist()
    has_postcodes = "inward" in cells.columns or any(parse_postcode(decode(each)) for each in typed)
    if len(located) and not (located.any() or has_postcodes):
        raise MissingColumns(f"{path.name} is not from England and Wales. {ELSEWHERE}")


def _describe_sales(ledger: Ledger) -> dict[str, Any]:
    prices, counts = Counter[float](), np.zeros(len(Reason), int)
    dates, postcodes, excused = set[int](), np.zeros(0, np.uint64), []
    n_addresses = 0
    for bucket in ledger.buckets():  # one at a time, since each names most of the postcodes
        records, no_longer_faults = settle(bucket)
        sales = records[np.isin(records["reason"], [Reason.KEPT, *UNLOCATED])]
        prices.update(sales["price"].tolist())
        n_addresses += int(np.count_nonzero(sales["home"]))
        counts += np.bincount(records["reason"], minlength=len(Reason))
        dates.update(np.unique(sales["date"]).tolist())
        postcodes = np.union1d(postcodes, sales["postcode"])
        excused.append(no_longer_faults)
    examples: dict[str, Reject] = {}
    for reject in ledger.rejects(np.concatenate(excused)):
        examples.setdefault(reject.reason, reject)
    by_label = {reason.label: int(counts[reason]) for reason in Reason}
    faults = [
        f"{label}: {by_label[label]:,} row(s), first on line {first.line}"
        + (f" ({first.value!r})" if first.value else "")
        for label, first in examples.items()
    ]
    if counts[list(UNREADABLE)].sum() == ledger.n_rows:
        name, cure = ledger.layouts[0].text.name, CURES[Reason(int(counts.argmax()))]
        raise InputError(f"No row of {name} can be read: {'; '.join(faults)}. {cure}.")
    return {
        "kind": "sales",
        "rows": prices.total(),
        "first_date": calendar.to_text(min(dates)) if dates else None,
        "last_date": calendar.to_text(max(dates)) if dates else None,
        "median_price": _median(prices),
        "distinct_postcodes": int(((postcodes != BLANK) & (postcodes != NOT_A_POSTCODE)).sum()),
        "problems": [*ledger.warnings, *faults],
        "rows_read": ledger.n_rows,
        "rows_with_address": n_addresses,
        "simulated": ledger.simulated,
        "columns": _column_names(ledger.layouts[0]),
        "notes": ledger.notes,
    }


def _median(counts: Counter[float]) -> float | None:
    if not counts:
        return None
    prices = sorted(counts)
    ends = np.cumsum([counts[price] for price in prices])
    lower, upper = np.searchsorted(ends, [(ends[-1] - 1) // 2, ends[-1] // 2], side="right")
    median = (prices[lower] + prices[upper]) / 2
    return int(median) if median.is_integer() else median


def _describe_postcodes(path: Path, scratch: Path) -> dict[str, Any]:
    groups, _, dropped, layout, notes, codes, names, credit = read_postcodes(path, scratch, 1)
    places = np.concatenate(list(groups))
    return {
        "kind": "postcodes",
        "rows": len(places),
        **dict.fromkeys(["first_date", "last_date", "median_price"]),
        "distinct_postcodes": len(places),
        "problems": [f"{reason}: {count:,} row(s)" for reason, count in dropped.items()],
        "rows_read": len(places) + dropped.total(),
        "in_england_and_wales": int(places["england_wales"].sum()),
        "eastings": [int(places["x"].min()), int(places["x"].max())],
        "northings": [int(places["y"].min()), int(places["y"].max())],
        **{f"{level}s": int(np.count_nonzero(np.unique(places[level]))) for level in LEVELS},
        "areas_without_names": len(set(codes.values()) - names.keys()),
        "credit": credit,
        "columns": _column_names(layout),
        "notes": notes,
    }


def _column_names(layout: Layout) -> dict[str, str]:
    in_order = sorted(layout.columns.items(), key=lambda item: item[1])
    return {role: layout.column_name(index) for role, index in in_order if index < layout.width}

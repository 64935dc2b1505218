"""Cutting a run's selection of sales into time steps, by calendar period or by count."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpenkf_nb.errors import InputError
from gpenkf_nb.observations.batches import (
    MAX_BATCHES,
    Entry,
    Plan,
    Selected,
    join_batches,
    offsets_of,
    write_batches,
)
from gpenkf_nb.sales.codes import HOME_CODES
from gpenkf_nb.sales.covariates import Covariate, distinct_covariates, fields
from gpenkf_nb.sales.table import HISTORY_START, marks_of, to_arrow
from gpenkf_nb.tables import calendar, hashing
from gpenkf_nb.tables.calendar import PERIODS
from gpenkf_nb.tables.columns import buffers
from gpenkf_nb.tables.dask_tasks import Spill, slices
from gpenkf_nb.tables.labels import Labels, to_keys
from gpenkf_nb.tables.unpack import is_simulated_parquet

if TYPE_CHECKING:
    import pandas as pd

_CONTENT = [
    *[("price", "<f8"), ("postcode", "<u8"), ("home", "<u8")],
    *[("x", "<f4"), ("y", "<f4"), ("date", "<i4")],
    *[(name, "u1") for name in HOME_CODES],
    ("held_out", "?"),
]
_KEYS = {"postcode": "postcode_key", "home": "home_key"}  # format 1 has neither
# Slots are periods (weeks from 1970 to 2099 fit), or stretches of the random order of a draw.
_SLOT_BITS = 13
_HELD_OUT_SLOT = 2**_SLOT_BITS
_OTHER_TYPE, _UNKNOWN_TYPE = "other property type", "unknown property type"
_OUTSIDE = "outside the bounds"

_ALL_HELD_OUT = "holdout leaves this run no sales to learn from. Lower it, or select more sales."

Bounds = Sequence[Sequence[float]]


def cut_batches(
    table_dir: Path,
    out_dir: Path,
    *,
    property_types: Sequence[str] | None,
    bounds: Bounds | None,
    size: int | None,
    count: int | None,
    period: str | None,
    seed: int | None,
    threads: int,
    covariates: Mapping[str, str] | None = None,
    scheduler: str | None = None,
) -> None:
    """Replace `out_dir` by the batches and their `manifest.json`.

    Give a `period`, or a `size`, a `count` or both. `bounds` is ((x0, x1), (y0, y1)) in metres.
    `covariates` are the kinds of further columns, by name.
    """
    _check_settings(size, count, period)
    parts = sorted(Path(table_dir).absolute().glob("part_*.parquet"))
    if not parts:
        raise InputError(f"{table_dir} holds no sales table. Repeat the `gpenkf run`.")
    further = distinct_covariates(covariates or {})
    schema = pq.read_schema(parts[0])
    if lacking := [each.name for each in further if each.column not in schema.names]:
        raise InputError(
            f"The sales table was built without {lacking[0]}. Delete {table_dir}, and run again."
        )
    history_start = int((schema.metadata or {}).get(HISTORY_START, 0))
    choices = property_types, bounds, size, count, period, seed or 0, further, history_start
    cutter = _Cutter(*choices, marks_of(is_simulated_parquet(parts[0])))
    write_batches(parts, out_dir, cutter, threads, scheduler)


def read_batch(*paths: Path) -> "pd.DataFrame":
    """Several are joined, in order."""
    table = join_batches(paths)
    for name in _KEYS.values():
        if name not in table.column_names:
            table = table.append_column(name, pa.array(np.zeros(len(table), np.uint64)))
    return table.to_pandas(date_as_object=False, use_threads=False)


def _check_settings(size: int | None, count: int | None, period: str | None) -> None:
    if (period is None) == (size is None and count is None):
        raise InputError("batches needs either a period, or a size or count. Give one of the two.")
    if period is not None and period not in PERIODS:
        raise InputError(f"batches.period is {period!r}. Choose from {', '.join(PERIODS)}.")
    if any(number is not None and number < 1 for number in (size, count)):
        raise InputError("batches.size and batches.count must be at least 1.")


@dataclass
class _Cutter:
    """A plan by period is `about` its first day, the day after its last, and its time."""

    property_types: Sequence[str] | None
    bounds: Bounds | None
    size: int | None
    count: int | None
    period: str | None
    seed: int
    covariates: Sequence[Covariate]
    history_start: int
    marks: dict[bytes, bytes]
    n_slots: int = _HELD_OUT_SLOT + 1

    def __post_init__(self) -> None:
        self.dtype = _sale_type(self.covariates)

    def select(self, part: Path) -> Selected:
        sales, labels = _read_part(part, self.covariates)
        dropped = Counter[str]()
        if self.property_types:
            wanted = np.isin(sales["property_type"], [ord(code) for code in self.property_types])
            dropped[_UNKNOWN_TYPE] = int((sales["property_type"] == 0).sum())
            dropped[_OTHER_TYPE] = int((~wanted).sum()) - dropped[_UNKNOWN_TYPE]
            sales = sales[wanted]
        if self.bounds is not None:
            (x0, x1), (y0, y1) = self.bounds
            x, y = sales["x"].astype(float), sales["y"].astype(float)
            inside = (x >= x0) & (x <= x1) & (y >= y0) & (y <= y1)
            dropped[_OUTSIDE] = int((~inside).sum())
            sales = sales[inside]
        if self.period:
            slots = calendar.period_of(sales["date"], self.period)
        else:
            salt = hashing.mix(np.array([self.seed % 2**64], np.uint64))
            sales["order"] = hashing.mix(sales["order"], salt)
            drawn = sales["order"] >> np.uint64(64 - _SLOT_BITS)
            slots = np.where(sales["held_out"], _HELD_OUT_SLOT, drawn)
        return Selected(sales, slots, dropped, labels)

    def plan(self, spills: list[Spill], dropped: Counter[str]) -> list[Plan]:
        offsets = offsets_of(spills)
        if not offsets[-1]:
            raise InputError(_why_empty(dropped, self.property_types, self.bounds))
        if self.period:
            return _plan_periods(spills, offsets, self.period, self.history_start)
        return _plan_draw(spills, offsets, self.size, self.count)

    def to_arrow(self, records: np.ndarray, labels: Labels) -> pa.Table:
        return to_arrow(records, records["held_out"], self.covariates, labels)

    def dates(self, plan: Plan, records: np.ndarray) -> Entry:
        first, end, time = plan.about or (records["date"].min(), records["date"].max() + 1, None)
        texts = {"first_date": calendar.to_text(first), "last_date": calendar.to_text(end - 1)}
        return {**texts, "time": time}

    def notes(self, plans: list[Plan], batches: list[Entry]) -> list[str]:
        if not any(batch["n_train"] for batch in batches):
            raise InputError(_ALL_HELD_OUT)
        return _about_opening(plans[0], batches[0], self.period)


def _sale_type(covariates: Sequence[Covariate]) -> np.dtype:
    return np.dtype([("order", "<u8"), *_CONTENT, *fields(covariates)])


def _read_part(part: Path, covariates: Sequence[Covariate]) -> tuple[np.ndarray, Labels]:
    with pq.ParquetFile(part) as file:
        table = file.read(use_threads=False)
    sales = np.zeros(table.num_rows, _sale_type(covariates))
    sales["order"], sales["date"] = table["id"], table["date"].cast(pa.int32())
    for name in ("price", "x", "y", "held_out"):
        sales[name] = table[name]
    for name in HOME_CODES:
        offsets, codes = buffers(table[name].combine_chunks())
        sales[name][np.diff(offsets) > 0] = codes
    for name, column in _KEYS.items():
        sales[name] = table[column] if column in table.column_names else 0
    labels: Labels = {}
    for each in covariates:
        if each.is_label:
            cells = table[each.column].combine_chunks().view(pa.binary())
            sales[each.column], found = to_keys(cells, str)
            labels |= found
        else:
            sales[each.column] = table[each.column]
    return sales, labels


def _why_empty(dropped: Counter[str], types: Sequence[str] | None, bounds: Bounds | None) -> str:
    if dropped[_OUTSIDE]:
        return (
            f"The run's bounds {bounds} leave none of its {dropped[_OUTSIDE]:,} sales. "
            "Give [[west, east], [south, north]] in British National Grid metres."
        )
    cause = f"none of the {dropped.total():,} is of that type"
    if not dropped[_OTHER_TYPE]:
        cause = "the sales files give no property type"
    return (
        f"The run's property_types [{', '.join(types or [])}] leave no sales: {cause}. "
        "Change or remove that setting."
    )


def _plan_periods(
    spills: list[Spill], offsets: np.ndarray, period: str, history_start: int
) -> list[Plan]:
    """A batch for each period, but one for all of those before `history_start`."""
    used = np.flatnonzero(np.diff(offsets))
    second = int(calendar.period_of(np.array(history_start), period))
    second = min(max(second, used[0] + 1), used[-1] + 1)
    plans = []
    for first, end in itertools.pairwise([used[0], *range(second, used[-1] + 2)]):
        days = [calendar.first_day(number, period) for number in (first, end - 1, end)]
        time = float(calendar.to_years((days[1] + days[2]) / 2))
        plans.append(Plan(slices(spills, first, end), about=(days[0], days[2], time)))
    return plans


def _about_opening(plan: Plan, batch: Entry, period: str | None) -> list[str]:
    if not period or np.ptp(calendar.period_of(np.array(plan.about[:2]), period)) == 1:
        return []
    note = (
        f"The {batch['n_train'] + batch['n_held_out']:,} sales from {batch['first_date']} to "
        f"{batch['last_date']} are late entries in a list of changes, or lie long before the "
        f"rest. They are too few for a map of each {period}, so they share the first batch. "
        "To leave them out, set sales.start."
    )
    return [note]


def _plan_draw(
    spills: list[Spill], offsets: np.ndarray, size: int | None, count: int | None
) -> list[Plan]:
    """Consecutive stretches of the random order; fewer than `count` if the sales run out."""
    n_train = int(offsets[_HELD_OUT_SLOT])
    if not n_train:
        raise InputError(_ALL_HELD_OUT)
    n_batches = min(count or n_train, -(-n_train // (size or 1)))
    if n_batches > MAX_BATCHES:
        raise InputError(
            f"These settings make {n_batches:,} batches, each with a cube; the limit is "
            f"{MAX_BATCHES:,}. Raise batches.size or lower batches.count."
        )
    edges = [
        min(number * size, n_train) if size else number * n_train // n_batches
        for number in range(n_batches + 1)
    ]
    plans = []
    for start, stop in itertools.pairwise(edges):
        first = int(np.searchsorted(offsets, start, side="right")) - 1
        end = int(np.searchsorted(offsets, stop))
        stretch = slice(start - offsets[first], stop - offsets[first])
        plans.append(Plan(slices(spills, first, end), stretch))
    held_out = slices(spills, _HELD_OUT_SLOT, _HELD_OUT_SLOT + 1)
    return [*plans[:-1], plans[-1]._replace(held_out=held_out)]

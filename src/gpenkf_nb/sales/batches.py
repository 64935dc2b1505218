"""Cutting a run's selection of sales into time steps, by calendar period or by count."""

import functools
import hashlib
import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpenkf_nb.atomic import atomic_path, write_json
from gpenkf_nb.errors import InputError
from gpenkf_nb.sales.codes import HOME_CODES
from gpenkf_nb.sales.covariates import Covariate, distinct_covariates, fields
from gpenkf_nb.sales.table import HISTORY_START, marks_of, to_arrow, write_parquet
from gpenkf_nb.tables import calendar, dask_tasks, hashing
from gpenkf_nb.tables.calendar import PERIODS
from gpenkf_nb.tables.columns import buffers
from gpenkf_nb.tables.dask_tasks import Slice, Spill, gather, slices, spill
from gpenkf_nb.tables.labels import Labels, to_keys
from gpenkf_nb.tables.unpack import is_simulated_parquet

if TYPE_CHECKING:
    import pandas as pd

MAX_BATCHES = 9999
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
_OUTSIDE, _NOT_DRAWN = "outside the bounds", "not drawn"

_ALL_HELD_OUT = "holdout leaves this run no sales to learn from. Lower it, or select more sales."

Bounds = Sequence[Sequence[float]]


class _Plan(NamedTuple):
    """One batch: a stretch of the sorted sales in some slices, then the held-out ones."""

    sales: list[Slice]
    stretch: slice
    held_out: list[Slice]
    limits: tuple[int, int] | None = None  # its first day, and the day after its last
    time: float | None = None  # the middle of its period, or of the last of them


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
        raise InputError(f"{table_dir} holds no sales table. Build it first.")
    further = distinct_covariates(covariates or {})
    schema = pq.read_schema(parts[0])
    if lacking := [each.name for each in further if each.column not in schema.names]:
        raise InputError(f"The sales table was built without {lacking[0]}. Delete {table_dir}.")
    out_dir = Path(out_dir).absolute()
    with (
        dask_tasks.task_runner(threads, scheduler) as run,
        dask_tasks.scratch_beside(out_dir) as scratch,
        atomic_path(out_dir) as draft,
    ):
        choices = (property_types, bounds, period, seed or 0, further, scratch)
        results = run("Selecting sales", [functools.partial(_select, p, *choices) for p in parts])
        spills = [written for written, _, _ in results]
        dropped: Counter[str] = sum((counts for _, counts, _ in results), Counter())
        labels = {key: text for *_, found in results for key, text in found.items()}
        offsets = np.sum([written.offsets for written in spills], axis=0)
        if not offsets[-1]:
            raise InputError(_why_empty(dropped, property_types, bounds))
        if period:
            history_start = int((schema.metadata or {}).get(HISTORY_START, 0))
            plans = _plan_periods(spills, offsets, period, history_start)
        else:
            plans = _plan_draw(spills, offsets, size, count)
        draft.mkdir()
        simulated = is_simulated_parquet(parts[0])
        tasks = [
            functools.partial(
                _write_batch,
                plan,
                further,
                labels,
                simulated,
                draft / f"batch_{number:04d}.parquet",
            )
            for number, plan in enumerate(plans, start=1)
        ]
        batches = run("Writing batches", tasks)
        selected = sum(batch["n_train"] + batch["n_held_out"] for batch in batches)
        if not any(batch["n_train"] for batch in batches):
            raise InputError(_ALL_HELD_OUT)
        dropped += Counter({_NOT_DRAWN: int(offsets[-1]) - selected})
        counts = {"selected": selected, "dropped": dict(sorted(dropped.items()))}
        notes = _about_opening(plans[0], batches[0], period)
        write_json(draft / "manifest.json", {"batches": batches, **counts, **notes})


def read_batch(*paths: Path) -> "pd.DataFrame":
    """Several are joined, in order."""
    parts = []
    for path in paths:
        with pq.ParquetFile(path) as file:
            parts.append(file.read(use_threads=False))
    table = pa.concat_tables(parts, promote_options="default")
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


def _select(
    part: Path,
    property_types: Sequence[str] | None,
    bounds: Bounds | None,
    period: str | None,
    seed: int,
    covariates: Sequence[Covariate],
    scratch: Path,
) -> tuple[Spill, Counter[str], Labels]:
    sales, labels = _read_part(part, covariates)
    dropped = Counter[str]()
    if property_types:
        wanted = np.isin(sales["property_type"], [ord(code) for code in property_types])
        dropped[_UNKNOWN_TYPE] = int((sales["property_type"] == 0).sum())
        dropped[_OTHER_TYPE] = int((~wanted).sum()) - dropped[_UNKNOWN_TYPE]
        sales = sales[wanted]
    if bounds is not None:
        (x0, x1), (y0, y1) = bounds
        x, y = sales["x"].astype(float), sales["y"].astype(float)
        inside = (x >= x0) & (x <= x1) & (y >= y0) & (y <= y1)
        dropped[_OUTSIDE] = int((~inside).sum())
        sales = sales[inside]
    if period:
        slots = calendar.period_of(sales["date"], period)
    else:
        salt = hashing.mix(np.array([seed % 2**64], np.uint64))
        sales["order"] = hashing.mix(sales["order"], salt)
        drawn = sales["order"] >> np.uint64(64 - _SLOT_BITS)
        slots = np.where(sales["held_out"], _HELD_OUT_SLOT, drawn)
    return spill(sales, slots, _HELD_OUT_SLOT + 1, scratch), dropped, labels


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
) -> list[_Plan]:
    """A batch for each period, but one for all of those before `history_start`."""
    used = np.flatnonzero(np.diff(offsets))
    second = int(calendar.period_of(np.array(history_start), period))
    second = min(max(second, used[0] + 1), used[-1] + 1)
    plans = []
    for first, end in itertools.pairwise([used[0], *range(second, used[-1] + 2)]):
        days = [calendar.first_day(number, period) for number in (first, end - 1, end)]
        time = float(calendar.to_years((days[1] + days[2]) / 2))
        plans.append(_Plan(slices(spills, first, end), slice(None), [], (days[0], days[2]), time))
    return plans


def _about_opening(plan: _Plan, batch: dict[str, Any], period: str | None) -> dict[str, list[str]]:
    if not period or np.ptp(calendar.period_of(np.array(plan.limits), period)) == 1:
        return {}
    note = (
        f"The {batch['n_train'] + batch['n_held_out']:,} sales from {batch['first_date']} to "
        f"{batch['last_date']} are late entries in a list of changes, or lie long before the "
        f"rest. They are too few for a map of each {period}, so they share the first batch. "
        "To leave them out, set sales.start."
    )
    return {"notes": [note]}


def _plan_draw(
    spills: list[Spill], offsets: np.ndarray, size: int | None, count: int | None
) -> list[_Plan]:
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
        plans.append(_Plan(slices(spills, first, end), stretch, []))
    plans[-1].held_out.extend(slices(spills, _HELD_OUT_SLOT, _HELD_OUT_SLOT + 1))
    return plans


def _write_batch(
    plan: _Plan, covariates: Sequence[Covariate], labels: Labels, simulated: bool, path: Path
) -> dict[str, Any]:
    dtype = _sale_type(covariates)
    sales = _in_order(plan.sales, dtype)[plan.stretch]
    if plan.held_out:
        sales = np.concatenate([sales, _in_order(plan.held_out, dtype)])
    write_parquet(to_arrow(sales, sales["held_out"], covariates, labels), path, marks_of(simulated))
    digest = hashlib.sha256()
    for name, _ in [*_CONTENT, *fields(covariates)]:
        digest.update(sales[name].tobytes())
    first, end = plan.limits or (sales["date"].min(), sales["date"].max() + 1)
    n_held_out = int(sales["held_out"].sum())
    return {
        "file": path.name,
        "n_train": len(sales) - n_held_out,
        "n_held_out": n_held_out,
        "first_date": calendar.to_text(first),
        "last_date": calendar.to_text(end - 1),
        "time": plan.time,
        "digest": digest.hexdigest(),
    }


def _in_order(parts: list[Slice], dtype: np.dtype) -> np.ndarray:
    sales = gather(parts, dtype)
    return sales.take(np.argsort(sales["order"], kind="stable"))

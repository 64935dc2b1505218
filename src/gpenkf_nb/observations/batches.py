"""Cutting a table of observations into a run's batches, with a manifest that names each's content.

The rows pass through files on their way, so memory is bounded by one part or one batch.
"""

import functools
import hashlib
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpenkf_nb.atomic import atomic_path, write_json
from gpenkf_nb.tables import dask_tasks
from gpenkf_nb.tables.dask_tasks import Slice, Spill, gather, spill
from gpenkf_nb.tables.labels import Labels

MAX_BATCHES = 9999
MANIFEST = "manifest.json"
REGION = "region.json"  # among a run's batches: the bounds and resolution that were chosen

Entry = dict[str, Any]  # of the manifest


class Selected(NamedTuple):
    """A run's records from one part of the table, each with the slot by which plans take it."""

    records: np.ndarray
    slots: np.ndarray
    dropped: Counter[str]
    labels: Labels


class Plan(NamedTuple):
    """One batch: a stretch of the sorted records in some slices, then any held-out ones."""

    rows: list[Slice]
    stretch: slice = slice(None)
    held_out: Sequence[Slice] = ()
    about: Any = None  # for the cutter's own use


class Cutter(Protocol):
    """What a source says of its own rows. Their `dtype` has the fields `order` and `held_out`."""

    dtype: np.dtype
    n_slots: int
    marks: dict[bytes, bytes]  # for each file's metadata

    def select(self, part: Path) -> Selected: ...

    def plan(self, spills: list[Spill], dropped: Counter[str]) -> list[Plan]: ...

    def to_arrow(self, records: np.ndarray, labels: Labels) -> pa.Table: ...

    def dates(self, plan: Plan, records: np.ndarray) -> Entry:
        """A batch's `first_date`, `last_date` and `time`, and whatever else the filter needs."""

    def notes(self, plans: list[Plan], batches: list[Entry]) -> list[str]: ...


def write_batches(
    parts: Sequence[Path], out_dir: Path, cutter: Cutter, threads: int, scheduler: str | None
) -> None:
    """Replace `out_dir` by the batches and their manifest."""
    out_dir = Path(out_dir).absolute()
    with (
        dask_tasks.task_runner(threads, scheduler) as run,
        dask_tasks.scratch_beside(out_dir) as scratch,
        atomic_path(out_dir) as draft,
    ):
        tasks = [functools.partial(_spill, cutter, part.absolute(), scratch) for part in parts]
        spills, counts, names = zip(*run("Selecting rows", tasks), strict=True)
        dropped: Counter[str] = sum(counts, Counter())
        labels = {key: text for found in names for key, text in found.items()}
        plans = cutter.plan(list(spills), dropped)
        draft.mkdir()
        writes = [
            functools.partial(_write, cutter, plan, labels, draft / f"batch_{number:04d}.parquet")
            for number, plan in enumerate(plans, start=1)
        ]
        batches = run("Writing batches", writes)
        selected = sum(batch["n_train"] + batch["n_held_out"] for batch in batches)
        dropped += Counter({"not drawn": int(offsets_of(spills)[-1]) - selected})
        manifest = {
            "batches": batches,
            "selected": selected,
            "dropped": dict(sorted(dropped.items())),
        }
        notes = cutter.notes(plans, batches)
        write_json(draft / MANIFEST, manifest | ({"notes": notes} if notes else {}))


def offsets_of(spills: Sequence[Spill]) -> np.ndarray:
    """How many records come before each slot, and then how many there are."""
    return np.sum([written.offsets for written in spills], axis=0)


def join_batches(paths: Sequence[Path]) -> pa.Table:
    parts = []
    for path in paths:
        with pq.ParquetFile(path) as file:
            parts.append(file.read(use_threads=False))
    return pa.concat_tables(parts, promote_options="default")


def write_parquet(table: pa.Table, path: Path, marks: dict[bytes, bytes]) -> None:
    """Into a folder that is itself a draft."""
    table = table.replace_schema_metadata(marks or None)
    texts = [field.name for field in table.schema if field.type == pa.string()]
    with path.open("wb") as file:
        pq.write_table(
            table, file, use_dictionary=texts, compression="lz4", write_statistics=["date"]
        )
        file.flush()
        os.fsync(file.fileno())


def _spill(cutter: Cutter, part: Path, scratch: Path) -> tuple[Spill, Counter[str], Labels]:
    records, slots, dropped, labels = cutter.select(part)
    return spill(records, slots, cutter.n_slots, scratch), dropped, labels


def _write(cutter: Cutter, plan: Plan, labels: Labels, path: Path) -> Entry:
    records = _in_order(plan.rows, cutter.dtype)[plan.stretch]
    if plan.held_out:
        records = np.concatenate([records, _in_order(plan.held_out, cutter.dtype)])
    write_parquet(cutter.to_arrow(records, labels), path, cutter.marks)
    digest = hashlib.sha256()
    for name in cutter.dtype.names or ():
        if name != "order":
            digest.update(records[name].tobytes())
    n_held_out = int(records["held_out"].sum())
    return {
        "file": path.name,
        "n_train": len(records) - n_held_out,
        "n_held_out": n_held_out,
        **cutter.dates(plan, records),
        "digest": digest.hexdigest(),
    }


def _in_order(parts: Sequence[Slice], dtype: np.dtype) -> np.ndarray:
    records = gather(parts, dtype)
    return records.take(np.argsort(records["order"], kind="stable"))

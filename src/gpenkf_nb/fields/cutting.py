"""Cutting a table's run into batches: one a step, or several steps where the history is long."""

import functools
import itertools
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpenkf_nb.atomic import write_json
from gpenkf_nb.errors import InputError
from gpenkf_nb.fields import outline
from gpenkf_nb.fields.region import Region, choose_region
from gpenkf_nb.observations.batches import REGION, Entry, Plan, Selected, offsets_of, write_batches
from gpenkf_nb.observations.description import Description
from gpenkf_nb.observations.rows import parse_crs
from gpenkf_nb.observations.timeline import Timeline
from gpenkf_nb.tables.dask_tasks import Spill, slices
from gpenkf_nb.tables.labels import Labels, from_keys, to_keys
from gpenkf_nb.tables.shapes import read_polygons_file

_OUTSIDE = "outside the bounds"
_MOST_CELLS = 25_000_000  # which take about 10 GB


def cut_table(
    table_dir: Path,
    out_dir: Path,
    wishes: dict[str, Any],
    *,
    threads: int,
    scheduler: str | None = None,
) -> None:
    """Write a run's batches, their manifest, its region and any outline.

    `wishes` are the config's `data`, with the run's bounds and resolution.
    """
    description = Description.read(table_dir)
    rows = description.rows(["x", "y", "time"])
    periods = np.unique(description.timeline.period(rows["time"]))
    if wishes.get("projection"):
        system = parse_crs(wishes["projection"], "--projection")
        wishes = wishes | {"projection": system.to_string()}
    clip = wishes.get("clip")
    polygons = read_polygons_file(Path(clip), description.habits.system) if clip else None
    region = choose_region(
        rows[["x", "y"]].drop_duplicates().to_numpy(),
        description.habits.crs,
        wishes,
        min(len(periods), wishes["iterations"]),
        polygons and functools.partial(outline.extent_on, polygons),
    )
    n_cells = np.prod(np.ptp(region.bounds, axis=1) / region.resolution)
    if n_cells > _MOST_CELLS:
        raise InputError(
            f"Cells of {region.cell_size} would be {n_cells:,.0f}, and the limit is "
            f"{_MOST_CELLS:,}. Give a larger --resolution, in the units of the map."
        )
    parts = sorted((table_dir / "table").glob("part_*.parquet"))
    starts = first_periods(periods, wishes["iterations"])
    cutter = _Cutter(description.timeline, region, starts, pq.read_schema(parts[0]))
    write_batches(parts, out_dir, cutter, threads, scheduler)
    write_json(out_dir / REGION, region.as_json() | {"described": region.describe()})
    if polygons:
        outline.write(polygons, region, out_dir)
    print(region.describe())


def first_periods(periods: np.ndarray, most: int) -> np.ndarray:
    """Of each batch, among the distinct `periods`. If they are over `most`, the older ones share.

    Groups start at multiples of a power of two, so another day leaves nearly all as they were.
    """
    if len(periods) <= most:
        return periods
    size = next(
        2**n for n in itertools.count(1) if len(np.unique(periods // 2**n)) <= most // 3 + 1
    )
    groups, recent = periods // size, periods[-(most // 8) - 1]
    is_first = np.diff(groups, prepend=groups[0] - 1) > 0
    return periods[is_first | (periods >= max(recent // size * size, periods[-(most // 2)]))]


@dataclass
class _Cutter:
    timeline: Timeline
    region: Region
    starts: np.ndarray
    schema: pa.Schema

    def __post_init__(self) -> None:
        fields = [
            (each.name, "<f8" if each.type == pa.float64() else "<u8") for each in self.schema
        ]
        self.dtype = np.dtype([("order", "<u8"), *fields, ("held_out", "?")])
        self.n_slots, self.marks = len(self.starts), dict(self.schema.metadata or {})

    def select(self, part: Path) -> Selected:
        table, labels = pq.read_table(part, use_threads=False), Labels()
        records = np.zeros(table.num_rows, self.dtype)
        for name, cells in zip(table.column_names, table.columns, strict=True):
            if cells.type == pa.string():
                records[name], found = to_keys(cells.combine_chunks().view(pa.binary()), str)
                labels |= found
            else:
                records[name] = cells
        records["order"] = records["id"]
        inside = self.region.holds(np.column_stack([records["x"], records["y"]]))
        slots = self.starts.searchsorted(self.timeline.period(records["time"]), side="right") - 1
        return Selected(
            records[inside], slots[inside], Counter({_OUTSIDE: int((~inside).sum())}), labels
        )

    def plan(self, spills: list[Spill], dropped: Counter[str]) -> list[Plan]:
        self._n_outside = dropped[_OUTSIDE]
        used = np.flatnonzero(np.diff(offsets_of(spills))).tolist()
        return [Plan(slices(spills, slot, slot + 1)) for slot in used]

    def to_arrow(self, records: np.ndarray, labels: Labels) -> pa.Table:
        return pa.table(
            {
                each.name: from_keys(records[each.name], labels).cast(pa.string())
                if each.type == pa.string()
                else records[each.name]
                for each in self.schema
            }
        )

    def dates(self, plan: Plan, records: np.ndarray) -> Entry:
        times, timeline = records["time"], self.timeline
        (first, last), moments = timeline.texts([times.min(), times.max()]), timeline.moments(times)
        return {"first_date": first, "last_date": last, "time": moments[-1], "steps": len(moments)}

    def notes(self, plans: list[Plan], batches: list[Entry]) -> list[str]:
        notes = []
        if self._n_outside:
            notes.append(
                f"Left out {self._n_outside:,} row(s) outside the bounds {self.region.limits}. To "
                "keep them, give wider --bounds."
            )
        if shared := [batch for batch in batches if batch["steps"] > 1]:
            unit, most = self.timeline.unit, max(batch["steps"] for batch in shared)
            notes.append(
                f"Until {shared[-1]['last_date']}, up to {most} {unit}s share a batch and a cube "
                f"(--iterations). `export` and `predict` give every {unit}."
            )
        return notes

"""From a user's tables to the stored one, with its description and an account of every row."""

import math
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gpenkf_nb.atomic import atomic_path, write_json
from gpenkf_nb.errors import InputError
from gpenkf_nb.observations import simulate
from gpenkf_nb.observations.batches import write_parquet
from gpenkf_nb.observations.description import SUMMARY, Covariate, Description
from gpenkf_nb.observations.merging import Merged, covariates_of, first_value, merge
from gpenkf_nb.observations.rows import FAULTS, NO_VALUE, Habits, listed
from gpenkf_nb.observations.timeline import Timeline, choose_step
from gpenkf_nb.observations.transforms import choose_transform
from gpenkf_nb.tables import hashing
from gpenkf_nb.tables.dask_tasks import scratch_beside, task_runner
from gpenkf_nb.tables.rasters import read_raster
from gpenkf_nb.tables.sheets import split_units
from gpenkf_nb.tables.values import SIMULATED_MARK, inert, inert_cell

COLUMNS = ["x", "y", "time", "value", "exposure", "site"]
_ROWS_IN_A_PART = 1_000_000
_FEWEST_ROWS = 3
_SIMULATED = {SIMULATED_MARK.encode(): b"These readings are simulated."}


def build_table(
    files: Sequence[Mapping[str, str]],
    settings: Mapping[str, Any],
    out_dir: Path,
    *,
    threads: int,
    scheduler: str | None = None,
) -> None:
    """Write `table/`, `rasters/`, `rejected.csv` and `summary.json` in `out_dir`.

    `files` have a path and a sha256, and are applied in order. `settings` are the config's `data`.
    """
    paths = [Path(file["path"]).absolute() for file in files]
    with task_runner(threads, scheduler) as run, scratch_beside(out_dir / "table") as scratch:
        if n_days := settings.get("simulate"):
            paths, settings = [scratch / "simulated.csv"], {**settings, "value": simulate.VALUE}
            simulate.simulate_stations(n_days).to_csv(paths[0], index=False)
        merged = merge(paths, settings, scratch, run)
    _write_rejects(merged.rows, out_dir / "rejected.csv")
    rows, description, summary = _described(merged, settings, out_dir)
    with atomic_path(out_dir / "table") as draft:
        draft.mkdir()
        marks = _SIMULATED if merged.simulated else {}
        for number, start in enumerate(range(0, len(rows), _ROWS_IN_A_PART)):
            part = _as_arrow(rows.iloc[start : start + _ROWS_IN_A_PART])
            write_parquet(part, draft / f"part_{number:04d}.parquet", marks)
    inputs = [{"name": Path(file["path"]).name, "sha256": file["sha256"]} for file in files]
    summary |= {"inputs": inputs, "description": description.as_json()}
    write_json(out_dir / SUMMARY, summary)
    print(*summary["choices"], *summary["notes"], sep="\n")


def inspect_table(path: Path, settings: Mapping[str, Any]) -> dict[str, Any]:
    """What `build_table` would make of one file. Without a `value`, of its first free numbers."""
    with tempfile.TemporaryDirectory() as folder, task_runner(1) as run:
        value = settings.get("value") or first_value(path, settings, Path(folder))
        merged = merge([path], settings := {**settings, "value": value}, Path(folder), run)
    rows, description, summary = _described(merged, settings, None)
    counts = {"kind": "table", "rows": summary.pop("rows_kept"), **summary}
    return counts | {
        "columns": merged.habits.columns,
        "crs": merged.habits.crs,
        "units": description.units,
        "step": description.timeline.step,
        "transform": description.transform,
        **{name: [rows[name].min(), rows[name].max()] for name in "xy"},
        "values": {key: round(float(rows["value"].agg(key)), 9) for key in ("min", "mean", "max")},
    }


def _described(
    merged: Merged, settings: Mapping[str, Any], out_dir: Path | None
) -> tuple[pd.DataFrame, Description, dict[str, Any]]:
    """The rows that stand, in an order that owes nothing to the files'."""
    habits, notes = merged.habits, list(merged.notes)
    _check_rejected(merged.rows, settings["max_rejected"], habits.columns["value"], out_dir)
    further = [name for name in merged.rows if name.startswith("covariate_")]
    rows = merged.rows.loc[merged.rows["reason"] == "", COLUMNS + further]
    rows = rows.sort_values(["time", "x", "y", "site", "value", *further], ignore_index=True)
    places = rows.groupby(["x", "y"]).ngroup().to_numpy()
    timeline = _timeline(rows["time"].to_numpy(), places, merged, settings.get("step"))
    family, transform = settings.get("family") or "gaussian", settings.get("transform", "auto")
    if transform == "auto" and family == "gaussian":
        steps = timeline.period(rows["time"])
        transform = choose_transform(rows[["x", "y"]].to_numpy(), steps, rows["value"].to_numpy())
    pairs = pd.DataFrame({"place": places, "site": rows["site"]}).drop_duplicates()
    pairs = pairs[pairs["site"] != ""]
    description = Description(
        out_dir or Path(),
        name=settings.get("label") or split_units(habits.columns["value"])[0],
        units=settings.get("units") or habits.units,
        credit=settings.get("credit") or "",
        simulated=merged.simulated,
        habits=habits,
        timeline=timeline,
        family=family,
        transform=transform if transform in ("log", "sqrt") else None,
        has_ids=not (pairs["place"].is_unique and pairs["site"].is_unique),
        per=10.0 ** round(math.log10(rows["exposure"].median())),
        covariates=_covariates(rows, settings, habits, out_dir, notes) if out_dir else [],
        above=settings.get("above"),
    )
    first, last = timeline.texts(rows["time"].iloc[[0, -1]])
    summary = {
        "rows_read": len(merged.rows),
        "rows_kept": len(rows),
        "dropped": _dropped(merged.rows).sort_index().to_dict(),
        "first_date": first or None,
        "last_date": last or None,
        "places": int(places.max()) + 1,
        "simulated": merged.simulated,
        "choices": [*map(inert, _choices(description, rows))],
        "notes": [*map(inert, notes)],
    }
    return rows, description, summary


def _timeline(times: np.ndarray, places: np.ndarray, merged: Merged, step: Any) -> Timeline:
    dated = merged.habits.dated
    if not merged.habits.columns.get("time"):
        if step:
            raise InputError("--step needs times, and none were found. Name them with --time.")
        return Timeline(None)
    if step and isinstance(step, str) != dated:
        cure = "hour, day, week, month, quarter or year" if dated else "a number"
        kind = "dates" if dated else "plain numbers"
        raise InputError(f"The table's times are {kind}, so --step takes {cure}, not {step}.")
    return Timeline(step or choose_step(times, places, dated=dated))


def _covariates(
    rows: pd.DataFrame, settings: Mapping[str, Any], habits: Habits, out: Path, notes: list[str]
) -> list[Covariate]:
    """Blanks in `rows` are filled from the rasters, which are copied for later questions."""
    found = []
    shutil.rmtree(out / "rasters", ignore_errors=True)
    for number, (name, file) in enumerate(covariates_of(settings).items()):
        column, copy = f"covariate_{number}", f"rasters/covariate_{number}" if file else None
        if copy:
            x, y = rows[["x", "y"]].to_numpy().T
            sampled = read_raster(Path(file)).at(x, y, habits.system)
            if (n_blank := int(np.isnan(sampled).sum())) == len(rows):
                raise InputError(
                    f"{Path(file).name} has no value at any of the table's places. Check that it "
                    "covers them, and that --crs names their coordinate system."
                )
            notes += [f"{Path(file).name} has no value at {n_blank:,} row(s)."] * bool(n_blank)
            rows[column] = rows[column].fillna(pd.Series(sampled))
            with atomic_path(out / copy) as draft:
                shutil.copyfile(file, draft)
        cells = rows[column]
        if cells.dtype.kind != "f":
            typical = cells.mode().iloc[0]
        elif cells.isna().all():
            raise InputError(f"The covariate {name} is blank in every row. Leave it out.")
        else:
            typical = _round_median(cells)
        found.append(Covariate(name, column, typical, copy))
    return found


def _round_median(cells: pd.Series) -> float:
    """Every cube is made again when it changes, which another day's rows should seldom cause."""
    low, median, high = cells.quantile([0.25, 0.5, 0.75], interpolation="lower")
    if high == low:
        return float(median)
    return round(float(median), -math.floor(math.log10((high - low) / 2)))


def _choices(description: Description, rows: pd.DataFrame) -> list[str]:
    """What was taken or chosen, each with the flag that changes it."""
    habits, timeline, columns = description.habits, description.timeline, description.habits.columns
    system = f"in {habits.system.name}" if habits.system else "on a plain plane"
    when = "none, so there is one map (--time)"
    if timeline.step:
        step = f"one {timeline.step}" if timeline.dated else f"{timeline.step:g}"
        when = f"{columns['time']} (--time), in steps of {step} (--step)"
    law = f"transform {description.transform or 'none'} (--transform)"
    lines = [
        f"Place: {columns['x']} and {columns['y']} (--x, --y), {system} (--crs).",
        f"Time: {when}.",
        f"Site: {columns.get('site', 'none but the place')} (--site).",
        f"Value: {description.label} (--value, --units), "
        f"{law if description.family == 'gaussian' else f'{description.family} (--family)'}.",
    ]
    if held := description.held:
        lines.append(f"The maps are for {held} (--covariate NAME=RASTER lets one vary).")
    values = rows["value"]
    are_counts = not (values % 1).any() and values.quantile(0.05) == 0 <= values.min()
    if description.family == "gaussian" and are_counts:
        family = "bernoulli" if values.max() == 1 else "poisson"
        lines.append(f"The values are whole numbers from zero: consider --family {family}.")
    return lines


def _as_arrow(rows: pd.DataFrame) -> pa.Table:
    kinds = {name: pa.float64() if rows[name].dtype.kind == "f" else pa.string() for name in rows}
    ids = np.zeros(len(rows), np.uint64)  # they stay the same when a value is corrected
    for name in ("x", "y", "time"):
        ids = hashing.mix(rows[name].to_numpy().view(np.uint64), ids)
    columns = {name: pa.array(rows[name].to_numpy(), kind) for name, kind in kinds.items()}
    return pa.table(columns | {"id": ids})


def _write_rejects(rows: pd.DataFrame, path: Path) -> None:
    shown = rows.loc[~rows["reason"].isin(["", NO_VALUE]), ["file", "line", "reason", "cell"]]
    shown = shown.assign(file=shown["file"].map(inert), cell=shown["cell"].map(inert_cell))
    with atomic_path(path) as draft:
        shown.rename(columns={"cell": "value"}).to_csv(draft, index=False, lineterminator="\n")


def _check_rejected(rows: pd.DataFrame, limit: float, value: str, out_dir: Path | None) -> None:
    """Each file is judged by itself, or a long history would hide a day that was misread."""
    listing = f", or raise --max-rejected. The rows are in {out_dir}/rejected.csv" * bool(out_dir)
    for _, own in rows.groupby("edition"):
        faults, name = own[own["reason"].isin(list(FAULTS))], own["file"].iloc[0]
        # A row of totals or a footnote must not cost a short table.
        if len(faults) > max(limit * len(own), 2 * (limit > 0)) or len(faults) == len(own):
            counts = faults["reason"].value_counts()
            first = faults[faults["reason"] == counts.index[0]].iloc[0]
            shown = f" ({first['cell']!r})" if first["cell"] else ""
            raise InputError(
                f"{len(faults):,} of the {len(own):,} rows of {name} cannot be read, and the "
                f"limit is {100 * limit:g}%: {listed(counts)}; for example line "
                f"{first['line']}{shown}.\n{FAULTS[counts.index[0]]}{listing}."
            )
    if (count := int((rows["reason"] == "").sum())) < _FEWEST_ROWS:
        raise InputError(
            f"Only {count} row(s) have a place and a number in {value}, and a map needs "
            f"{_FEWEST_ROWS}. Left out: {listed(_dropped(rows)) or 'none'}. Check --value."
        )


def _dropped(rows: pd.DataFrame) -> pd.Series:
    return rows["reason"].value_counts().drop("", errors="ignore")

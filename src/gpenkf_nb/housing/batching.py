"""Cutting a run's batches, once its region has been chosen to suit the sales."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from gpenkf_nb.atomic import write_json
from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.coding import Coding
from gpenkf_nb.housing.region import AUTO, choose_region
from gpenkf_nb.observations.batches import REGION
from gpenkf_nb.sales.batches import cut_batches, read_batch


def prepare_batches(
    table_dir: Path,
    out_dir: Path,
    run: dict[str, Any],
    *,
    threads: int,
    scheduler: str | None = None,
) -> None:
    """Write a run's batches, their manifest and their region. `run` may be its `cut_settings`.

    The region suits all the sales, of whatever type, so that the runs of a folder share it.
    """
    notes = _doubts(table_dir, run["bounds"]) if isinstance(run["bounds"], list) else []
    region = choose_region(_places(table_dir), run["bounds"], run.get("resolution"))
    cut_batches(
        table_dir,
        out_dir,
        **{key: run["batches"].get(key) for key in ("size", "count", "period")},
        property_types=run["property_types"],
        bounds=region.bounds,
        seed=run["seed"],
        covariates=run.get("covariates", {}),
        threads=threads,
        scheduler=scheduler,
    )
    write_json(out_dir / REGION, region._asdict())
    manifest = json.loads((out_dir / "manifest.json").read_bytes())
    if run["bounds"] == AUTO and (strays := manifest["dropped"].get("outside the bounds")):
        notes.append(
            f"{strays:,} stray sale{' lies' if strays == 1 else 's lie'} far from the rest, "
            f"outside the map's bounds {np.array(region.bounds, int).tolist()}. To keep every "
            "sale, set the run's bounds."
        )
    if run.get("covariates"):
        notes += read_coding(out_dir, run).reports(_batches(out_dir))
    for note in notes:
        print(note)
    write_json(out_dir / "manifest.json", manifest | {"notes": manifest.get("notes", []) + notes})


def read_coding(batches_dir: Path, run: dict[str, Any]) -> Coding:
    """A filter without covariates has no reference home, and so no use for the sales here."""
    batches = _batches(batches_dir) if run["method"] == "local" else []
    return Coding.from_sales(batches, run["property_types"], run.get("covariates"))


def _doubts(table_dir: Path, bounds: list[list[float]]) -> list[str]:
    """North of the grid's diagonal, two corners also read as bounds. Only the sales can tell."""
    as_corners = np.sort(np.transpose(bounds))
    counts = np.zeros(3, int)
    for places in _places(table_dir):
        for number, (low, high) in enumerate([np.transpose(bounds), as_corners.T]):
            counts[number] += ((places >= low) & (places <= high)).all(axis=1).sum()
        counts[2] += len(places)
    inside, between_corners, total = counts
    advice = (
        f"The run's bounds {bounds} hold {inside:,} of the {total:,} sales. They are read as "
        f"[[west, east], [south, north]], not as two corners. For those corners, which hold "
        f"{between_corners:,}, write {as_corners.tolist()}."
    )
    if between_corners and not inside:
        raise InputError(advice)
    smaller = np.prod(np.ptp(as_corners, axis=1)) < np.prod(np.ptp(bounds, axis=1))
    likelier = between_corners >= (0.9 if smaller else 2) * inside
    return [advice] if likelier and between_corners > total / 2 else []


def _batches(folder: Path) -> Iterator[pd.DataFrame]:
    for batch in json.loads((folder / "manifest.json").read_bytes())["batches"]:
        yield read_batch(folder / batch["file"])


def _places(table_dir: Path) -> Iterator[np.ndarray]:
    for part in Path(table_dir).glob("part_*.parquet"):
        with pq.ParquetFile(part) as file:
            yield np.column_stack(file.read(["x", "y"], use_threads=False).columns)

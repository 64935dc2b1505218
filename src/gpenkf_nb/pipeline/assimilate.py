"""Taking a run's batches through its filter, and redoing only what no longer holds."""

import json
import os
import time
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.cubes.checkpoints import Checkpoints, Ledger, chain, digest, file_digest
from gpenkf_nb.cubes.cube import CubeWriter, restamp
from gpenkf_nb.housing.homes import subject
from gpenkf_nb.housing.price_filter import PriceFilter
from gpenkf_nb.pipeline.cube_list import write_cube_list
from gpenkf_nb.pipeline.needs import require_disk
from gpenkf_nb.postcodes.table import table_info
from gpenkf_nb.sales.batches import read_batch

_SECONDS_BETWEEN_REPORTS = 5


def describe_inputs(sales_summary: Path, postcode_table: Path) -> dict[str, Any]:
    """The part of a cube's provenance that comes from the input files."""
    sales, postcodes = json.loads(sales_summary.read_bytes()), table_info(postcode_table)
    return {
        "inputs": [*sales["inputs"], {key: postcodes[key] for key in ("name", "sha256")}],
        "attribution": postcodes["attribution"],
        "data_year": int(sales["last_date"][:4]),
        "simulated": sales["simulated"],
    }


def assimilate(
    run_dir: Path, run: dict[str, Any], *, land: Path, provenance: dict[str, Any]
) -> None:
    """Bring the cubes, predictions and checkpoints in `run_dir` into line with its batches.

    Whatever was there before, they end as they would in an empty folder.
    """
    _Assimilation(run_dir, run, land, provenance).complete()


class _Assimilation:
    def __init__(
        self, run_dir: Path, run: dict[str, Any], land: Path, provenance: dict[str, Any]
    ) -> None:
        self._dir = run_dir
        # Which cubes are written changes none of them.
        self._settings = {key: value for key, value in run.items() if key != "cube_every"}
        config = {**provenance["config"], "run": self._settings}
        self._provenance = {**provenance, "config": config, "seed": run["seed"]}
        mapped = subject(run["property_types"], pooled=run["method"] != "local")
        self._writer = CubeWriter(land, run_dir.name, self._settings, self._provenance, mapped)
        self._batches = json.loads((run_dir / "batches" / "manifest.json").read_bytes())["batches"]
        self._last = len(self._batches)
        self._states = chain([version("gpenkf-nb"), self._settings], self._batches)
        self._drawn_on = [run_dir.name, file_digest(land)]
        self._cubes = {
            i: run_dir / "cubes" / f"iter_{i:04d}.nc"
            for i in range(1, self._last + 1)
            if i % run["cube_every"] == 0 or i == self._last
        }
        self._predictions = {
            i: run_dir / "predictions" / batch["file"] for i, batch in enumerate(self._batches, 1)
        }
        self._ledger = Ledger(run_dir)
        self._checkpoints = Checkpoints(run_dir, self._ledger, self._states)

    def complete(self) -> None:
        # Drafts that a killed job left.
        self._ledger.remove_others("*/.*.partial", [])
        cubes = self._missing(self._cubes, "cubes/iter_*.nc")
        predictions = self._missing(self._predictions, "predictions/batch_*.parquet")
        for iteration in sorted(self._cubes.keys() - cubes):
            self._restamp(iteration)
        wanted = cubes | predictions
        if self._last not in wanted and not self._checkpoints.holds(self._last):
            wanted.add(self._last)
        if wanted:
            self._advance(min(wanted), max(wanted), cubes, predictions)
        self._checkpoints.thin()
        self._ledger.save()
        write_cube_list(self._dir, self._cubes.values(), self._predictions.values())
        print(f"{self._dir.name}: wrote {len(cubes)} cubes, kept {len(self._cubes) - len(cubes)}")

    def _missing(self, files: dict[int, Path], pattern: str) -> set[int]:
        """Which of `files` have to be made. All else that matches `pattern` is deleted first."""
        sound = {i for i, path in files.items() if self._ledger.holds(path, self._origin(i))}
        self._ledger.remove_others(pattern, [files[i] for i in sound])
        return files.keys() - sound

    def _origin(self, iteration: int) -> str:
        return digest(self._states[iteration], self._drawn_on)

    def _restamp(self, iteration: int) -> None:
        path = self._cubes[iteration]
        before = path.stat()
        restamp(path, self._provenance)
        if path.stat().st_mtime_ns != before.st_mtime_ns:
            # A cube's time goes on saying when its numbers were computed.
            os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
            self._ledger.record(path, self._origin(iteration))
            self._ledger.save()

    def _advance(self, first: int, stop: int, cubes: set[int], predictions: set[int]) -> None:
        done, model = self._checkpoints.resume(first - 1)
        start = f"resuming from the checkpoint after batch {done}" if done else "starting afresh"
        print(f"{self._dir.name}: {start}; batch {first} of {self._last} is the first to write")
        prices = PriceFilter(self._settings, model)
        for iteration in self._reporting(range(done + 1, stop + 1)):
            batch = self._batches[iteration - 1]
            sales = read_batch(self._dir / "batches" / batch["file"])
            prices.learn(sales[~sales["held_out"]], batch["time"])
            if iteration in predictions:
                with atomic_path(self._predictions[iteration]) as draft:
                    prices.predict(sales[sales["held_out"]]).to_parquet(draft, index=False)
                self._ledger.record(self._predictions[iteration], self._origin(iteration))
            if iteration in cubes:
                self._writer.write(prices.surface(), iteration, batch, self._cubes[iteration])
                self._ledger.record(self._cubes[iteration], self._origin(iteration))
            if iteration in cubes or iteration in predictions:
                self._ledger.save()
            if iteration in cubes:
                self._check_disk(self._cubes[iteration], sum(i > iteration for i in cubes))
            if prices.model is not None:
                self._checkpoints.offer(prices.model, iteration)

    def _check_disk(self, cube: Path, to_come: int) -> None:
        """Stop early if cubes like this one, and `surface.nc` with all of them, will not fit."""
        require_disk(
            self._dir,
            cube.stat().st_size * (to_come + len(self._cubes)),
            f"The {to_come} cubes to come and the combined cube",
            "Make room, or write fewer with cube_every, and run the same command again.",
        )

    def _reporting(self, iterations: range) -> Iterator[int]:
        reported = time.monotonic()
        for iteration in iterations:
            yield iteration
            if time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS:
                print(f"{self._dir.name}: batch {iteration} of {self._last}")
                reported = time.monotonic()

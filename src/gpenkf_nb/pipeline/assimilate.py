"""Taking a run's batches through its filter, and redoing only what no longer holds."""

import functools
import json
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr

from gpenkf_nb.atomic import write_json
from gpenkf_nb.checksums import checksum, digest
from gpenkf_nb.cubes.checkpoints import Checkpoints, chain
from gpenkf_nb.cubes.contents import PROBABILITIES
from gpenkf_nb.cubes.cube import CubeMaker, restamped
from gpenkf_nb.cubes.grids import Cells
from gpenkf_nb.cubes.ledger import Ledger
from gpenkf_nb.cubes.mask import SalesMask
from gpenkf_nb.cubes.reading import open_cube
from gpenkf_nb.housing.feed import Batch, Feed
from gpenkf_nb.housing.finished import MODEL
from gpenkf_nb.housing.price_filter import PriceFilter
from gpenkf_nb.housing.rows import Rows
from gpenkf_nb.pipeline import needs
from gpenkf_nb.pipeline.batching import read_coding
from gpenkf_nb.pipeline.compiling import announcing_compilation
from gpenkf_nb.pipeline.record import MODEL_VERSION
from gpenkf_nb.pipeline.settings import with_region
from gpenkf_nb.postcodes.table import table_info
from gpenkf_nb.tables.progress import progress

_Columns = dict[str, np.ndarray]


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
) -> list[Path]:
    """Bring the cubes, predictions and checkpoints in `run_dir` into line with its batches.

    Whatever was there before, they end as they would in an empty folder. Returns the cubes.
    """
    run = with_region(run, run_dir / "batches")
    needs.check_size(run_dir.name, run)
    with Ledger(run_dir) as ledger:
        return _Assimilation(run_dir, run, land, provenance, ledger).complete()


class _Assimilation:
    def __init__(
        self,
        run_dir: Path,
        run: dict[str, Any],
        land: Path,
        provenance: dict[str, Any],
        ledger: Ledger,
    ) -> None:
        self._dir, self._ledger = run_dir, ledger
        # Which cubes are written changes none of them.
        self._settings = {key: value for key, value in run.items() if key != "cube_every"}
        config = {**provenance["config"], "run": self._settings}
        self._provenance = {**provenance, "config": config, "seed": run["seed"]}
        self._batches = json.loads((run_dir / "batches" / "manifest.json").read_bytes())["batches"]
        self._last = len(self._batches)
        self._period = run["batches"].get("period")
        self._coding = read_coding(run_dir / "batches", run)
        self._feed = Feed(run_dir / "batches", self._batches, self._coding, self._period)
        subject = self._coding.attributes(pooled=run["method"] != "local")
        self._maker = CubeMaker(land, run_dir.name, self._settings, self._provenance, subject)
        self._states = chain([MODEL_VERSION, self._settings, subject], self._batches)
        self._drawn_on = [run_dir.name, checksum(land)]
        self._cubes = {
            i: run_dir / "cubes" / f"iter_{i:04d}.nc"
            for i in range(1, self._last + 1)
            if i % run["cube_every"] == 0 or i == self._last
        }
        self._predictions = self._one_a_batch("predictions")
        self._forecasts = self._one_a_batch("forecasts") if self._period else {}
        self._checkpoints = Checkpoints(run_dir, ledger, self._states)

    def complete(self) -> list[Path]:
        # Drafts that a killed job left.
        self._ledger.remove_others("*/.*.partial", [])
        cubes = self._missing(self._cubes, "cubes/iter_*.nc")
        predictions = self._missing(self._predictions, "predictions/batch_*.parquet")
        forecasts = self._missing(self._forecasts, "forecasts/batch_*.parquet")
        for iteration in sorted(self._cubes.keys() - cubes):
            self._ledger.amend(self._cubes[iteration], lambda old: restamped(old, self._provenance))
        if wanted := cubes | predictions | forecasts | self._checkpoints.missing():
            self._ledger.save()
            self._advance(min(wanted), max(wanted), cubes, predictions, forecasts)
        self._ledger.wait()
        self._checkpoints.thin()
        print(f"{self._dir.name}: wrote {len(cubes)} cubes, kept {len(self._cubes) - len(cubes)}")
        model = {
            "checkpoint": self._checkpoints.path(self._last).relative_to(self._dir).as_posix(),
            "iteration": self._last,
            "first_date": min(batch["first_date"] for batch in self._batches),
        }
        write_json(self._dir / MODEL, model)
        return list(self._cubes.values())

    def _one_a_batch(self, folder: str) -> dict[int, Path]:
        return {i: self._dir / folder / batch["file"] for i, batch in enumerate(self._batches, 1)}

    def _missing(self, files: dict[int, Path], pattern: str) -> set[int]:
        """Which of `files` have to be made. All else that matches `pattern` is deleted first."""
        sound = {i for i, path in files.items() if self._ledger.holds(path, self._origin(i))}
        self._ledger.remove_others(pattern, [files[i] for i in sound])
        return files.keys() - sound

    def _origin(self, iteration: int) -> str:
        return digest(self._states[iteration], self._drawn_on)

    def _advance(
        self, first: int, stop: int, cubes: set[int], predictions: set[int], forecasts: set[int]
    ) -> None:
        done, model = self._checkpoints.resume(first - 1)
        start = f"resuming from the checkpoint after batch {done}" if done else "starting afresh"
        print(f"{self._dir.name}: {start}; batch {first} of {self._last} is the first to write")
        prices = PriceFilter(self._settings, self._coding, model)
        late = self._feed.one(done).held_out if done else None
        with (
            progress(f"{self._dir.name}: assimilating", stop - done, unit="batch") as bar,
            announcing_compilation(bar, self._dir.name),
        ):
            mask = self._mask_after(done, prices.surface())
            for iteration, batch in enumerate(self._feed.between(done, stop), done + 1):
                now = self._batches[iteration - 1]["time"]
                if iteration in forecasts:
                    self._write_table(self._forecasts, iteration, prices.predict(batch.sales, now))
                learned, late = self._to_learn(batch, late), batch.held_out
                prices.learn(learned, until=now)
                mask.add(*learned.points.T)
                if iteration in predictions:
                    self._write_table(self._predictions, iteration, prices.predict(late, now))
                if iteration in cubes:
                    self._write_cube(iteration, prices, mask.values)
                    if iteration == min(cubes):
                        self._check_disk(self._cubes[iteration], len(cubes) - 1)
                if prices.model is not None:
                    self._checkpoints.offer(prices.model, iteration)
                bar.update()

    def _to_learn(self, batch: Batch, late: Rows | None) -> Rows:
        """Once they are scored, a period's held-out sales are learned with the next period's."""
        return late.followed_by(batch.training) if late and self._period else batch.training

    def _mask_after(self, done: int, surface: xr.Dataset) -> SalesMask:
        """From the last cube up to then, and the batches since."""
        cells = Cells(surface["x0"].to_numpy(), surface["x1"].to_numpy())
        drawn = max((i for i in self._cubes if i <= done), default=0)
        mask = SalesMask(cells)
        if drawn:
            with open_cube(self._cubes[drawn]) as cube:
                mask = SalesMask(cells, cube.mask(0))
        for iteration in range(drawn + 1, done + 1):
            late = self._feed.one(iteration - 1).held_out if iteration > 1 else None
            mask.add(*self._to_learn(self._feed.one(iteration), late).points.T)
        return mask

    def _write_table(self, files: dict[int, Path], iteration: int, table: _Columns) -> None:
        content = functools.partial(_as_parquet, table)
        self._ledger.write(files[iteration], self._origin(iteration), content)

    def _write_cube(self, iteration: int, prices: PriceFilter, mask: np.ndarray) -> None:
        surface, tails = prices.surface(), prices.error_quantiles(PROBABILITIES)
        batch = self._batches[iteration - 1]
        content = functools.partial(self._maker.make, surface, mask, iteration, batch, tails)
        self._ledger.write(self._cubes[iteration], self._origin(iteration), content)

    def _check_disk(self, cube: Path, to_come: int) -> None:
        """Stop early if cubes like this one, and `surface.nc` with all of them, will not fit."""
        self._ledger.wait()
        needs.require_disk(
            self._dir,
            cube.stat().st_size * (to_come + len(self._cubes)),
            f"The {to_come} cubes to come and the combined cube",
            "Make room, or write fewer with cube_every, and run the same command again.",
        )


def _as_parquet(table: _Columns) -> bytes:
    """Predictions are noise to a compressor."""
    sink, columns = pa.BufferOutputStream(), pa.table(table)
    pq.write_table(columns, sink, compression="none", use_dictionary=False, write_statistics=False)
    return sink.getvalue().to_pybytes()

"""Taking a run's batches through its filter, and redoing only what no longer holds."""

import functools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpenkf_nb.atomic import write_json
from gpenkf_nb.checksums import digest
from gpenkf_nb.cubes.checkpoints import Checkpoints, Model, chain
from gpenkf_nb.cubes.compiling import announcing_compilation
from gpenkf_nb.cubes.ledger import Ledger
from gpenkf_nb.cubes.published import MODEL
from gpenkf_nb.cubes.template import with_attributes
from gpenkf_nb.limits import require_disk
from gpenkf_nb.observations.batches import MANIFEST, Entry
from gpenkf_nb.observations.feed import Batch, Feed, Rows
from gpenkf_nb.tables.progress import progress

Columns = dict[str, np.ndarray]


class Mapper(Protocol):
    """A source's filter and maps."""

    settings: Any  # all that decides the filter's state, but for its batches
    canvas: Any  # what else decides the cubes
    provenance: dict[str, Any]  # the attributes that a cube gets anew when the inputs change
    is_timed: bool  # whether each batch is forecast before it is learned
    holds_out: bool  # whether some rows of a batch are predicted just after it

    @property
    def model(self) -> Model | None:
        """None until a row is learned."""

    def code(self, paths: Sequence[Path]) -> tuple[Rows, np.ndarray]:
        """The rows of these batches, and which are held out."""

    def resume(self, model: Model | None, cube: Path | None) -> None:
        """Go on from `model`, with a map that reaches as far as that of `cube`."""

    def reach(self, rows: Rows) -> None:
        """Extend the map to what these rows inform."""

    def learn(self, rows: Rows, batch: Entry) -> None: ...

    def predict(self, rows: Rows, batch: Entry) -> Columns: ...

    def cube(self, iteration: int, batch: Entry) -> Callable[[], bytes]:
        """The result may be called on another thread, while the filter goes on."""


def assimilate_batches(run_dir: Path, mapper: Mapper, version: int, cube_every: int) -> list[Path]:
    """Bring the cubes, predictions and checkpoints in `run_dir` into line with its batches.

    Whatever was there before, they end as they would in an empty folder. Returns the cubes.
    """
    with Ledger(run_dir) as ledger:
        return _Assimilation(run_dir, mapper, version, cube_every, ledger).complete()


class _Assimilation:
    def __init__(
        self, run_dir: Path, mapper: Mapper, version: int, cube_every: int, ledger: Ledger
    ) -> None:
        self._dir, self._mapper, self._ledger = run_dir, mapper, ledger
        self._batches = json.loads((run_dir / "batches" / MANIFEST).read_bytes())["batches"]
        self._last = len(self._batches)
        self._feed = Feed(run_dir / "batches", self._batches, mapper.code)
        self._states = chain([version, *mapper.settings], self._batches)
        self._cubes = {
            i: run_dir / "cubes" / f"iter_{i:04d}.nc"
            for i in range(1, self._last + 1)
            if i % cube_every == 0 or i == self._last
        }
        self._predictions = self._one_a_batch("predictions") if mapper.holds_out else {}
        self._forecasts = self._one_a_batch("forecasts") if mapper.is_timed else {}
        self._checkpoints = Checkpoints(run_dir, ledger, self._states)

    def complete(self) -> list[Path]:
        # Drafts that a killed job left.
        self._ledger.remove_others("*/.*.partial", [])
        cubes = self._missing(self._cubes, "cubes/iter_*.nc")
        predictions = self._missing(self._predictions, "predictions/batch_*.parquet")
        forecasts = self._missing(self._forecasts, "forecasts/batch_*.parquet")
        restamp = functools.partial(with_attributes, wanted=self._mapper.provenance)
        for iteration in sorted(self._cubes.keys() - cubes):
            self._ledger.amend(self._cubes[iteration], restamp)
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
        return digest(self._states[iteration], [self._dir.name, self._mapper.canvas])

    def _advance(
        self, first: int, stop: int, cubes: set[int], predictions: set[int], forecasts: set[int]
    ) -> None:
        done, model = self._checkpoints.resume(first - 1)
        start = f"resuming from the checkpoint after batch {done}" if done else "starting afresh"
        print(f"{self._dir.name}: {start}; batch {first} of {self._last} is the first to write")
        mapper, late = self._mapper, self._feed.one(done).held_out if done else None
        with (
            progress(f"{self._dir.name}: assimilating", stop - done, unit="batch") as bar,
            announcing_compilation(bar, self._dir.name),
        ):
            self._resume(done, model)
            for iteration, batch in enumerate(self._feed.between(done, stop), done + 1):
                entry = self._batches[iteration - 1]
                if iteration in forecasts:
                    self._write_table(self._forecasts, iteration, mapper.predict(batch.rows, entry))
                learned, late = self._to_learn(batch, late), batch.held_out
                mapper.learn(learned, entry)
                mapper.reach(learned)
                if iteration in predictions:
                    self._write_table(self._predictions, iteration, mapper.predict(late, entry))
                if iteration in cubes:
                    content = mapper.cube(iteration, entry)
                    self._ledger.write(self._cubes[iteration], self._origin(iteration), content)
                    if iteration == min(cubes):
                        self._check_disk(self._cubes[iteration], len(cubes) - 1)
                if mapper.model is not None:
                    self._checkpoints.offer(mapper.model, iteration)
                bar.update()

    def _to_learn(self, batch: Batch, late: Rows | None) -> Rows:
        """Once they are scored, a period's held-out rows are learned with the next period's."""
        if late is None or not (late.size and self._mapper.is_timed):
            return batch.training
        return late.followed_by(batch.training)

    def _resume(self, done: int, model: Model | None) -> None:
        """The map's reach is that of the last cube up to then, and of the batches since."""
        drawn = max((i for i in self._cubes if i <= done), default=0)
        self._mapper.resume(model, self._cubes.get(drawn))
        for iteration in range(drawn + 1, done + 1):
            late = self._feed.one(iteration - 1).held_out if iteration > 1 else None
            self._mapper.reach(self._to_learn(self._feed.one(iteration), late))

    def _write_table(self, files: dict[int, Path], iteration: int, table: Columns) -> None:
        content = functools.partial(_as_parquet, table)
        self._ledger.write(files[iteration], self._origin(iteration), content)

    def _check_disk(self, cube: Path, to_come: int) -> None:
        """Stop early if cubes like this one, and `surface.nc` with all of them, will not fit."""
        self._ledger.wait()
        require_disk(
            self._dir,
            cube.stat().st_size * (to_come + len(self._cubes)),
            f"The {to_come} cubes to come and the combined cube",
            "Make room, or write fewer with cube_every, and run the same command again.",
        )


def _as_parquet(table: Columns) -> bytes:
    """Predictions are noise to a compressor."""
    sink, columns = pa.BufferOutputStream(), pa.table(table)
    pq.write_table(columns, sink, compression="none", use_dictionary=False, write_statistics=False)
    return sink.getvalue().to_pybytes()

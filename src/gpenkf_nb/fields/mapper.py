"""A table's run as assimilation sees it: its filter, its forecasts and its cubes."""

import functools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from gpenkf_nb import LocalGPEnKF
from gpenkf_nb.checksums import checksum
from gpenkf_nb.cubes.template import Field, Template, as_json, run_attributes
from gpenkf_nb.fields.canvas import Canvas
from gpenkf_nb.fields.estimates import Rows, estimate, learn, model_settings
from gpenkf_nb.fields.finished import REFITTED
from gpenkf_nb.filters.local.posterior import Posterior
from gpenkf_nb.observations.batches import MANIFEST, Entry, join_batches
from gpenkf_nb.observations.description import SUMMARY, Description

_MOST_REFITTED = 250_000  # rows, which take about ten seconds


class FieldMapper:
    """It learns every row. Scores on held-out sites come from filters of their own."""

    holds_out = False

    def __init__(self, table_dir: Path, run_dir: Path, run: dict[str, Any]) -> None:
        self._about = about = Description.read(table_dir)
        self._canvas = canvas = Canvas(about, run_dir / "batches")
        self._arguments = model_settings(about, canvas.region, run)
        self._attributes = run_attributes(run_dir.name, self._arguments, "Observations")
        self._template, self._mask = Template(), np.zeros(canvas.shape, bool)
        self.model: Any = None
        self.is_timed = about.timeline.step is not None
        names = [each.name for each in about.covariates]
        self.settings = [self._arguments, about.timeline, about.has_ids, names]
        files = [*table_dir.glob("rasters/*"), *run_dir.glob("batches/outline.json")]
        typical = [each.raster or each.typical for each in about.covariates]
        self.canvas: list[Any] = [canvas.region.as_json(), sorted(map(checksum, files))]
        self.canvas += [about.label, about.attribution, about.above, about.per, typical]
        inputs = json.loads((table_dir / SUMMARY).read_bytes())["inputs"]
        self.provenance = {"input_checksums": as_json(inputs)}

    def code(self, paths: Sequence[Path]) -> tuple[Rows, np.ndarray]:
        table = join_batches(paths).to_pandas(use_threads=False)
        return Rows(table, self._about), np.zeros(len(table), bool)

    def resume(self, model: Any, cube: Path | None) -> None:
        self.model = model
        if cube:
            with netCDF4.Dataset(cube) as file:
                self._mask = ~np.ma.getmaskarray(file["mean"][0])

    def reach(self, rows: Rows) -> None:
        self._mask = self._mask | self._canvas.near(rows.points, among=~self._mask)

    def learn(self, rows: Rows, batch: Entry) -> None:
        self.model = learn(self.model or LocalGPEnKF(**self._arguments), rows)

    def predict(self, rows: Rows, batch: Entry) -> dict[str, np.ndarray]:
        """Only a batch's first step is one step ahead of the filter."""
        periods = self._about.timeline.period(rows.table["time"])
        rows = rows.take((periods == periods.min()) & (self.model is not None))
        own = {
            name: rows.table[name].to_numpy() for name in ("x", "y", "time", "value", "exposure")
        }
        return own | (estimate(Posterior.of(self.model), rows, ranks=True) if rows.size else {})

    def cube(self, iteration: int, batch: Entry) -> Callable[[], bytes]:
        canvas = self._canvas
        maps = canvas.maps(Posterior.of(self.model), [batch["time"]], self._mask)
        fields: dict[str, Field] = {
            name: (("y", "x"), values[0], canvas.attributes(name)) for name, values in maps.items()
        }
        counts = {
            "iteration": (iteration, "number of the batch last assimilated"),
            "batch_size": (batch["n_train"], "observations in the batch"),
        }
        for name, (count, meaning) in counts.items():
            fields[name] = (), np.array(count, "int32"), {"long_name": meaning}
        if self.is_timed:
            fields["time"] = (), np.array(batch["time"], float), canvas.time_attributes
        return functools.partial(self._template.filled, fields, self._frame)

    def refit(self, run_dir: Path) -> None:
        """A stream last learned its parameters up to a third of its rows ago. Answers in hindsight
        come from one fit to them all, unless that would be slow."""
        batches = sorted(run_dir.glob("batches/batch_*.parquet"))
        (run_dir / REFITTED).unlink(missing_ok=True)
        n_rows = json.loads((run_dir / "batches" / MANIFEST).read_bytes())["selected"]
        if len(batches) > 1 and n_rows <= _MOST_REFITTED:
            self.model = None
            learn(LocalGPEnKF(**self._arguments), self.code(batches)[0]).save(run_dir / REFITTED)

    def _frame(self) -> Any:
        return self._canvas.frame().assign_attrs(self._attributes | self.provenance)

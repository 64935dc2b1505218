"""A run on sales as assimilation sees it: its filter, its predictions and its cubes."""

import functools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpenkf_nb.checksums import checksum
from gpenkf_nb.cubes.grids import Cells
from gpenkf_nb.housing.batching import read_coding
from gpenkf_nb.housing.cubes.contents import PROBABILITIES, CubeMaker, provenance_attributes
from gpenkf_nb.housing.cubes.mask import SalesMask
from gpenkf_nb.housing.cubes.reading import open_cube
from gpenkf_nb.housing.price_filter import PriceFilter
from gpenkf_nb.housing.rows import Rows
from gpenkf_nb.observations.batches import Entry
from gpenkf_nb.postcodes.table import table_info
from gpenkf_nb.sales.batches import read_batch
from gpenkf_nb.tables.calendar import middle_of_period


def describe_inputs(sales_summary: Path, postcode_table: Path) -> dict[str, Any]:
    """The part of a cube's provenance that comes from the input files."""
    sales, postcodes = json.loads(sales_summary.read_bytes()), table_info(postcode_table)
    return {
        "inputs": [*sales["inputs"], {key: postcodes[key] for key in ("name", "sha256")}],
        "attribution": postcodes["attribution"],
        "data_year": int(sales["last_date"][:4]),
        "simulated": sales["simulated"],
    }


class SalesMapper:
    holds_out = True
    _mask: SalesMask

    def __init__(
        self, run_dir: Path, run: dict[str, Any], land: Path, provenance: dict[str, Any]
    ) -> None:
        # Which cubes are written changes none of them.
        run = {key: value for key, value in run.items() if key != "cube_every"}
        config = {**provenance["config"], "run": run}
        provenance = {**provenance, "config": config, "seed": run["seed"]}
        self._period, self._coding = (
            run["batches"].get("period"),
            read_coding(run_dir / "batches", run),
        )
        subject = self._coding.attributes(pooled=run["method"] != "local")
        self._maker = CubeMaker(land, run_dir.name, run, provenance, subject)
        self._prices = PriceFilter(run, self._coding)
        self.settings, self.canvas = [run, subject], checksum(land)
        self.provenance, self.is_timed = provenance_attributes(provenance), bool(self._period)

    @property
    def model(self) -> Any:
        return self._prices.model

    def code(self, paths: Sequence[Path]) -> tuple[Rows, np.ndarray]:
        sales = read_batch(*paths)
        days = sales["date"].to_numpy("datetime64[D]").astype(int)
        times = middle_of_period(days, self._period) if self._period else None
        return self._coding.rows(sales, times), sales["held_out"].to_numpy()

    def resume(self, model: Any, cube: Path | None) -> None:
        self._prices.model = model
        surface, start = self._prices.surface(), None
        if cube:
            with open_cube(cube) as last:
                start = last.mask(0)
        self._mask = SalesMask(Cells(surface["x0"].to_numpy(), surface["x1"].to_numpy()), start)

    def reach(self, rows: Rows) -> None:
        self._mask.add(*rows.points.T)

    def learn(self, rows: Rows, batch: Entry) -> None:
        self._prices.learn(rows, until=batch["time"])

    def predict(self, rows: Rows, batch: Entry) -> dict[str, np.ndarray]:
        return self._prices.predict(rows, batch["time"])

    def cube(self, iteration: int, batch: Entry) -> Callable[[], bytes]:
        surface, tails = self._prices.surface(), self._prices.error_quantiles(PROBABILITIES)
        return functools.partial(
            self._maker.make, surface, self._mask.values, iteration, batch, tails
        )

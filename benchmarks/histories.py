"""Real sales through the workflow's own stages and defaults, and its peers on the same sales."""

import hashlib
import inspect
import json
import os
import shutil
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.common import ROOT, THREADS, Unavailable, threads
from gpenkf_nb.cubes.combine import combine_cubes
from gpenkf_nb.housing.finished import POSTCODE_TABLE
from gpenkf_nb.housing.history import TYPE_LETTERS, read_manifest
from gpenkf_nb.housing.scores import next_month
from gpenkf_nb.housing.scores.held_out import score_run
from gpenkf_nb.pipeline.assimilate import assimilate, describe_inputs
from gpenkf_nb.pipeline.batching import prepare_batches
from gpenkf_nb.pipeline.config_files import read_config
from gpenkf_nb.pipeline.settings import resolve, selection
from gpenkf_nb.postcodes.keys import sector_keys
from gpenkf_nb.postcodes.land import write_land
from gpenkf_nb.postcodes.table import write_postcode_table
from gpenkf_nb.sales.batches import MAX_BATCHES, read_batch
from gpenkf_nb.sales.covariates import column_of
from gpenkf_nb.sales.table import build_sales_table
from gpenkf_nb.scores.measures import ranges_missed

RUN = "detailed"
FLOOR_AREA = {"tfarea": "log"}
_LAND = POSTCODE_TABLE.with_name("land.nc")
_SECONDS: dict[Path, float] = {}  # of the runs that this process has made

# From sales in order of month, and the first month to score: log prices, and the ranks of the paid.
Peer = Callable[[pd.DataFrame, int], tuple[np.ndarray, np.ndarray]]


class Result(NamedTuple):
    """`scores` has the keys of `next_month` in metrics.json."""

    scores: dict[str, Any]
    seconds: float | None


def data_file(name: str) -> Path:
    path = Path(os.environ.get("GPENKF_TEST_DATA", ROOT.parent / "shared" / "data"), name)
    if not path.exists():
        raise Unavailable(f"set GPENKF_TEST_DATA to a folder with {name}.")
    return path


class History:
    """The default local run of some sales files, after `changes` to the config.

    Inputs that `scratch` already holds under this name are not read again.
    """

    def __init__(
        self,
        name: str,
        files: Sequence[Path],
        scratch: Path,
        postcodes: Path | None = None,
        **changes: Any,
    ) -> None:
        defaults = read_config(ROOT / "config" / "config.yaml")
        schema = read_config(ROOT / "workflow" / "schemas" / "config.schema.yaml")
        self._config = resolve(defaults, changes, schema)
        self.results = scratch / name / "results"
        self.folder = self.results / RUN
        self.run = self._config["runs"][RUN]
        if not (self.folder / "batches").is_dir():
            self._prepare(files, postcodes or data_file("codepo_gb.zip"), scratch)

    def assimilate(self) -> float:
        """Forecast and learn every batch, and write the last cube. Returns the seconds taken."""
        if self.folder not in _SECONDS:
            _SECONDS[self.folder] = self._assimilate()
        return _SECONDS[self.folder]

    def _assimilate(self) -> float:
        for old in self.folder.iterdir():
            if old.name != "batches":
                shutil.rmtree(old) if old.is_dir() else old.unlink()
        inputs = describe_inputs(
            self.results / "sales" / "summary.json", self.results / POSTCODE_TABLE
        )
        began = time.perf_counter()
        with threads(THREADS):
            cubes = assimilate(
                self.folder,
                {**self.run, "cube_every": MAX_BATCHES},
                land=self.results / _LAND,
                provenance={**inputs, "config": selection(self._config)},
            )
        seconds = time.perf_counter() - began
        combine_cubes(cubes, self.folder / "surface.nc")
        return seconds

    def ours(self) -> Result:
        seconds = self.assimilate()
        scores = next_month.score_next_month(self.folder / "batches", self.folder / "forecasts")
        return Result(scores, seconds)

    def metrics(self) -> dict[str, Any]:
        """The content of metrics.json, once the run is assimilated."""
        out = self.folder / "metrics.json"
        folders = self.folder / "batches", self.folder / "predictions"
        score_run(*folders, out, simulated=False, last_cube=Path(), threads=THREADS)
        return json.loads(out.read_bytes())

    def peer(self, forecast: Peer) -> Result:
        """On the sales that `ours` scores, by the same code."""
        sales = _for_peers(self.sales())
        first = next_month.first_scored(sales["month"].max() + 1, 12)
        mean, rank, seconds = self._forecast_once(forecast, sales, first)
        scored = (sales["month"] >= first).to_numpy()
        size = sales.get("floor_area", sales["x"] * np.nan)
        kinds = sales["home"].duplicated(), sales["new_build"] == "Y", size
        columns = sales["date"].dt.year, sales["type"], *kinds
        groups = next_month.Groups(*(column.to_numpy()[scored] for column in columns))
        errors = sales["log_price"].to_numpy() - mean
        missed = ranges_missed(rank[scored])
        return Result(next_month.breakdown(groups, errors[scored], missed), seconds)

    def sales(self) -> pd.DataFrame:
        """`month` counts the batches."""
        batches = read_manifest(self.folder / "batches")["batches"]
        parts = [read_batch(self.folder / "batches" / batch["file"]) for batch in batches]
        months = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        return pd.concat(parts, ignore_index=True).assign(month=months)

    def _forecast_once(
        self, forecast: Peer, sales: pd.DataFrame, first: int
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """A peer takes minutes, so what it said is kept while its code and the sales stand."""
        source = inspect.getsource(inspect.getmodule(forecast)).encode()
        key = hashlib.sha256(source + sales["log_price"].to_numpy().tobytes()).hexdigest()[:16]
        kept = self.results.parent / f"{forecast.__module__}-{key}.npz"
        if not kept.exists():
            began = time.perf_counter()
            with threads(THREADS):
                mean, rank = forecast(sales, first)
            np.savez(kept, mean=mean, rank=rank, seconds=time.perf_counter() - began)
        with np.load(kept) as said:
            return said["mean"], said["rank"], float(said["seconds"])

    def _prepare(self, files: Sequence[Path], postcodes: Path, scratch: Path) -> None:
        shared = scratch / f"{postcodes.stem}-table"
        if not (shared / _LAND).exists():
            write_postcode_table(postcodes, shared / POSTCODE_TABLE, threads=THREADS)
            write_land(shared / POSTCODE_TABLE, shared / _LAND)
        shutil.copytree(shared, self.results, dirs_exist_ok=True)
        build_sales_table(
            files,
            self.results / POSTCODE_TABLE,
            self.results / "sales",
            **selection(self._config),
            max_rejected=self._config["sales"]["max_rejected"],
            covariates=self.run.get("covariates", {}).items(),
            threads=THREADS,
        )
        table = self.results / "sales" / "table"
        prepare_batches(table, self.folder / "batches", self.run, threads=THREADS)


def _for_peers(sales: pd.DataFrame) -> pd.DataFrame:
    """With a number for each group that a sale is in. A sale without an address is its own home."""

    def numbered(*keys: Any) -> np.ndarray:
        return sales.groupby(list(keys)).ngroup().to_numpy()

    kind = pd.Index([*TYPE_LETTERS, ""]).get_indexer(sales["property_type"])
    postcode, home = sales["postcode_key"].to_numpy(), sales["home_key"].to_numpy()
    columns = {
        "log_price": np.log(sales["price"]),
        "x": sales["x"].astype(float),
        "y": sales["y"].astype(float),
        "type": kind,
        "type in sector": numbered(sector_keys(postcode), kind),
        "postcode": numbered(postcode),
        "type in postcode": numbered(postcode, kind),
        "home": numbered(home, np.where(home == 0, sales.index, -1)),
    }
    renamed = {column_of(*covariate): "floor_area" for covariate in FLOOR_AREA.items()}
    return sales.rename(columns=renamed).assign(**columns)

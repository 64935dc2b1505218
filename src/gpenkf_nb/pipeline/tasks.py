"""What each rule's job does. Each imports only what it needs, since a job is a new Python."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from gpenkf_nb import checksums
from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.cubes import published
from gpenkf_nb.errors import InputError
from gpenkf_nb.locks import writing_results
from gpenkf_nb.pipeline import publishing, record, settings, sources, steps
from gpenkf_nb.pipeline.folder import Folder

_CHANGED = "changed while the workflow ran. Run the same command again."


@dataclass
class Tasks:
    """A public method for each rule. `run` is the name of the run, in a rule that has one."""

    folder: Folder
    threads: int
    run: str = ""

    def perform(self, rule: str, *arguments: str) -> None:
        checksums.recall(self.folder.root)
        getattr(self, rule)(*arguments)
        if rule in steps.RULES:
            step = f"{self.run}/{rule}" if self.run else rule
            steps.write_receipt(self.folder, step, steps.origins(self._record)[step])
        checksums.save(self.folder.root, forgetting=rule == "publish_results")

    def fetch(self, url: str, file: str) -> None:
        sources.fetch(sources.Source(file, url))

    def refresh_downloads(self, config: str) -> None:
        sources.refresh_downloads(json.loads(config), str(self.folder.resources))

    def write_record(self, text: str) -> None:
        sources.require_inputs(config := json.loads(text), str(self.folder.resources))
        wanted = record.describe(config, self.folder)
        for reason in steps.reasons_to_remake(self.folder, wanted):
            print(reason)
        published.write_record(self.folder.request, wanted)

    def read_postcodes(self) -> None:
        from gpenkf_nb.postcodes.land import write_land
        from gpenkf_nb.postcodes.table import write_postcode_table

        source = self._record["postcodes"]
        write_postcode_table(source["path"], self._postcodes, threads=self.threads)
        write_land(self._postcodes, self._land)
        self._require_unchanged(source)

    def simulate_sales(self, file: str) -> None:
        from gpenkf_nb.sales.simulate import write_simulated_sales

        sales = self._config["sales"]
        size = {"n_sales": sales["simulate"], "start": sales["start"], "end": sales["end"]}
        write_simulated_sales(self._postcodes, Path(file), seed=0, threads=self.threads, **size)

    def read_sales(self) -> None:
        from gpenkf_nb.sales.table import build_sales_table

        files = self._record["sales"]
        build_sales_table(
            [file["path"] for file in files] or [self.folder.resources / sources.SIMULATED],
            self._postcodes,
            self._results / "sales",
            **settings.reading_settings(self._config),
            renewed=[number for number, file in enumerate(files) if "after" in file],
            threads=self.threads,
            scheduler=self._config["dask"]["scheduler"],
        )
        self._require_unchanged(*files)

    def cut_batches(self) -> None:
        from gpenkf_nb.pipeline.batching import prepare_batches

        table, cut = self._results / "sales" / "table", settings.cut_settings(self._settings)
        scheduler = self._config["dask"]["scheduler"]
        prepare_batches(
            table, self._own / "batches", cut, threads=self.threads, scheduler=scheduler
        )

    def assimilate_batches(self) -> None:
        from gpenkf_nb.cubes.combine import combine_cubes
        from gpenkf_nb.pipeline.assimilate import assimilate, describe_inputs

        inputs = describe_inputs(self._summary, self._postcodes)
        provenance = {**inputs, "config": settings.selection(self._config)}
        cubes = assimilate(self._own, self._settings, land=self._land, provenance=provenance)
        combine_cubes(cubes, self._own / "surface.nc")

    def score_run(self) -> None:
        from gpenkf_nb.plots.bias import draw_bias
        from gpenkf_nb.plots.calibration import draw_calibration
        from gpenkf_nb.studies.scores import score_run

        score_run(
            self._own / "batches",
            self._own / "predictions",
            metrics := self._own / "metrics.json",
            simulated=json.loads(self._summary.read_bytes())["simulated"],
            last_cube=max(self._own.glob("cubes/iter_*.nc")),
            threads=self.threads,
        )
        draw_calibration(metrics, self._own / "calibration.png")
        draw_bias(metrics, self._own / "bias.png")

    def index_prices(self) -> None:
        from gpenkf_nb.housing.finished import FinishedRun
        from gpenkf_nb.housing.index import as_csv, price_index
        from gpenkf_nb.plots.index import draw_index

        index = price_index(FinishedRun(self._own))
        with atomic_path(self._own / "index.csv") as draft:
            draft.write_text(as_csv(index), encoding="utf-8")
        draw_index(index, self._own / "index.png")

    def draw_maps(self) -> None:
        from gpenkf_nb.housing.maps.drawing import draw_run

        draw_run(self._own, self._land, self._postcodes, self._config.get("columns", {}))

    def tabulate_scores(self) -> None:
        from gpenkf_nb.studies.score_table import tabulate_scores

        runs = settings.expand_runs(self._config["runs"])
        tabulate_scores(runs, self._results / "scores.csv", self._results / "summary.txt")

    def publish_results(self) -> None:
        holding = steps.holding(self.folder, self._record)
        if wanting := [step for step in steps.origins(self._record) if step not in holding]:
            raise InputError(f"The files of {wanting[0]}, or its inputs, {_CHANGED}")
        self._require_unchanged(self._record["postcodes"], *self._record["sales"])
        publishing.publish(self.folder, self._record, holding)

    def run_synthetic(self, seed: str, n_steps: str, *files: str) -> None:
        from gpenkf_nb.studies.synthetic import write_run

        with writing_results(self.folder.root):
            for file in map(Path, files):
                write_run(file.stem.rpartition("_")[0], int(seed), int(n_steps), file)

    def report_synthetic(self, *runs: str) -> None:
        from gpenkf_nb.plots.synthetic import draw_study
        from gpenkf_nb.studies.synthetic_table import write_tables

        out, files = self.folder.results / "synthetic", [*map(Path, runs)]
        with writing_results(self.folder.root):
            write_tables(files, out / "table.csv", out / "table.md", out / "histories.csv")
            draw_study(files, out)

    def _require_unchanged(self, *inputs: published.Record) -> None:
        for each in inputs:
            if sources.content_digest(sources.Source(each["path"])) != each["sha256"]:
                raise InputError(f"{each['path']} {_CHANGED}")

    @cached_property
    def _record(self) -> published.Record:
        if not (found := published.read_record(self.folder.request)):
            raise InputError(f"{self.folder.request} {_CHANGED}")
        return found

    @cached_property
    def _results(self) -> Path:
        return publishing.open_draft(self.folder)

    _config = property(lambda self: self._record["config"])
    _settings = property(lambda self: settings.expand_runs(self._config["runs"])[self.run])
    _own = property(lambda self: self._results / self.run)
    _postcodes = property(lambda self: self._results / "postcodes" / "postcodes.parquet")
    _land = property(lambda self: self._results / "postcodes" / "land.nc")
    _summary = property(lambda self: self._results / "sales" / "summary.json")

"""What each rule's job does. Each imports only what it needs, since a job is a new Python."""

import json
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

from gpenkf_nb import checksums
from gpenkf_nb.cubes import published
from gpenkf_nb.errors import InputError
from gpenkf_nb.locks import writing_results
from gpenkf_nb.pipeline import publishing, record, settings, sources, steps
from gpenkf_nb.pipeline.folder import Folder

_CHANGED = "changed while the workflow ran. Run the same command again."


@dataclass
class Tasks:
    """A rule is the method of its name, or else the function in the source's module."""

    folder: Folder
    threads: int
    run: str = ""  # in a rule that is of one run

    def perform(self, rule: str, *arguments: str) -> None:
        checksums.recall(self.folder.root)
        task = getattr(self, rule, None) or partial(getattr(self._source, rule), self)
        task(*arguments)
        if rule in steps.RULES:
            step = f"{self.run}/{rule}" if self.run else rule
            steps.write_receipt(self.folder, step, steps.origins(self.record)[step])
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

    def assimilate_batches(self) -> None:
        from gpenkf_nb.cubes.combine import combine_cubes

        combine_cubes(self._source.assimilate(self), self.own / "surface.nc")

    def publish_results(self) -> None:
        holding = steps.holding(self.folder, self.record)
        if wanting := [step for step in steps.origins(self.record) if step not in holding]:
            raise InputError(f"The files of {wanting[0]}, or its inputs, {_CHANGED}")
        self.require_unchanged(*self.record["references"], *self.record["inputs"])
        publishing.publish(self.folder, self.record, holding)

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

    def require_unchanged(self, *inputs: published.Record) -> None:
        for each in inputs:
            if sources.content_digest(sources.Source(each["path"])) != each["sha256"]:
                raise InputError(f"{each['path']} {_CHANGED}")

    @cached_property
    def record(self) -> published.Record:
        if not (found := published.read_record(self.folder.request)):
            raise InputError(f"{self.folder.request} {_CHANGED}")
        return found

    @cached_property
    def results(self) -> Path:
        return publishing.open_draft(self.folder)

    config = property(lambda self: self.record["config"])
    settings = property(lambda self: settings.expand_runs(self.config["runs"])[self.run])
    workers = property(
        lambda self: {"threads": self.threads, "scheduler": self.config["dask"]["scheduler"]}
    )
    own = property(lambda self: self.results / self.run)

    @property
    def _source(self) -> ModuleType:
        return import_module(f"{__package__}.{'table' if 'data' in self.config else 'price_paid'}")

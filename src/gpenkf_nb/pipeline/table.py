"""What the rules do where the source of observations is a table."""

from pathlib import Path
from typing import TYPE_CHECKING

from gpenkf_nb.atomic import write_json
from gpenkf_nb.cubes.published import TABLE
from gpenkf_nb.pipeline import record, settings
from gpenkf_nb.pipeline.tasks import Tasks

if TYPE_CHECKING:
    from gpenkf_nb.fields.finished import FinishedField


def read_data(job: Tasks) -> None:
    from gpenkf_nb.observations.table import build_table

    data = job.config["data"]
    words = job.config.get("columns", {}).get(data.get("value"), {})
    data = {"label": words.get("label"), "units": words.get("unit")} | data
    build_table(job.record["inputs"], data, job.results / TABLE, **job.workers)
    job.require_unchanged(*job.record["inputs"], *job.record["references"])


def cut_batches(job: Tasks) -> None:
    from gpenkf_nb.fields.cutting import cut_table

    wishes = job.config["data"] | job.settings
    cut_table(job.results / TABLE, job.own / "batches", wishes, **job.workers)


def assimilate(job: Tasks) -> list[Path]:
    from gpenkf_nb.cubes.assimilation import assimilate_batches
    from gpenkf_nb.fields.mapper import FieldMapper

    mapper = FieldMapper(job.results / TABLE, job.own, job.settings)
    cubes = assimilate_batches(job.own, mapper, record.MODEL_VERSION, job.settings["cube_every"])
    mapper.refit(job.own)
    return cubes


def score_run(job: Tasks) -> None:
    from gpenkf_nb.fields.flags import write_flags
    from gpenkf_nb.plots.field_scores import draw_scores, draw_variogram
    from gpenkf_nb.scores.field_scores import score_field

    metrics = score_field(run := _finished(job), job.settings, job.config["holdout"])
    metrics["flags"] = write_flags(run, job.own / "flags.csv")
    write_json(job.own / "metrics.json", metrics)
    draw_scores(metrics, run.description.label, job.own / "calibration.png")
    draw_variogram(metrics, run.description.name, job.own / "variogram.png")


def draw_maps(job: Tasks) -> None:
    from gpenkf_nb.plots.field_scene import draw_field

    draw_field(_finished(job))


def tabulate_scores(job: Tasks) -> None:
    from gpenkf_nb.scores.field_summary import tabulate_scores

    tabulate_scores(settings.expand_runs(job.config["runs"]), job.results)


def _finished(job: Tasks) -> "FinishedField":
    from gpenkf_nb.fields.finished import FinishedField

    return FinishedField(job.own)

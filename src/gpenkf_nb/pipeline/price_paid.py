"""What the rules do where the source of observations is Price Paid Data."""

import json
from pathlib import Path

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.pipeline import settings, sources
from gpenkf_nb.pipeline.tasks import Tasks


def read_postcodes(job: Tasks) -> None:
    from gpenkf_nb.postcodes.land import write_land
    from gpenkf_nb.postcodes.table import write_postcode_table

    source = job.record["references"][0]
    write_postcode_table(source["path"], _postcodes(job), threads=job.threads)
    write_land(_postcodes(job), _land(job))
    job.require_unchanged(source)


def simulate_sales(job: Tasks, file: str) -> None:
    from gpenkf_nb.sales.simulate import write_simulated_sales

    sales = job.config["sales"]
    size = {"n_sales": sales["simulate"], "start": sales["start"], "end": sales["end"]}
    write_simulated_sales(_postcodes(job), Path(file), seed=0, threads=job.threads, **size)


def read_sales(job: Tasks) -> None:
    from gpenkf_nb.sales.table import build_sales_table

    files = job.record["inputs"]
    build_sales_table(
        [file["path"] for file in files] or [job.folder.resources / sources.SIMULATED],
        _postcodes(job),
        job.results / "sales",
        **settings.reading_settings(job.config),
        renewed=[number for number, file in enumerate(files) if "after" in file],
        **job.workers,
    )
    job.require_unchanged(*files)


def cut_batches(job: Tasks) -> None:
    from gpenkf_nb.housing.batching import prepare_batches

    table, cut = job.results / "sales" / "table", settings.cut_settings(job.settings)
    prepare_batches(table, job.own / "batches", cut, **job.workers)


def assimilate(job: Tasks) -> list[Path]:
    from gpenkf_nb.pipeline import assimilate

    inputs = assimilate.describe_inputs(_summary(job), _postcodes(job))
    provenance = {**inputs, "config": settings.selection(job.config)}
    return assimilate.assimilate(job.own, job.settings, land=_land(job), provenance=provenance)


def score_run(job: Tasks) -> None:
    from gpenkf_nb.housing.plots.bias import draw_bias
    from gpenkf_nb.housing.plots.calibration import draw_calibration
    from gpenkf_nb.housing.scores.held_out import score_run

    score_run(
        job.own / "batches",
        job.own / "predictions",
        metrics := job.own / "metrics.json",
        simulated=json.loads(_summary(job).read_bytes())["simulated"],
        last_cube=max(job.own.glob("cubes/iter_*.nc")),
        threads=job.threads,
    )
    draw_calibration(metrics, job.own / "calibration.png")
    draw_bias(metrics, job.own / "bias.png")


def index_prices(job: Tasks) -> None:
    from gpenkf_nb.housing.finished import FinishedRun
    from gpenkf_nb.housing.index import as_csv, price_index
    from gpenkf_nb.housing.plots.index import draw_index

    index = price_index(FinishedRun(job.own))
    with atomic_path(job.own / "index.csv") as draft:
        draft.write_text(as_csv(index), encoding="utf-8")
    draw_index(index, job.own / "index.png")


def draw_maps(job: Tasks) -> None:
    from gpenkf_nb.housing.maps.drawing import draw_run

    draw_run(job.own, _land(job), _postcodes(job), job.config.get("columns", {}))


def tabulate_scores(job: Tasks) -> None:
    from gpenkf_nb.housing.scores.summary import tabulate_scores

    tabulate_scores(settings.expand_runs(job.config["runs"]), job.results)


def _postcodes(job: Tasks) -> Path:
    return job.results / "postcodes" / "postcodes.parquet"


def _land(job: Tasks) -> Path:
    return job.results / "postcodes" / "land.nc"


def _summary(job: Tasks) -> Path:
    return job.results / "sales" / "summary.json"

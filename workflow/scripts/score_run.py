import json
from pathlib import Path

from gpenkf_nb.pipeline.cube_list import listed_cubes
from gpenkf_nb.pipeline.job import job
from gpenkf_nb.plots.bias import draw_bias
from gpenkf_nb.plots.calibration import draw_calibration
from gpenkf_nb.studies.scores import score_run

with job(snakemake):
    metrics = Path(snakemake.output.metrics)
    score_run(
        Path(snakemake.input.batches),
        metrics.parent / "predictions",
        metrics,
        simulated=json.loads(Path(snakemake.input.summary).read_bytes())["simulated"],
        last_cube=listed_cubes(Path(snakemake.input.cubes))[-1],
        threads=snakemake.threads,
    )
    draw_calibration(metrics, Path(snakemake.output.calibration))
    draw_bias(metrics, Path(snakemake.output.bias))

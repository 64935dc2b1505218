from pathlib import Path

from gpenkf_nb.pipeline.job import job
from gpenkf_nb.studies.synthetic import write_run

with job(snakemake):
    for method, out in snakemake.output.items():
        write_run(method, int(snakemake.wildcards.seed), snakemake.params.steps, Path(out))

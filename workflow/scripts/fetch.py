from pathlib import Path

from gpenkf_nb.pipeline.job import job
from gpenkf_nb.tables.download import fetch

with job(snakemake):
    fetch(snakemake.params.url, Path(snakemake.output.file))

from pathlib import Path

from gpenkf_nb.data.download import fetch
from gpenkf_nb.pipeline.job import job

with job(snakemake):
    fetch(snakemake.params.url, Path(snakemake.output.file))

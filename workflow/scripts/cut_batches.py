from pathlib import Path

from gpenkf_nb.pipeline.batching import prepare_batches
from gpenkf_nb.pipeline.job import job

with job(snakemake):
    prepare_batches(
        Path(snakemake.input.table),
        Path(snakemake.output.batches),
        snakemake.params.cut,
        threads=snakemake.threads,
        scheduler=snakemake.config["dask"]["scheduler"],
    )

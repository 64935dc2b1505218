from pathlib import Path

from gpenkf_nb.cubes.land import ENGLAND_AND_WALES
from gpenkf_nb.data.batches import cut_batches
from gpenkf_nb.pipeline.job import job

with job(snakemake):
    cut = snakemake.params.cut
    cut_batches(
        Path(snakemake.input.table),
        Path(snakemake.output.batches),
        **{**cut, "bounds": cut["bounds"] or ENGLAND_AND_WALES},
        threads=snakemake.threads,
        scheduler=snakemake.config["dask"]["scheduler"],
    )

from pathlib import Path

from gpenkf_nb.pipeline.job import job
from gpenkf_nb.postcodes.land import ENGLAND_AND_WALES
from gpenkf_nb.sales.batches import cut_batches

with job(snakemake):
    cut = snakemake.params.cut
    cut_batches(
        Path(snakemake.input.table),
        Path(snakemake.output.batches),
        **{**cut, "bounds": cut["bounds"] or ENGLAND_AND_WALES},
        threads=snakemake.threads,
        scheduler=snakemake.config["dask"]["scheduler"],
    )

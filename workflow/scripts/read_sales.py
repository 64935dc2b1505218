from pathlib import Path

from gpenkf_nb.pipeline.job import job
from gpenkf_nb.sales.table import build_sales_table

with job(snakemake):
    build_sales_table(
        [Path(file) for file in snakemake.params.files],
        Path(snakemake.input.postcodes),
        Path(snakemake.output.summary).parent,
        **snakemake.params.selection,
        covariates=snakemake.params.covariates,
        max_rejected=snakemake.params.max_rejected,
        threads=snakemake.threads,
        # Not a param: the scheduler never changes the result, so a new one must not redo it.
        scheduler=snakemake.config["dask"]["scheduler"],
    )

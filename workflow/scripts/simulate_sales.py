from pathlib import Path

from gpenkf_nb.pipeline.job import job
from gpenkf_nb.sales.simulate import write_simulated_sales

with job(snakemake):
    write_simulated_sales(
        Path(snakemake.input.postcodes),
        Path(snakemake.output.sales),
        seed=0,
        threads=snakemake.threads,
        **snakemake.params,
    )

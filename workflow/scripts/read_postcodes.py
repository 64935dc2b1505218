from pathlib import Path

from gpenkf_nb.pipeline.job import job
from gpenkf_nb.postcodes.land import write_land
from gpenkf_nb.postcodes.table import write_postcode_table

with job(snakemake):
    table = Path(snakemake.output.table)
    write_postcode_table(snakemake.params.source, table, threads=snakemake.threads)
    write_land(table, Path(snakemake.output.land))

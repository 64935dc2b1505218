from gpenkf_nb.pipeline.job import job
from gpenkf_nb.pipeline.sources import refresh_downloads

with job(snakemake):
    refresh_downloads(snakemake.params.config, snakemake.params.resources)

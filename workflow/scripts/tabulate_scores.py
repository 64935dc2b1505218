from pathlib import Path

from gpenkf_nb.pipeline.job import job
from gpenkf_nb.pipeline.score_table import tabulate_scores

with job(snakemake):
    table, summary = Path(snakemake.output.table), Path(snakemake.output.summary)
    tabulate_scores(snakemake.params.runs, table, summary)

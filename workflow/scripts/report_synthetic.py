from pathlib import Path

from gpenkf_nb.pipeline.job import job
from gpenkf_nb.plots.synthetic import draw_study
from gpenkf_nb.studies.synthetic_table import write_tables

with job(snakemake):
    out = snakemake.output
    write_tables(snakemake.input, Path(out.table), Path(out.markdown), Path(out.histories))
    draw_study(snakemake.input, Path(out.table).parent)

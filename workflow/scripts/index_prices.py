from pathlib import Path

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.housing.index import as_csv, choose_run, price_index
from gpenkf_nb.pipeline.job import job
from gpenkf_nb.plots.index import draw_index

with job(snakemake):
    table = Path(snakemake.output.table)
    index = price_index(choose_run(table.parent.parent, snakemake.wildcards.run))
    with atomic_path(table) as draft:
        draft.write_text(as_csv(index), encoding="utf-8")
    draw_index(index, Path(snakemake.output.plot))

from pathlib import Path

from gpenkf_nb.pipeline.job import job
from gpenkf_nb.plots.explorer import write_map
from gpenkf_nb.plots.maps import draw_maps

with job(snakemake):
    surface, land = Path(snakemake.input.surface), Path(snakemake.input.land)
    draw_maps(surface, land, surface.parent)
    write_map(surface, land, Path(snakemake.output.page))

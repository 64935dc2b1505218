from pathlib import Path

from gpenkf_nb.pipeline.job import job
from gpenkf_nb.plots.explorer import write_map
from gpenkf_nb.plots.maps import draw_maps
from gpenkf_nb.plots.scene import Scene

with job(snakemake):
    scene = Scene.read(**{name: Path(path) for name, path in snakemake.input.items()})
    draw_maps(scene, scene.surface.parent)
    write_map(scene, Path(snakemake.output.page))

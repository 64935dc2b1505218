from pathlib import Path

from gpenkf_nb.cubes.combine import combine_cubes
from gpenkf_nb.pipeline.cube_list import listed_cubes
from gpenkf_nb.pipeline.job import job

with job(snakemake):
    combine_cubes(listed_cubes(Path(snakemake.input.cubes)), Path(snakemake.output.surface))

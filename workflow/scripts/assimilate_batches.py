from pathlib import Path

from gpenkf_nb.pipeline.assimilate import assimilate, describe_inputs
from gpenkf_nb.pipeline.job import job

with job(snakemake):
    inputs = describe_inputs(Path(snakemake.input.summary), Path(snakemake.input.postcodes))
    assimilate(
        Path(snakemake.output.cubes).parent,
        snakemake.params.run,
        land=Path(snakemake.input.land),
        provenance={**inputs, "config": snakemake.params.selection},
        edition=snakemake.params.edition,
    )

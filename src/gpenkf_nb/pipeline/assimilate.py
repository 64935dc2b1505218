"""Assimilating the batches of a run on sales."""

from pathlib import Path
from typing import Any

from gpenkf_nb.cubes.assimilation import assimilate_batches
from gpenkf_nb.housing.mapper import SalesMapper, describe_inputs
from gpenkf_nb.pipeline import needs
from gpenkf_nb.pipeline.record import MODEL_VERSION
from gpenkf_nb.pipeline.settings import with_region

__all__ = ["assimilate", "describe_inputs"]


def assimilate(
    run_dir: Path, run: dict[str, Any], *, land: Path, provenance: dict[str, Any]
) -> list[Path]:
    run = with_region(run, run_dir / "batches")
    needs.check_size(run_dir.name, run)
    mapper = SalesMapper(run_dir, run, land, provenance)
    return assimilate_batches(run_dir, mapper, MODEL_VERSION, run["cube_every"])

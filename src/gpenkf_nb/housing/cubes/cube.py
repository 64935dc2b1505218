"""Making the cubes of a run on sales."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpenkf_nb.cubes.template import Template, run_attributes
from gpenkf_nb.housing.cubes import contents
from gpenkf_nb.postcodes.land import read_land


class CubeMaker:
    def __init__(
        self,
        land: Path,
        run: str,
        config: dict[str, Any],
        provenance: dict[str, Any],
        subject: dict[str, Any],
    ) -> None:
        """`subject` holds the attributes that say what the maps are of."""
        self._land, self._template = read_land(land), Template()
        self._attributes = {
            **run_attributes(run, config, "Sales"),
            **subject,
            **contents.provenance_attributes(provenance),
        }

    def make(
        self,
        surface: xr.Dataset,
        mask: np.ndarray,
        iteration: int,
        batch: dict[str, Any],
        quantiles: np.ndarray | None = None,
    ) -> bytes:
        """The cube of `surface`, a filter's `to_xarray()`, after the manifest's `batch`.

        `quantiles` are those of a sale's error, at `contents.PROBABILITIES`.
        """
        fields, axes = contents.fields(surface, mask, iteration, batch), {}
        if quantiles is not None:
            fields |= contents.tails(quantiles)
            axes["probability"] = contents.PROBABILITY_AXIS

        def frame() -> xr.Dataset:
            shared = contents.frame(surface, self._land)
            return shared.assign_coords(axes).assign_attrs(self._attributes)

        return self._template.filled(fields, frame)

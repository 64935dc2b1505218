"""What a folder's observations are: all that is needed to learn, map and ask about them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from gpenkf_nb.observations.rows import Habits
from gpenkf_nb.observations.timeline import Timeline

SUMMARY = "summary.json"


class Covariate(NamedTuple):
    name: str
    column: str  # in the stored table, whose other names it must not take
    typical: float | str  # at which the map holds it, unless it has a raster
    raster: str | None = None  # the copy, from the folder of the table


@dataclass(frozen=True)
class Description:
    folder: Path
    name: str
    units: str
    credit: str
    simulated: bool
    habits: Habits
    timeline: Timeline
    family: str
    transform: str | None
    has_ids: bool  # whether sites say more than places do: they share one, or move
    per: float  # the exposure that a map's counts are of
    covariates: list[Covariate]
    above: float | None

    @classmethod
    def read(cls, folder: Path) -> "Description":
        """From the folder that holds the table."""
        said = json.loads((folder / SUMMARY).read_bytes())["description"]
        said["habits"], said["timeline"] = Habits(**said["habits"]), Timeline(*said["timeline"])
        said["covariates"] = [Covariate(*each) for each in said["covariates"]]
        return cls(folder, **said)

    def as_json(self) -> dict[str, Any]:
        said = {key: value for key, value in vars(self).items() if key != "folder"}
        return said | {"habits": vars(self.habits)}

    @property
    def label(self) -> str:
        """What the maps show."""
        if exposure := self.habits.columns.get("exposure"):
            return f"{self.name} per {self.per:,.10g} {exposure}"
        if self.family == "bernoulli":
            return f"probability of {self.name}"
        return f"{self.name} ({self.units})" if self.units else self.name

    @property
    def least(self) -> float | None:
        """That a value can be."""
        return 0.0 if self.transform or self.family != "gaussian" else None

    @property
    def held(self) -> str:
        """The covariates that have no raster, each with the value at which the maps hold it."""
        return ", ".join(
            f"{name} {f'{typical:g}' if isinstance(typical, float) else typical or '(blank)'}"
            for name, _, typical, raster in self.covariates
            if not raster
        )

    @property
    def attribution(self) -> str:
        warning = "SIMULATED readings: these are not real." * self.simulated
        return f"{warning} {self.credit}".strip()

    def rows(self, columns: list[str] | None = None) -> pd.DataFrame:
        """All the observations, in order of time."""
        return pd.read_parquet(self.folder / "table", columns=columns)

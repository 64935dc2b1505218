"""A table's filter, and what it says of rows: in the table's own units."""

import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from gpenkf_nb.cubes.reading import Z95
from gpenkf_nb.fields.region import Region
from gpenkf_nb.observations.description import Description
from gpenkf_nb.tables import hashing

if TYPE_CHECKING:
    from gpenkf_nb import LocalGPEnKF
    from gpenkf_nb.filters.local.posterior import Posterior

MEANINGS = {
    "mean": "expected {}",
    "sd": "standard deviation of {}",
    "low": "low end of the 95% range of {}",
    "high": "high end of the 95% range of {}",
    "above": "probability of {} above the limit",
}


class Rows(NamedTuple):
    """Observations, or places that are asked about, with the columns of the stored table."""

    table: pd.DataFrame
    description: Description

    @property
    def size(self) -> int:
        return len(self.table)

    @property
    def points(self) -> np.ndarray:
        return self.table[["x", "y"]].to_numpy(float)

    @property
    def values(self) -> np.ndarray:
        return self.table["value"].to_numpy()

    def take(self, which: Any) -> "Rows":
        return Rows(self.table.iloc[which], self.description)

    @property
    def arguments(self) -> dict[str, Any]:
        """All that the estimator takes by name."""
        about, table = self.description, self.table
        covariates = {
            each.name: table[each.column].to_numpy(float)
            if isinstance(each.typical, float)
            else pd.Categorical(table[each.column].astype(object).replace("", None))
            for each in about.covariates
        }
        return {
            "covariates": pd.DataFrame(covariates) if covariates else None,
            "time": about.timeline.native(table["time"].to_numpy()),
            "ids": table["site"].astype(object).replace("", None).to_numpy()
            if about.has_ids
            else None,
            "exposure": table["exposure"].to_numpy() if about.family == "poisson" else None,
        }


def model_settings(description: Description, region: Region, run: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `LocalGPEnKF`. It takes its scales from the data, whatever the cells."""
    return {
        "bounds": region.limits,
        "coordinates": "lonlat" if region.space.in_degrees else "planar",
        "family": description.family,
        "transform": description.transform,
        "n_members": run["n_members"],
        "random_state": run["seed"],
    }


def learn(model: "LocalGPEnKF", rows: Rows) -> "LocalGPEnKF":
    with warnings.catch_warnings():  # the run has said so, with the flag in place of the argument
        warnings.filterwarnings("ignore", "The values of y look like")
        return model.partial_fit(rows.points, rows.values, **rows.arguments)


def estimate(
    posterior: "Posterior", rows: Rows, *, ranks: bool = False, drawn: bool = False
) -> dict[str, np.ndarray]:
    """The mean, sd and 95% range of a new reading at each row, and any chance of passing a limit.

    For zeros and ones they are those of the probability. With `ranks`, also the probability of a
    reading below the row's own, which for whole numbers is drawn within their step. What is
    `drawn` also has the `spread` of the mean itself, and a limit that is for the map's exposure.
    """
    about, arguments = rows.description, rows.arguments
    exposure = arguments.pop("exposure")
    law = posterior.observations(
        rows.points, **arguments, exposure=1.0 if exposure is None else exposure
    )
    mean, variance, scatter = law.moments()
    if about.family == "bernoulli":
        ends = [law.expected(law.mean + z * np.sqrt(law.variance)) for z in (-Z95, Z95)]
        found = [mean, np.sqrt(variance), *ends]
    else:
        found = [mean, np.sqrt(variance + scatter), law.quantile(0.025), law.quantile(0.975)]
    if about.above is not None:
        share = rows.table["exposure"].to_numpy() / about.per if drawn else np.ones(rows.size)
        found.append(law.above(about.above * share))
    columns = dict(zip(MEANINGS, found, strict=False))
    if drawn:
        columns["spread"] = np.sqrt(variance)
    if ranks:
        above = law.above(rows.values)
        if about.family != "gaussian":
            within = hashing.uniform(rows.table["id"].to_numpy(), 0)
            above += within * (law.above(rows.values - 1) - above)
        columns["rank"] = 1 - above
    return columns


def names_of(description: Description) -> list[str]:
    """Of what `estimate` gives."""
    return [name for name in MEANINGS if name != "above" or description.above is not None]


def significant(numbers: np.ndarray, figures: int = 7) -> np.ndarray:
    """For a table that people read."""
    return np.reshape([float(f"{each:.{figures}g}") for each in numbers.flat], numbers.shape)

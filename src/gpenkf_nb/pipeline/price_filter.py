"""An estimator of either kind, seen as something that takes batches of sales."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpenkf_nb import GPEnKF, Grid, LocalGPEnKF
from gpenkf_nb.cubes.checkpoints import Model
from gpenkf_nb.cubes.homes import covariates
from gpenkf_nb.cubes.land import ENGLAND_AND_WALES


def new_model(run: dict[str, Any]) -> Model:
    bounds = run["bounds"] or ENGLAND_AND_WALES
    ensemble = {"n_members": run["n_members"], "random_state": run["seed"]}
    if run["method"] == "local":
        return LocalGPEnKF(bounds, resolution=run["resolution"], **ensemble)
    return GPEnKF(Grid(bounds, run["grid"]), method=run["method"], **ensemble)


class PriceFilter:
    """Models the natural logarithm of price over British National Grid metres."""

    def __init__(self, model: Model, property_types: list[str] | None) -> None:
        self.model = model
        self._property_types = property_types

    def learn(self, sales: pd.DataFrame, time: float | None) -> None:
        extras = self._covariates(sales)
        if isinstance(self.model, LocalGPEnKF):
            extras["time"] = time
        self.model.partial_fit(_points(sales), np.log(sales["price"].to_numpy(float)), **extras)

    def predict(self, sales: pd.DataFrame) -> pd.DataFrame:
        """The `mean` and `sd` of the log price of each of these sales."""
        mean = sd = np.empty(0)
        if len(sales):
            mean, sd = self.model.predict(
                _points(sales), return_std=True, include_noise=True, **self._covariates(sales)
            )
        return pd.DataFrame({"mean": mean, "sd": sd})

    def surface(self) -> xr.Dataset:
        return self.model.to_xarray()

    def _covariates(self, sales: pd.DataFrame) -> dict[str, Any]:
        if isinstance(self.model, LocalGPEnKF):
            return {"covariates": covariates(sales, self._property_types)}
        return {}


def _points(sales: pd.DataFrame) -> np.ndarray:
    return sales[["x", "y"]].to_numpy(float)

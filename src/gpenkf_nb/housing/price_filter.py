"""A run's estimator, of either kind, seen as something that takes batches of sales."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpenkf_nb import GPEnKF, Grid, LocalGPEnKF
from gpenkf_nb.cubes.checkpoints import Model
from gpenkf_nb.housing.homes import covariates
from gpenkf_nb.postcodes.land import ENGLAND_AND_WALES

# What is said of log price before the first sale: 95% between about £20,000 and £1 million.
_VAGUE_MEAN = np.log(150_000)
_VAGUE_SD = 1.0


class PriceFilter:
    """Models the natural logarithm of price over British National Grid metres.

    The estimators take their level from the data, so `model` is None until a sale is learned.
    """

    def __init__(self, run: dict[str, Any], model: Model | None = None) -> None:
        self.model = model
        self._run = run
        self._bounds = run["bounds"] or ENGLAND_AND_WALES
        self._is_local = run["method"] == "local"

    def learn(self, sales: pd.DataFrame, time: float | None) -> None:
        if self.model is None:
            if sales.empty:
                return
            self.model = self._new_model()
        extras = self._covariates(sales) | ({"time": time} if self._is_local else {})
        self.model.partial_fit(_points(sales), np.log(sales["price"].to_numpy(float)), **extras)

    def predict(self, sales: pd.DataFrame) -> pd.DataFrame:
        """The `mean` and `sd` of the log price of each of these sales."""
        mean, sd = np.full(len(sales), _VAGUE_MEAN), np.full(len(sales), _VAGUE_SD)
        if self.model is not None and len(sales):
            mean, sd = self.model.predict(
                _points(sales), return_std=True, include_noise=True, **self._covariates(sales)
            )
        return pd.DataFrame({"mean": mean, "sd": sd})

    def surface(self) -> xr.Dataset:
        return self._vague_surface() if self.model is None else self.model.to_xarray()

    def _vague_surface(self) -> xr.Dataset:
        """A flat surface, with the variables of the later ones so that the cubes combine."""
        (west, east), (south, north) = self._bounds
        corners = pd.DataFrame(
            {
                "x": [west, east],
                "y": [south, north],
                "price": np.exp([_VAGUE_MEAN - _VAGUE_SD, _VAGUE_MEAN + _VAGUE_SD]),
                **dict.fromkeys(["property_type", "new_build", "tenure"], ""),
            }
        )
        template = PriceFilter(self._run)
        template.learn(corners, None)
        surface = template.surface()
        surface["f_mean"][:], surface["f_variance"][:] = _VAGUE_MEAN, _VAGUE_SD**2
        return surface

    def _new_model(self) -> Model:
        run = self._run
        ensemble = {"n_members": run["n_members"], "random_state": run["seed"]}
        if self._is_local:
            return LocalGPEnKF(self._bounds, resolution=run["resolution"], **ensemble)
        return GPEnKF(Grid(self._bounds, run["grid"]), method=run["method"], **ensemble)

    def _covariates(self, sales: pd.DataFrame) -> dict[str, Any]:
        if self._is_local:
            return {"covariates": covariates(sales, self._run["property_types"])}
        return {}


def _points(sales: pd.DataFrame) -> np.ndarray:
    return sales[["x", "y"]].to_numpy(float)

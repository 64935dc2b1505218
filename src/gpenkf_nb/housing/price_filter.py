"""A run's estimator, of either kind, seen as something that takes batches of sales."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpenkf_nb import GPEnKF, Grid, LocalGPEnKF
from gpenkf_nb.cubes.checkpoints import Model
from gpenkf_nb.filters.local.answers import Answers
from gpenkf_nb.housing import predictions
from gpenkf_nb.housing.coding import Coding
from gpenkf_nb.housing.predictions import VAGUE_MEAN, VAGUE_SD, Prediction, points

_PROBABILITIES = [0.025, 0.1, 0.25, 0.75, 0.9, 0.975]


class PriceFilter:
    """Models the natural logarithm of price over British National Grid metres.

    `run` has numbers for its bounds and resolution. The estimators take their level from the data,
    so `model` is None until a sale is learned.
    """

    def __init__(self, run: dict[str, Any], coding: Coding, model: Model | None = None) -> None:
        self.model = model
        self._run = run
        self._coding = coding

    def learn(self, sales: pd.DataFrame, time: Any, *, until: float | None = None) -> None:
        """`time` is None, one time in years, or one for each sale. The clock then runs `until`."""
        if self.model is None:
            if sales.empty:
                return
            self.model = self._new_model()
        X, y = points(sales), np.log(sales["price"].to_numpy(float))
        if isinstance(self.model, GPEnKF):
            self.model.partial_fit(X, y)
            return
        covariates = self._coding.covariates(sales, learning=True)
        self.model.partial_fit(X, y, covariates, time if until is None else until)

    def predict(self, sales: pd.DataFrame, time: Any) -> pd.DataFrame:
        return self.ask(sales, time).table(sales["price"].to_numpy(float))

    def ask(self, homes: pd.DataFrame, time: Any) -> Prediction:
        if self.model is None or homes.empty:
            return predictions.vague(len(homes))
        if isinstance(self.model, GPEnKF):
            return predictions.ask_paper(self.model, homes)
        return predictions.ask_local(Answers.of(self.model), self._coding, homes, time)

    def surface(self) -> xr.Dataset:
        if self.model is None:
            return self._vague_surface()
        surface = self.model.to_xarray()
        if isinstance(self.model, GPEnKF):
            return surface
        quantiles = Answers.of(self.model).error_quantiles(np.array(_PROBABILITIES))
        meaning = {"long_name": "quantile of the error of one sale, in standard deviations"}
        return surface.assign(
            probability=("probability", _PROBABILITIES),
            error_quantile=("probability", quantiles, meaning),
        )

    def _vague_surface(self) -> xr.Dataset:
        """A flat surface, with the variables of the later ones so that the cubes combine."""
        (west, east), (south, north) = self._run["bounds"]
        prices = np.exp([VAGUE_MEAN - VAGUE_SD, VAGUE_MEAN + VAGUE_SD])
        corners = self._coding.blank_homes(2).assign(x=[west, east], y=[south, north], price=prices)
        template = PriceFilter(self._run, self._coding)
        template.learn(corners, None)
        surface = template.surface()
        surface["f_mean"][:], surface["f_variance"][:] = VAGUE_MEAN, VAGUE_SD**2
        return surface

    def _new_model(self) -> Model:
        run = self._run
        options = {"n_members": run["n_members"], "random_state": run["seed"]}
        if run["method"] == "local":
            return LocalGPEnKF(run["bounds"], resolution=run["resolution"], **options)
        if run.get("as_published"):
            options["as_published"] = True
        return GPEnKF(Grid(run["bounds"], run["grid"]), method=run["method"], **options)

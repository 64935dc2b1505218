"""A run's estimator, of either kind, seen as something that takes batches of sales."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpenkf_nb import GPEnKF, Grid, LocalGPEnKF
from gpenkf_nb.cubes.checkpoints import Model
from gpenkf_nb.filters.local.posterior import Posterior
from gpenkf_nb.housing import predictions
from gpenkf_nb.housing.coding import Coding
from gpenkf_nb.housing.past import with_past
from gpenkf_nb.housing.predictions import VAGUE_MEAN, VAGUE_SD
from gpenkf_nb.housing.rows import Rows

# Metres. Prices differ between neighbourhoods this close, which the library's finest scale, two
# cells long, would blur on the national grid. A finer one still gained nothing on unseen sales.
NEIGHBOURHOOD = 1000.0


class PriceFilter:
    """Models the natural logarithm of price over British National Grid metres.

    `run` has numbers for its bounds and resolution. The estimators take their level from the data,
    so `model` is None until a sale is learned.
    """

    def __init__(self, run: dict[str, Any], coding: Coding, model: Model | None = None) -> None:
        self.model = model
        self._run = run
        self._coding = coding

    def learn(self, sales: Rows, until: float | None = None) -> None:
        """With `until`, each sale counts at its own time, and the clock then runs on to that."""
        covariates: Any = sales.covariates
        if self.model is None:
            if not sales.size:
                return
            self.model = self._new_model()
            covariates = pd.DataFrame(covariates, columns=self._coding.names)
        elif isinstance(self.model, LocalGPEnKF) and until is not None:
            covariates = with_past(Posterior.of(self.model), self._coding, sales, sales.time)
        if isinstance(self.model, GPEnKF):
            self.model.partial_fit(sales.points, sales.log_price)
            return
        if sales.size:
            time = None if until is None else sales.time
            self.model.partial_fit(sales.points, sales.log_price, covariates, time, ids=sales.ids)
        if until is not None and not (sales.time >= until).any():
            self.model.partial_fit(sales.points[:0], sales.log_price[:0], time=until)

    def predict(self, sales: Rows, time: float | None) -> dict[str, np.ndarray]:
        if self.model is None or not sales.size:
            said = predictions.vague(sales.size)
        elif isinstance(self.model, GPEnKF):
            said = predictions.ask_paper(self.model, sales.points)
        else:
            said = predictions.ask_local(Posterior.of(self.model), self._coding, sales, time)
        return said.table(sales.log_price)

    def surface(self) -> xr.Dataset:
        if isinstance(self.model, LocalGPEnKF):
            return Posterior.of(self.model).dataset(quick=True)
        return self._vague_surface() if self.model is None else self.model.to_xarray()

    def error_quantiles(self, probabilities: np.ndarray) -> np.ndarray | None:
        """Of one sale, in standard deviations. The paper's filters learn no tails."""
        if self._run["method"] != "local":
            return None
        if self.model is None:
            return np.array([NormalDist().inv_cdf(each) for each in probabilities])
        return Posterior.of(self.model).error_quantiles(probabilities)

    def _vague_surface(self) -> xr.Dataset:
        """A flat surface, with the variables of the later ones so that the cubes combine."""
        (west, east), (south, north) = self._run["bounds"]
        prices = np.exp([VAGUE_MEAN - VAGUE_SD, VAGUE_MEAN + VAGUE_SD])
        corners = self._coding.blank_homes(2).assign(x=[west, east], y=[south, north], price=prices)
        template = PriceFilter(self._run, self._coding)
        template.learn(self._coding.rows(corners))
        surface = template.surface()
        surface["f_mean"][:], surface["f_variance"][:] = VAGUE_MEAN, VAGUE_SD**2
        return surface

    def _new_model(self) -> Model:
        run = self._run
        options = {"n_members": run["n_members"], "random_state": run["seed"]}
        if run["method"] == "local":
            if NEIGHBOURHOOD / 2 < run["resolution"] <= NEIGHBOURHOOD:
                side = np.ptp(run["bounds"], axis=1).max()
                count = max(math.ceil(math.log(side / (2 * NEIGHBOURHOOD), 4)), 0) + 1
                options["lengthscales"] = NEIGHBOURHOOD * 4.0 ** np.arange(count)
            return LocalGPEnKF(run["bounds"], resolution=run["resolution"], **options)
        if run.get("as_published"):
            options["as_published"] = True
        return GPEnKF(Grid(run["bounds"], run["grid"]), method=run["method"], **options)

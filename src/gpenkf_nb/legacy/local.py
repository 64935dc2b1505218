"""Questions put to a `LocalGPEnKF` that was saved in format 1 or 2."""

from typing import Any, NamedTuple

import numpy as np

from gpenkf_nb.filters.common.storage import SavedState
from gpenkf_nb.filters.local.frame import Frame, Placed
from gpenkf_nb.filters.local.keys import mix, site_keys
from gpenkf_nb.filters.local.projection import Projection
from gpenkf_nb.filters.local.times import Clock
from gpenkf_nb.legacy import baskets, format_1, sampling
from gpenkf_nb.legacy.grids import mixer
from gpenkf_nb.legacy.model import Model, Places


class Rows(NamedTuple):
    """As they were stored. On the globe's six charts a row near a border is there once for each
    chart, and its `ids` are `keys.mix` of its own and the chart's number."""

    points: np.ndarray
    covariates: np.ndarray
    times: np.ndarray
    ids: np.ndarray
    values: np.ndarray
    weights: np.ndarray


class ReleasedModel:
    """Takes checked rows: `coordinates` (S, 1 or 2) in the user's units, all `covariates` (S, P),
    `times` (S,) as `clock.count` gives them, and `ids` (S, any) as `keys.id_keys` does."""

    def __init__(self, state: SavedState) -> None:
        self.state = format_1.migrate(state) if state.version == 1 else state
        saved, arrays = self.state.settings, self.state.arrays
        kind = Projection if saved["design_params"]["coordinates"] == "lonlat" else Frame
        self.frame = kind(np.array(saved["bounds"]), saved["resolution"])
        self.clock = Clock(**saved["clock"])
        self.n_covariates: int = saved["n_covariates"]
        self.n_further: int = saved["n_further"]
        self.covariate_names: list[str] | None = saved["covariate_names"]
        self.n_ids = len(arrays["learned_offsets"]) - 1
        self.n_outliers = int(arrays["model_n_outliers"])
        self.lengthscales = arrays["learned_lengthscales"] / np.exp(arrays["learned_warp"][2])
        self.scale_variances = arrays["learned_scales"].copy()
        self.site_variance = float(arrays["learned_offsets"][0])
        self.noise_variance = float(arrays["learned_noise"])
        self.model = Model(arrays, self.frame.extent, saved["pyramid_depth"])

    def __reduce__(self) -> tuple[type, tuple[SavedState]]:
        return type(self), (self.state,)

    def explain(
        self, coordinates: np.ndarray, covariates: np.ndarray, times: np.ndarray, ids: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The mean, its variance, and a new observation's further variance. Then, (S, 1 + n_ids)
        for the site and each id: its count of earlier rows, and the time of the latest or NaN."""
        places, placed = self._places(coordinates, covariates, times, ids)
        moments, seen = map(placed.blend, self.model.predict(places))
        known, last = np.rint(seen[0].T).astype(np.int64), seen[1].T + (self.clock.origin or 0.0)
        return moments[0], moments[1], moments[2], known, last

    def draw(
        self,
        coordinates: np.ndarray,
        covariates: np.ndarray,
        times: np.ndarray,
        ids: np.ndarray,
        count: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """(S, count): joint draws of what `explain` estimates, without the noise."""
        if not len(coordinates):
            return np.empty((0, count))
        places, placed = self._places(coordinates, covariates, times, ids)
        mean, variance, _ = self.model.predict(places)[0]
        errors = sampling.draw_errors(self.model, places, variance, count, rng).T
        if placed.shares is not None:  # charts err independently, so their variances are blended
            errors = errors / np.sqrt(placed.shares)
        return placed.blend(mean + errors).T

    def basket_history(
        self,
        coordinates: np.ndarray,
        covariates: np.ndarray,
        groups: np.ndarray,
        times: np.ndarray,
        base: int,
        weights: np.ndarray | None = None,
    ) -> baskets.History:
        """The weighted mean of each of the numbered `groups` of rows at each of `times`, with
        hindsight. Changes are from `times[base]`."""
        size = len(coordinates)
        latest, no_ids = np.full(size, self.clock.last), np.empty((size, 0), np.uint64)
        places, placed = self._places(coordinates, covariates, latest, no_ids)
        weights = np.ones(size) if weights is None else np.asarray(weights, float)
        totals = np.bincount(groups, weights)
        shares = placed.spread(weights / totals[groups])
        shares = shares if placed.shares is None else shares * placed.shares
        matrix = mixer(placed.spread(groups), shares, len(totals)).T
        return baskets.follow(self.model, self.model.inside(places), matrix, times, base)

    def error_quantiles(self, shares: Any) -> np.ndarray:
        """Of a new observation's error over its standard deviation."""
        return self.model.tails.quantiles(np.asarray(shares, float))

    def latest_effects(self) -> tuple[np.ndarray, np.ndarray]:
        """The covariates' effects in their own units, and their covariance."""
        model = self.model
        mean, covariance = model.linear.copy(), model.covariance.copy()
        if model.level:
            (moved,), (unsure,) = model.level.states(np.array([self.clock.last]))
            mean[: len(moved)] += moved
            covariance[: len(moved), : len(moved)] += unsure
        units = np.outer(model.unit, model.unit)
        return mean[1:] / model.unit, model.tails.widening * covariance[1:, 1:] / units

    def all_rows(self) -> Rows | None:
        """Copies of every row that was learned, if the state still holds them with raw values."""
        arrays = self.state.arrays
        if self.state.settings["progress"]["settled"] or "inherited_fields" in arrays:
            return None
        names = "points", "covariates", "times", "keys", "values", "weights"
        rows = Rows(*(arrays[f"kept_{name}"].copy() for name in names))
        return rows._replace(ids=rows.ids[:, 1:].copy())

    def _places(
        self, coordinates: np.ndarray, covariates: np.ndarray, times: np.ndarray, ids: np.ndarray
    ) -> tuple[Places, Placed]:
        placed, ids = self.frame.place(coordinates), ids[:, : self.n_ids]
        ids = placed.spread(np.pad(ids, [(0, 0), (0, self.n_ids - ids.shape[1])]))
        if placed.charts is not None:  # a row's copy in another chart is no repeat of its id
            ids = np.where(ids, mix(ids, placed.charts[:, None].astype(np.uint64)), 0)
        keys = np.column_stack([site_keys(placed.points), ids])
        design = self.model.design(placed.spread(covariates))
        return Places(placed.points, design, placed.spread(times), keys), placed

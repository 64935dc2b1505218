"""Questions put to a fitted local filter. Asking needs no scikit-learn, which is slow to import."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.common.runtime import exclusive
from gpenkf_nb.filters.common.storage import read_state
from gpenkf_nb.filters.local.arguments import check_covariates
from gpenkf_nb.filters.local.batch import Places, with_columns
from gpenkf_nb.filters.local.frame import Frame, Placed
from gpenkf_nb.filters.local.keys import id_keys, mix, site_keys
from gpenkf_nb.filters.local.stream import Stream
from gpenkf_nb.filters.local.times import Clock, read_times

if TYPE_CHECKING:
    from gpenkf_nb.filters.local.baskets import History


class Explanation(NamedTuple):
    """`scatter` is a new observation's further variance. `known` (S, 1 + K) counts the earlier rows
    of the site and of each id, and `last_time` is the time of the latest, or NaN."""

    mean: np.ndarray
    variance: np.ndarray
    scatter: np.ndarray
    known: np.ndarray
    last_time: np.ndarray


@dataclass
class Answers:
    """X holds the coordinates, and then `n_further` covariates that come before any others."""

    frame: Frame
    clock: Clock
    stream: Stream
    n_further: int
    covariate_names: list[str] | None

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Answers":
        from gpenkf_nb.filters.local import saving

        return saving.restore(saving.up_to_date(read_state(path)))

    @staticmethod
    def of(estimator: Any) -> "Answers":
        return estimator._answers

    @property
    def first_time(self) -> float | None:
        return None if self.clock.origin is None else self.clock.origin + self.clock.first

    @property
    def last_time(self) -> float | None:
        return None if self.clock.origin is None else self.clock.origin + self.clock.last

    @property
    def effects(self) -> np.ndarray:
        return self.latest_effects()[0]

    def latest_effects(self) -> tuple[np.ndarray, np.ndarray]:
        """The covariates' effects in their own units, and their covariance."""
        model = self.stream.model
        mean, covariance = model.surface.linear.copy(), model.surface.linear_covariance
        if model.drift:
            (moved,), (unsure,) = model.drift.level.states(np.array([self.clock.last]))
            mean[: len(moved)] += moved
            covariance[: len(moved), : len(moved)] += unsure
        unit = model.surface.centring.unit
        return mean[1:] / unit, model.tails.widening * covariance[1:, 1:] / np.outer(unit, unit)

    def error_quantiles(self, shares: Any) -> np.ndarray:
        """Of a new observation's error over its standard deviation."""
        return self.stream.model.tails.quantiles(np.asarray(shares, float))

    def moments(
        self, X: np.ndarray, covariates: Any = None, time: Any = None, ids: Any = None
    ) -> np.ndarray:
        """(3, S), as `Model.predict` gives them."""
        places, placed = self._question(X, covariates, time, ids)
        with exclusive():
            return placed.blend(self.stream.model.predict(places))

    def explain(
        self, X: np.ndarray, covariates: Any = None, time: Any = None, ids: Any = None
    ) -> Explanation:
        places, placed = self._question(X, covariates, time, ids)
        seen = np.empty((2, *places.keys.T.shape))
        with exclusive():
            mean, variance, scatter = placed.blend(self.stream.model.predict(places, seen))
        known, last = placed.blend(seen).transpose(0, 2, 1)
        counts = np.rint(known).astype(np.int64)
        return Explanation(mean, variance, scatter, counts, last + (self.clock.origin or 0.0))

    def draw(
        self,
        X: np.ndarray,
        covariates: Any,
        time: Any,
        ids: Any,
        count: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        from gpenkf_nb.filters.local.sampling import draw_errors

        places, placed = self._question(X, covariates, time, ids)
        if not len(X):
            return np.empty((0, count))
        with exclusive():
            mean = placed.blend(self.stream.model.predict(places)[0])
            errors = draw_errors(self.stream.model, places, count, rng).T
        if placed.shares is not None:  # charts err independently, so their variances are blended
            errors = errors / np.sqrt(placed.shares)
        return (mean + placed.blend(errors)).T

    def basket_history(
        self,
        X: np.ndarray,
        covariates: Any,
        groups: np.ndarray,
        times: Any,
        base: int,
        weights: np.ndarray | None = None,
    ) -> "History":
        """The weighted mean of each of the numbered `groups` of rows at each of `times`, with
        hindsight. Changes are from `times[base]`."""
        from scipy import sparse

        from gpenkf_nb.filters.local.baskets import follow

        places, placed = self._question(X, covariates, None, None)
        weights = np.ones(len(X)) if weights is None else np.asarray(weights, float)
        shares = placed.spread(weights / np.bincount(groups, weights)[groups])
        shares = shares if placed.shares is None else shares * placed.shares
        baskets = sparse.csc_array((shares, placed.spread(groups), np.arange(len(shares) + 1)))
        model, counts = (
            self.stream.model,
            self.clock.count(read_times(times, len(times)), len(times)),
        )
        with exclusive():
            inside = places._replace(points=places.points.clip(0, model.extent))
            return follow(model, inside, baskets, counts, base)

    def columns(self, X: np.ndarray, covariates: Any) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates, and all the covariates."""
        count = self.stream.design.n_covariates - self.n_further
        others = check_covariates(covariates, len(X), self.covariate_names, count)
        if not self.n_further:
            return X, others
        return X[:, :2], np.hstack([X[:, 2:], others])

    def _question(
        self, X: np.ndarray, covariates: Any, time: Any, ids: Any
    ) -> tuple[Places, Placed]:
        coordinates, columns = self.columns(np.asarray(X, float), covariates)
        self.frame.inside(coordinates, learning=False)
        keys, n_kinds = id_keys(ids, len(X)), len(self.stream.model.surface.offsets) - 1
        if keys.shape[1] > n_kinds:
            raise InputError(
                f"ids has {keys.shape[1]} column(s), but the model learned {n_kinds}. "
                "Give the same kinds of id when fitting, or leave them out here."
            )
        placed, times = (
            self.frame.place(coordinates),
            self.clock.count(read_times(time, len(X)), len(X)),
        )
        return assemble(placed, columns, times, with_columns(keys, n_kinds)), placed


def assemble(placed: Placed, covariates: np.ndarray, times: np.ndarray, ids: np.ndarray) -> Places:
    ids = placed.spread(ids)
    if placed.charts is not None:  # a row's copy in another chart is no repeat of its id
        ids = np.where(ids, mix(ids, placed.charts[:, None].astype(np.uint64)), 0)
    keys = np.column_stack([site_keys(placed.points), ids])
    return Places(placed.points, placed.spread(covariates), placed.spread(times), keys)

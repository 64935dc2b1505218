"""`LocalGPEnKF`, the scikit-learn face of the local filter."""

import copy
import inspect
import numbers
import os
import sys
import warnings
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.common import validation
from gpenkf_nb.filters.common.storage import SavedState, write_state
from gpenkf_nb.filters.local import arguments
from gpenkf_nb.filters.local.keys import id_keys
from gpenkf_nb.filters.local.likelihoods.gaussian import Gaussian
from gpenkf_nb.filters.local.model import Model, Observed, Places
from gpenkf_nb.filters.local.posterior import Posterior
from gpenkf_nb.filters.local.stream import Stream
from gpenkf_nb.filters.local.table import Levels, places_first, split_time, with_codes
from gpenkf_nb.filters.local.times import Clock, read_times

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_SCORERS = "sklearn.metrics._scorer", "sklearn.model_selection._validation"
_FAMILY_FOR = {
    "counts": "family='poisson', with any exposure, or transform='sqrt'",
    "zeros and ones": "family='bernoulli' for a probability",
}


class LocalGPEnKF(RegressorMixin, BaseEstimator):
    """Gaussian-process regression in space and time, for large streams.

    y is a sum of terms, each a covariance in space times a decay in time, plus noise. How large
    each is, and how long it lasts, is learned. Columns of X after the second are covariates,
    whose effects may bend and interact. A DataFrame may hold categories, text and blanks.

    Parameters
    ----------
    bounds : one (low, high) for each coordinate. By default, the first batch's with a margin.
    resolution : the side of a map cell, in the units of X, and half the finest lengthscale.
        By default the scales come from the data, and the map has 128 cells on its longer side.
    n_members : the ensemble's size N. In two dimensions, 64 hold the prior exactly.
        The widest scales of a field without times take at least 144.
    lengthscales : each scale's ℓ in exp(−d²/ℓ²), the same in every direction.
    scale_variances, site_variance, noise_variance : in units of y². Learned unless given.
    coordinates : "planar", or "lonlat" for degrees. Lengths are then in degrees of arc.
    robust : whether to distrust observations that neither the surface nor their neighbours
        bear out.
    cycles : "auto" looks for a day, a week and a year, if times are dates. Or None, or periods:
        ["1D", "7D"] for dates, and numbers such as [24, 168] for times that are numbers.
    family : "gaussian"; "poisson" for counts; or "bernoulli" for zeros and ones.
    transform : "log" or "sqrt", for a Gaussian model of that. Answers are in y's own units.
    time_column : the name or position of a column of X that holds each row's time.
    random_state : a seed. One seed gives one result, on any number of threads.

    Attributes
    ----------
    lengthscales_, scale_variances_ : (scales,), finest first.
    site_variance_, noise_variance_ : the current values.
    n_outliers_ : how many observations the robust update has set aside.
    n_outside_ : how many were left out for lying outside the bounds.
    """

    _posterior: Posterior
    _time_position: int | None

    def __init__(
        self,
        bounds: ArrayLike | None = None,
        resolution: float | None = None,
        n_members: int = 64,
        *,
        lengthscales: ArrayLike | None = None,
        scale_variances: ArrayLike | None = None,
        site_variance: float | None = None,
        noise_variance: float | None = None,
        coordinates: str = "planar",
        robust: bool = True,
        cycles: Any = "auto",
        time_column: str | int | None = None,
        family: str = "gaussian",
        transform: str | None = None,
        random_state: Any = None,
    ) -> None:
        self.bounds = bounds
        self.resolution = resolution
        self.n_members = n_members
        self.lengthscales = lengthscales
        self.scale_variances = scale_variances
        self.site_variance = site_variance
        self.noise_variance = noise_variance
        self.coordinates = coordinates
        self.robust = robust
        self.cycles = cycles
        self.time_column = time_column
        self.family = family
        self.transform = transform
        self.random_state = random_state

    @property
    def transform(self) -> str | None:
        """Absent unless set: scikit-learn takes whatever has a `transform` for a transformer."""
        if vars(self)["transform"] is None:
            raise AttributeError("transform is None. Read it with get_params()['transform'].")
        return vars(self)["transform"]

    @transform.setter
    def transform(self, value: str | None) -> None:
        self.__dict__["transform"] = value

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: vars(self)[name] for name in sorted(inspect.signature(type(self)).parameters)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # joblib hands its workers read-only maps of large arrays, and the kernels write in place.
        super().__setstate__(copy.deepcopy(state))

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        time: Any = None,
        ids: Any = None,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Self:
        """Forget everything, and learn from X (S, D), y (S,) and `covariates` (S, P).

        `time` is a number or a date: one, or one a row, in any order. Rows with the same of `ids`,
        (S,) or (S, K), share an offset. A row's noise variance is divided by its `sample_weight`.
        A Poisson count's mean is its rate times its `exposure`, such as a population.
        """
        return self._learn(X, y, covariates, time, ids, exposure, sample_weight, afresh=True)

    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        covariates: ArrayLike | None = None,
        time: Any = None,
        *,
        ids: Any = None,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Self:
        """Learn from one more batch, of any size, as `fit` does.

        Rows may be late. Without a `time` they have the latest. An empty batch moves the clock on.
        """
        return self._learn(X, y, covariates, time, ids, exposure, sample_weight, afresh=False)

    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        include_noise: bool = False,
        covariates: ArrayLike | None = None,
        *,
        time: Any = None,
        ids: Any = None,
        exposure: ArrayLike | None = None,
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The mean (S,), with the standard deviation if `return_std`.

        `time` is by default the latest. An earlier one is answered with hindsight, and a later one
        is a forecast. Both results include the offsets of `ids` and of sites already seen. With
        `include_noise` the deviation is that of a new observation.
        """
        mean, variance, scatter = self._law(X, covariates, time, ids, exposure).moments()
        return (mean, np.sqrt(variance + scatter * bool(include_noise))) if return_std else mean

    def predict_interval(
        self,
        X: ArrayLike,
        level: float = 0.95,
        covariates: ArrayLike | None = None,
        *,
        time: Any = None,
        ids: Any = None,
        exposure: ArrayLike | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """(low, high), which hold a new observation with probability `level`, tails as learned."""
        if not isinstance(level, numbers.Real) or not 0 < level < 1:
            raise InputError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
        law = self._law(X, covariates, time, ids, exposure)
        return law.quantile((1 - level) / 2), law.quantile((1 + level) / 2)

    def predict_above(
        self,
        X: ArrayLike,
        limit: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        time: Any = None,
        ids: Any = None,
        exposure: ArrayLike | None = None,
    ) -> np.ndarray:
        """The probability that a new observation exceeds `limit`: one number, or one a row."""
        law = self._law(X, covariates, time, ids, exposure)
        return law.above(arguments.check_each("limit", limit, len(law.mean)))

    def check(
        self,
        X: ArrayLike,
        y: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        time: Any = None,
        ids: Any = None,
        exposure: ArrayLike | None = None,
    ) -> "pd.DataFrame":
        """Judge each row against all others, given here or learned. The model is left as it is.

        The columns are the `expected` value, the error `z` in standard deviations, a `flag`, and
        its `reason`: an "outlier", or one of a run from a sensor that is "stuck" or "biased".
        """
        points, time = self._question(X, time)
        values = arguments.check_each("y", y, len(points))
        sizes = self._exposure(exposure, len(points))
        found = self._posterior.check(points, values, covariates, time, ids, sizes)
        return found.set_axis(X.index) if hasattr(X, "iloc") else found  # type: ignore[union-attr]

    def sample_y(
        self,
        X: ArrayLike,
        n_samples: int = 1,
        random_state: Any = 0,
        covariates: ArrayLike | None = None,
        *,
        time: Any = None,
        ids: Any = None,
        exposure: ArrayLike | None = None,
    ) -> np.ndarray:
        """(S, n_samples): joint draws of what `predict` estimates, without the noise."""
        points, time = self._question(X, time)
        count = validation.check_count("n_samples", n_samples, 1)
        rng, sizes = validation.make_generator(random_state), self._exposure(exposure, len(points))
        return self._posterior.draw(points, covariates, time, ids, count, rng, sizes)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        *,
        time: Any = None,
        ids: Any = None,
        exposure: ArrayLike | None = None,
    ) -> float:
        """The R² of `predict`."""
        from sklearn.metrics import r2_score

        check_is_fitted(self)
        self._warn_if_timeless(time, scoring=True)
        predicted = self.predict(X, covariates=covariates, time=time, ids=ids, exposure=exposure)
        return r2_score(validation.check_numbers("y", y), predicted, sample_weight=sample_weight)

    def average(
        self,
        X: ArrayLike,
        weights: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        *,
        time: Any = None,
    ) -> tuple[Any, Any]:
        """The mean and standard deviation of the weighted average over the places X, without noise.

        Each is a number, or an array with one for each `time` if that is several.
        """
        points = self._question(X, time, warn=False)[0]
        shares = validation.check_weights(weights, len(points))
        if not len(points):
            raise InputError("X is empty. Give the places to average over.")
        groups = np.zeros(len(points), np.int64)
        (mean,), (sd,), _ = self._posterior.averages(
            points, covariates, groups, time, weights=shares
        )
        return (mean, sd) if np.ndim(time) else (float(mean[0]), float(sd[0]))

    def to_xarray(self, *, time: Any = None) -> "xr.Dataset":
        """The latest surface at the centre of each cell, with every covariate zero and no ids, and
        all that has been learned. With `time`, one or several, the maps gain that dimension."""
        check_is_fitted(self)
        return self._posterior.dataset(time)

    def summary(self) -> str:
        """A table of each term's share of the variance, its range and its memory, and one of the
        covariates that matter."""
        check_is_fitted(self)
        return self._posterior.summary()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file from which `gpenkf_nb.load` continues bit for bit."""
        check_is_fitted(self)
        params = self.get_params() | {"cycles": arguments.plain_cycles(self.cycles)}
        if not isinstance(self.random_state, int | np.integer):
            params["random_state"] = None
        settings, arrays = self._posterior.flatten()
        settings |= {
            "params": params,
            "columns": validation.describe_columns(self),
            "time_position": self._time_position,
            "n_outside": self.n_outside_,
        }
        write_state(path, SavedState("LocalGPEnKF", settings, arrays))

    @classmethod
    def _restore(cls, saved: dict[str, Any], posterior: Posterior) -> Self:
        model = cls(**saved["params"])
        model._posterior, model.n_outside_ = posterior, saved["n_outside"]
        model._time_position = saved.get("time_position")
        validation.restore_columns(model, saved["columns"])
        return model

    @property
    def lengthscales_(self) -> np.ndarray:
        return np.array(self._posterior.learned["scale"])

    @property
    def scale_variances_(self) -> np.ndarray:
        return np.array(self._posterior.learned["scale_variance"])

    @property
    def site_variance_(self) -> float:
        return float(self._posterior.learned["site_variance"])

    @property
    def noise_variance_(self) -> float:
        return float(self._posterior.learned["noise_variance"])

    @property
    def n_outliers_(self) -> int:
        return int(self._posterior.learned["n_outliers"])

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_posterior")

    def _law(self, X: Any, covariates: Any, time: Any, ids: Any, exposure: Any) -> Gaussian:
        points, time = self._question(X, time)
        sizes = self._exposure(exposure, len(points))
        return self._posterior.observations(points, covariates, time, ids, sizes)

    def _exposure(self, exposure: Any, n_rows: int) -> np.ndarray:
        return arguments.check_exposure(exposure, n_rows, self._posterior.family)

    def _question(self, X: Any, time: Any, *, warn: bool = True) -> tuple[np.ndarray, Any]:
        """The checked columns of X but its time, and the time: the one given, or else its own."""
        check_is_fitted(self)
        if warn:
            self._warn_if_timeless(time)
        if self._time_position is not None:
            X, own, _ = split_time(X, self._time_position, self.n_features_in_)
            time = own if time is None else time
        X, codes = self._posterior.levels[0].split(X, learning=False)
        return self._posterior.arranged(with_codes(validation.check_points(self, X), codes)), time

    def _warn_if_timeless(self, time: Any, *, scoring: bool = False) -> None:
        """scikit-learn's scorers pass only X, so nothing but the stack tells that one is asking."""
        if time is not None or self._time_position is not None or not self._posterior.clock.span:
            return
        frame: Any = sys._getframe()
        while frame and not scoring:
            scoring, frame = frame.f_globals.get("__name__", "").startswith(_SCORERS), frame.f_back
        if scoring:
            warnings.warn(
                "The model learned with times, but every row is being scored at the latest one. "
                "Put the times in a column of X and name it in time_column, or pass `time`.",
                stacklevel=3,
            )

    def _learn(self, X: Any, y: Any, *columns: Any, afresh: bool) -> Self:
        """Every check comes before the first change, so a refused batch leaves no trace."""
        weights, X, y, covariates, time, ids, exposure = validation.without_unweighted(
            columns[-1], X, y, *columns[:-1]
        )
        first = afresh or not self.__sklearn_is_fitted__()
        position: Any = self.time_column if first else self._time_position
        if position is not None and len(X):
            if time is not None:
                raise InputError("time_column is set, so the times are in X. Leave `time` out.")
            X, time, position = split_time(X, position, None if first else self.n_features_in_)
        levels = (Levels(), Levels()) if first else copy.deepcopy(self._posterior.levels)
        X, codes = levels[0].split(X, learning=True)
        table, values = validation.check_batch(self, X, y, first=first, allow_empty=not afresh)
        table = with_codes(table, codes)
        times, keys = read_times(time, len(table)), id_keys(ids, len(table))
        weights = validation.check_weights(weights, len(table), or_all_zero=not first)
        if first and not len(table):
            return self
        posterior = (
            self._start(X, table, covariates, position, bool(codes)) if first else self._posterior
        )
        coordinates, others = posterior.columns(posterior.arranged(table), covariates, levels[1])
        frame, clock = posterior.model.frame, posterior.clock.with_times(times)
        inside = frame.inside(coordinates[weights > 0], learning=True)
        arguments.check_cycles_suit(self.cycles, clock.dated)
        places = Places(coordinates, others, clock.count(times, len(table)), keys)
        exposure = arguments.check_exposure(exposure, len(table), posterior.family)
        transformed, counts = posterior.family.observe(values, exposure)
        if first:
            validation.require_some_inside(inside, frame.bounds)
            validation.remember_columns(self, X)
            self._posterior, self._time_position, self.n_outside_ = posterior, position, 0

        used, undecided = np.flatnonzero(weights)[inside], posterior.looks_like() is None
        self.n_outside_, posterior.levels = self.n_outside_ + len(inside) - len(used), levels
        observed = Observed(transformed[used], weights[used], counts[used])
        posterior.learn(places.take(used), observed, clock)
        if undecided and (looks := posterior.looks_like()):
            warnings.warn(
                f"The values of y look like {looks}, but the Gaussian family may predict below "
                f"zero. Use {_FAMILY_FOR[looks]}.",
                stacklevel=3,
            )
        return self

    def _start(
        self, X: Any, table: np.ndarray, covariates: Any, time_position: int | None, mixed: bool
    ) -> Posterior:
        """The coordinates of a `mixed` table, with text or blanks, are found by name."""
        params, others = self.get_params(), Levels().split(covariates, learning=False)[0]
        order = [place for place in range(table.shape[1]) if place != time_position]
        order = places_first(X, order, by_name=mixed or self.coordinates == "lonlat")
        count = arguments.check_covariates(others, len(table), None, None).shape[1]
        frame = arguments.choose_frame(params, arguments.check_places(table[:, order[:2]]))
        n_further = len(order[2:])
        settings = arguments.make_settings(params, frame, n_further + count)
        model = Model(frame, Stream(settings, validation.make_generator(self.random_state)))
        names, columns = arguments.covariate_names(covariates), arguments.covariate_names(X)
        columns = columns and [columns[place] for place in order]
        labels = arguments.label_covariates(columns, n_further, names, count)
        return Posterior(model, Clock(), labels, n_further, names, order=order)

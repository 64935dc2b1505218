"""`LocalGPEnKF`, the scikit-learn face of the local filter."""

import numbers
import os
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.common import validation
from gpenkf_nb.filters.common.runtime import exclusive
from gpenkf_nb.filters.common.storage import SavedState, write_state
from gpenkf_nb.filters.local import arguments, saving
from gpenkf_nb.filters.local.answers import Answers, assemble
from gpenkf_nb.filters.local.keys import id_keys
from gpenkf_nb.filters.local.stream import Stream
from gpenkf_nb.filters.local.times import Clock, read_times

if TYPE_CHECKING:
    import xarray as xr


class LocalGPEnKF(RegressorMixin, BaseEstimator):
    """Multi-scale Gaussian-process regression in one or two dimensions, for large streams.

    y = level + covariates·effects + Σ scales(x) + site(x) + offsets of ids + noise, all of which
    may drift with time. Columns of X after the second are covariates.

    Parameters
    ----------
    bounds : one (low, high) for each coordinate. By default, the first batch's with a margin.
    resolution : the side of a map cell, in the units of X, and half the finest lengthscale.
        By default the scales come from the data, and the map has 128 cells on its longer side.
    n_members : the ensemble's size N. In two dimensions, 64 hold the prior exactly.
    lengthscales : each scale's ℓ in exp(−d²/ℓ²), the same in every direction.
    scale_variances, site_variance, noise_variance : in units of y². Learned unless given.
    coordinates : "planar", or "lonlat" for degrees. Lengths are then in degrees of arc.
    robust : whether to distrust observations that neither the surface nor their neighbours
        bear out.
    random_state : a seed. One seed gives one result, on any number of threads.

    Attributes
    ----------
    lengthscales_, scale_variances_ : (scales,), finest first.
    site_variance_, noise_variance_ : the current values.
    n_outliers_ : how many observations the robust update has set aside.
    n_outside_ : how many were left out for lying outside the bounds.
    """

    _answers: Answers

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
        self.random_state = random_state

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        time: Any = None,
        ids: Any = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Forget everything, and learn from X (S, D), y (S,) and `covariates` (S, P).

        `time` is a number or a date: one, or one a row, in any order. Rows with the same of `ids`,
        (S,) or (S, K), share an offset. A row's noise variance is divided by its `sample_weight`.
        """
        return self._learn(X, y, covariates, time, ids, sample_weight, afresh=True)

    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        covariates: ArrayLike | None = None,
        time: Any = None,
        *,
        ids: Any = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Learn from one more batch, of any size, as `fit` does.

        Rows may be late. Without a `time` they have the latest. An empty batch moves the clock on.
        """
        return self._learn(X, y, covariates, time, ids, sample_weight, afresh=False)

    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        include_noise: bool = False,
        covariates: ArrayLike | None = None,
        *,
        time: Any = None,
        ids: Any = None,
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The mean (S,), with the standard deviation if `return_std`.

        `time` is by default the latest. An earlier one is answered with hindsight, and a later one
        is a forecast. Both results include the offsets of `ids` and of sites already seen. With
        `include_noise` the deviation is that of a new observation.
        """
        points = self._points(X)
        mean, variance, scatter = self._answers.moments(points, covariates, time, ids)
        return (mean, np.sqrt(variance + scatter * bool(include_noise))) if return_std else mean

    def predict_interval(
        self,
        X: ArrayLike,
        level: float = 0.95,
        covariates: ArrayLike | None = None,
        *,
        time: Any = None,
        ids: Any = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """(low, high), which hold a new observation with probability `level`, tails as learned."""
        if not isinstance(level, numbers.Real) or not 0 < level < 1:
            raise InputError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
        mean, deviation = self.predict(X, True, True, covariates, time=time, ids=ids)
        low, high = self._answers.error_quantiles([(1 - level) / 2, (1 + level) / 2])
        return mean + low * deviation, mean + high * deviation

    def sample_y(
        self,
        X: ArrayLike,
        n_samples: int = 1,
        random_state: Any = 0,
        covariates: ArrayLike | None = None,
        *,
        time: Any = None,
        ids: Any = None,
    ) -> np.ndarray:
        """(S, n_samples): joint draws of what `predict` estimates, without the noise."""
        points, count = self._points(X), validation.check_count("n_samples", n_samples, 1)
        rng = validation.make_generator(random_state)
        return self._answers.draw(points, covariates, time, ids, count, rng)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        *,
        time: Any = None,
        ids: Any = None,
    ) -> float:
        """The R² of `predict`."""
        from sklearn.metrics import r2_score

        predicted = self.predict(X, covariates=covariates, time=time, ids=ids)
        return r2_score(validation.check_numbers("y", y), predicted, sample_weight=sample_weight)

    def to_xarray(self) -> "xr.Dataset":
        """The latest surface at the centre of each cell, with every covariate zero and without
        offsets, and all that has been learned."""
        from gpenkf_nb.filters.local.dataset import describe

        check_is_fitted(self)
        answers = self._answers
        labels = answers.covariate_names
        if answers.n_further:
            count = answers.stream.design.n_covariates - answers.n_further
            columns = getattr(
                self, "feature_names_in_", [f"x{i}" for i in range(2 + answers.n_further)]
            )
            labels = [*columns[2:], *(labels or map(str, range(count)))]
        with exclusive():
            return describe(answers, labels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file from which `gpenkf_nb.load` continues bit for bit."""
        check_is_fitted(self)
        params = self.get_params()
        if not isinstance(self.random_state, int | np.integer):
            params["random_state"] = None
        settings, arrays = saving.flatten(self._answers)
        settings |= {
            "params": params,
            "design_params": self._design_params,
            "columns": validation.describe_columns(self),
            "n_outside": self.n_outside_,
        }
        write_state(path, SavedState("LocalGPEnKF", settings, arrays))

    @classmethod
    def _restore(cls, state: SavedState) -> Self:
        state = saving.up_to_date(state)
        saved = state.settings
        model = cls(**saved["params"])
        model._design_params, model.n_outside_ = saved["design_params"], saved["n_outside"]
        validation.restore_columns(model, saved["columns"])
        model._answers = saving.restore(state)
        return model

    @property
    def lengthscales_(self) -> np.ndarray:
        return self._answers.stream.model.surface.learned.mean_lengthscales

    @property
    def scale_variances_(self) -> np.ndarray:
        return self._answers.stream.model.surface.learned.scales.copy()

    @property
    def site_variance_(self) -> float:
        return float(self._answers.stream.model.surface.learned.offsets[0])

    @property
    def noise_variance_(self) -> float:
        return self._answers.stream.model.surface.learned.noise

    @property
    def n_outliers_(self) -> int:
        return self._answers.stream.model.n_outliers

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_answers")

    def _points(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        return validation.check_points(self, X)

    def _learn(
        self, X: Any, y: Any, covariates: Any, time: Any, ids: Any, weights: Any, *, afresh: bool
    ) -> Self:
        """Every check comes before the first change, so a refused batch leaves no trace."""
        first = afresh or not self.__sklearn_is_fitted__()
        table, values = validation.check_batch(self, X, y, first=first, allow_empty=not afresh)
        times, keys = read_times(time, len(table)), id_keys(ids, len(table))
        weights = validation.check_weights(weights, len(table), or_all_zero=not first)
        if first and not len(table):
            return self
        answers = self._start(table, covariates, weights > 0) if first else self._answers
        coordinates, columns = answers.columns(table, covariates)
        inside = answers.frame.inside(coordinates[weights > 0], learning=True)
        clock, used = answers.clock.with_times(times), np.flatnonzero(weights)[inside]
        if first:
            validation.require_some_inside(inside, answers.frame.bounds)
            validation.remember_columns(self, X)
            self._design_params = self.get_params() | {"random_state": None}
            self._answers, self.n_outside_ = answers, 0

        answers.clock = clock
        self.n_outside_ += len(inside) - len(used)
        parts = [coordinates, columns, clock.count(times, len(table)), keys, values, weights]
        if len(used) < len(table):
            parts = [part[used] for part in parts]
        placed = answers.frame.place(parts[0], learning=True)
        places = assemble(placed, *parts[1:4])
        with exclusive():
            answers.stream.step(
                places, placed.spread(parts[4]), placed.spread(parts[5]), clock.span
            )
        return self

    def _start(self, table: np.ndarray, covariates: Any, used: np.ndarray) -> Answers:
        n_further, params = max(table.shape[1] - 2, 0), self.get_params()
        count = n_further + arguments.check_covariates(covariates, len(table), None, None).shape[1]
        frame = arguments.choose_frame(params, table[used, :2])
        design = arguments.make_design(params, frame, count)
        stream = Stream(design, validation.make_generator(self.random_state))
        return Answers(frame, Clock(), stream, n_further, arguments.covariate_names(covariates))

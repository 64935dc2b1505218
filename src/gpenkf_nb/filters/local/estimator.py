"""`LocalGPEnKF`, the scikit-learn face of the local filter."""

import os
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from gpenkf_nb.filters.common import validation
from gpenkf_nb.filters.common.runtime import exclusive
from gpenkf_nb.filters.common.storage import SavedState, write_state
from gpenkf_nb.filters.local import arguments, saving
from gpenkf_nb.filters.local.stream import Cascade
from gpenkf_nb.filters.local.surface import FIRST_SCALE, NOISE, SITE

if TYPE_CHECKING:
    import xarray as xr


class LocalGPEnKF(RegressorMixin, BaseEstimator):
    """Multi-scale Gaussian-process regression in one or two dimensions, for large streams.

    y = level + covariates·effects + Σ scales(x) + site(x) + noise, and it may drift with time.

    Parameters
    ----------
    bounds : one (low, high) for each input column. By default, the first batch's with a margin.
    resolution : the side of a map cell, in the units of X. By default 1/128 of the longest side.
    n_members : the ensemble's size N. In two dimensions, 64 hold the prior exactly.
    lengthscales : each scale's ℓ in exp(−d²/ℓ²). By default 2, 8, 32, ... × `resolution`.
    scale_variances, site_variance, noise_variance : in units of y². Learned unless given.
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

    _time: float | None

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
        self.robust = robust
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, covariates: ArrayLike | None = None) -> Self:
        """Forget everything, and learn from X (S, D), y (S,) and `covariates` (S, P)."""
        points, targets = validation.check_batch(self, X, y, first=True, allow_empty=False)
        return self._learn(X, points, targets, covariates, None, first=True)

    def partial_fit(
        self, X: ArrayLike, y: ArrayLike, covariates: ArrayLike | None = None, time: Any = None
    ) -> Self:
        """Learn from one more batch, of any size.

        `time` is one number or date for the batch, no earlier than the last. The function may
        drift as it passes, at rates that are learned. An empty batch just moves the clock on.
        """
        first = not self.__sklearn_is_fitted__()
        points, targets = validation.check_batch(self, X, y, first=first)
        return self._learn(X, points, targets, covariates, time, first=first)

    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        include_noise: bool = False,
        covariates: ArrayLike | None = None,
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The mean (S,) at the latest time, with the standard deviation if `return_std`.

        Both include the offsets of sites already seen. With `include_noise` the deviation is that
        of a new observation: it adds the noise, and the unknown offset of a new site.
        """
        check_is_fitted(self)
        points = validation.check_points(self, X)
        validation.check_inside(points, self._bounds, learning=False)
        columns = self._check_covariates(covariates, len(points))
        with exclusive():
            mean, variance, unseen = self._stream.predict(self._from_corner(points), columns)
        if include_noise:
            variance += unseen + self.noise_variance_
        return (mean, np.sqrt(variance)) if return_std else mean

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> float:
        """The R² of `predict`."""
        from sklearn.metrics import r2_score

        return r2_score(y, self.predict(X, covariates=covariates), sample_weight=sample_weight)

    def to_xarray(self) -> "xr.Dataset":
        """The surface at the centre of each cell, with every covariate zero and without site
        offsets, and all that has been learned."""
        from gpenkf_nb.filters.local.dataset import describe

        check_is_fitted(self)
        counts = np.ceil(np.ptp(self._bounds, axis=1) / self._resolution - 1e-9)
        centres = [(np.arange(count) + 0.5) * self._resolution for count in counts]
        # The last cells may overhang the bounds, and are read at the edge.
        read_at = map(np.minimum, [*centres, np.zeros(1)], self._stream.design.extent)
        axes = [low + axis for low, axis in zip(self._bounds[:, 0], centres, strict=True)]
        with exclusive():
            return describe(self._stream, axes, self._stream.map(*read_at), self._covariate_names)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file from which `gpenkf_nb.load` continues bit for bit."""
        check_is_fitted(self)
        params = self.get_params()
        if not isinstance(self.random_state, int | np.integer):
            params["random_state"] = None
        described = {
            "params": params,
            "design_params": self._design_params,
            "bounds": self._bounds,
            "resolution": self._resolution,
            "n_covariates": self._stream.design.n_covariates,
            "covariate_names": self._covariate_names,
            "feature_names": getattr(self, "feature_names_in_", None),
            "time": self._time,
            "n_outside": self.n_outside_,
            "generator": self._stream.rng.bit_generator.state,
        }
        write_state(path, SavedState("LocalGPEnKF", described, saving.flatten(self._stream)))

    @classmethod
    def _restore(cls, state: SavedState) -> Self:
        saved = state.settings
        model = cls(**saved["params"])
        model._design_params = saved["design_params"]
        model._bounds, model._resolution = np.array(saved["bounds"]), saved["resolution"]
        model._covariate_names, model._time = saved["covariate_names"], saved["time"]
        model.n_features_in_, model.n_outside_ = len(model._bounds), saved["n_outside"]
        if saved["feature_names"] is not None:
            model.feature_names_in_ = np.array(saved["feature_names"], dtype=object)
        design = arguments.make_design(
            model._design_params, model._bounds, model._resolution, saved["n_covariates"]
        )
        model._stream = Cascade(design, np.random.default_rng())
        model._stream.rng.bit_generator.state = saved["generator"]
        saving.restore(model._stream, state.arrays)
        return model

    @property
    def lengthscales_(self) -> np.ndarray:
        return self._stream.design.lengthscales.copy()

    @property
    def scale_variances_(self) -> np.ndarray:
        return self._stream.surface.variances[FIRST_SCALE:].copy()

    @property
    def site_variance_(self) -> float:
        return float(self._stream.surface.variances[SITE])

    @property
    def noise_variance_(self) -> float:
        return float(self._stream.surface.variances[NOISE])

    @property
    def n_outliers_(self) -> int:
        return self._stream.n_outliers

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_stream")

    def _learn(
        self,
        X: ArrayLike,
        points: np.ndarray,
        targets: np.ndarray,
        covariates: ArrayLike | None,
        time: Any,
        *,
        first: bool,
    ) -> Self:
        """Every check comes before the first change, so a refused batch leaves no trace."""
        time = arguments.check_time(time, None if first else self._time)
        if first:
            if not len(points):
                return self
            columns = arguments.check_covariates(covariates, len(points), None, None)
            bounds, resolution = arguments.choose_region(self.bounds, self.resolution, points)
            params = self.get_params() | {"random_state": None}
            design = arguments.make_design(params, bounds, resolution, columns.shape[1])
            inside = validation.check_inside(points, bounds, learning=True)
            validation.require_some_inside(inside, bounds)
            stream = Cascade(design, validation.make_generator(self.random_state))
            validation.remember_columns(self, X)
            self._design_params, self._bounds, self._resolution = params, bounds, resolution
            self._covariate_names = arguments.covariate_names(covariates)
            self._stream, self._time, self.n_outside_ = stream, time, 0
        else:
            columns = self._check_covariates(covariates, len(points))
            inside = validation.check_inside(points, self._bounds, learning=True)

        elapsed = 0.0 if time is None or self._time is None else time - self._time
        self._time = time
        self.n_outside_ += int(np.count_nonzero(~inside))
        if not inside.all():
            points, targets, columns = points[inside], targets[inside], columns[inside]
        with exclusive():
            # The stream keeps some rows, so it must not be given the caller's own arrays.
            self._stream.step(self._from_corner(points), targets.copy(), columns.copy(), elapsed)
        return self

    def _check_covariates(self, covariates: ArrayLike | None, n_rows: int) -> np.ndarray:
        count = self._stream.design.n_covariates
        return arguments.check_covariates(covariates, n_rows, self._covariate_names, count)

    def _from_corner(self, X: np.ndarray) -> np.ndarray:
        points = np.zeros((len(X), 2))
        for axis, (low, _) in enumerate(self._bounds):
            points[:, axis] = X[:, axis] - low
        return points

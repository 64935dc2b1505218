"""The paper's three filters as a scikit-learn regressor."""

import os
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from gpenkf_nb.filters.common import validation
from gpenkf_nb.filters.common.runtime import exclusive
from gpenkf_nb.filters.common.storage import SavedState, write_state
from gpenkf_nb.filters.paper import saving
from gpenkf_nb.filters.paper.grid import Grid, describe, product
from gpenkf_nb.filters.paper.options import check_settings
from gpenkf_nb.filters.paper.stream import Stream

if TYPE_CHECKING:
    import xarray as xr


class GPEnKF(RegressorMixin, BaseEstimator):
    """Gaussian-process regression on a stream, at a cost per batch that never grows.

    Each member of an ensemble holds the function's values g at K grid points, and hyperparameters
    η = log(v, ℓ, σ²). The defaults need no scaling of X or y.

    Parameters
    ----------
    grid : the region to learn and its nodes. If None, it is laid around the first observations.
    method : "joint", "dual" or "liu_west".
    n_members : N, the size of the ensemble. It can follow about N independent features.
    random_state : a seed. One seed gives one result on any number of threads.
    kernel : "squared_exponential", v·exp(−r²/ℓ²), or "matern12", "matern32" or "matern52".
    isotropic : use one lengthscale, as the paper does, instead of one for each axis.
    analysis : "square_root", or the paper's "perturbed", which adds sampling error.
    variance : v in units of y², or None to learn it. Fixing it makes the prior mean zero.
    lengthscale : ℓ in units of X, one number or one for each axis, or None to learn it.
    noise_variance : σ²_obs in units of y², or None to learn it.
    drift : the standard deviation of the function's change between batches, in units of y.

    Attributes
    ----------
    n_outside_ : how many observations were left out for lying outside the bounds.
    """

    _stream: Stream

    def __init__(
        self,
        grid: Grid | None = None,
        method: str = "dual",
        n_members: int = 100,
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
        *,
        kernel: str = "squared_exponential",
        isotropic: bool = False,
        analysis: str = "square_root",
        variance: float | None = None,
        lengthscale: ArrayLike | None = None,
        noise_variance: float | None = None,
        drift: float = 0.0,
    ) -> None:
        self.grid = grid
        self.method = method
        self.n_members = n_members
        self.random_state = random_state
        self.kernel = kernel
        self.isotropic = isotropic
        self.analysis = analysis
        self.variance = variance
        self.lengthscale = lengthscale
        self.noise_variance = noise_variance
        self.drift = drift

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Forget everything, then learn from X (S, D) and y (S,) as one batch."""
        return self._learn(X, y, first=True, allow_empty=False)

    def partial_fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn from one more batch, X (S, D) and y (S,). An empty batch changes nothing."""
        return self._learn(X, y, first=not hasattr(self, "_stream"), allow_empty=True)

    def _learn(self, X: ArrayLike, y: ArrayLike, *, first: bool, allow_empty: bool) -> Self:
        points, targets = validation.check_batch(self, X, y, first=first, allow_empty=allow_empty)
        if first:
            if not points.shape[1]:
                return self
            settings = check_settings(self.get_params(deep=False), points.shape[1])
            rng = validation.make_generator(self.random_state)
            stream = Stream.begin(settings, self.grid, points.shape[1], rng)
        else:
            stream = self._stream
        inside = np.ones(len(points), dtype=bool)
        if stream.bounds is not None:
            inside = validation.check_inside(points, stream.bounds, learning=True)
        with exclusive():
            stream.learn(points[inside], targets[inside])
        if first:
            validation.remember_columns(self, X)
            self._stream, self.n_outside_ = stream, 0
        self.n_outside_ += len(inside) - int(np.count_nonzero(inside))
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False, include_noise: bool = False
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The function's mean at X (S, D), and if asked its standard deviation, in units of y.

        With `include_noise`, the standard deviation is that of a new observation.
        """
        check_is_fitted(self)
        points = validation.check_points(self, X)
        validation.check_inside(points, self._stream.basis.grid.bounds, learning=False)
        with exclusive():
            mean, variance = self._stream.predict(points)
            if include_noise:
                variance += self._stream.noise_variance()
        return (mean, np.sqrt(variance)) if return_std else mean

    def to_xarray(self) -> "xr.Dataset":
        """The mean and variance at the grid points, the noise, and each member's η."""
        import xarray as xr

        check_is_fitted(self)
        grid = self._stream.basis.grid
        names = [f"x{axis}" for axis in range(len(grid.bounds))]
        coords: dict[str, Any]
        if grid.shape is not None:
            axes = [np.linspace(a, b, n) for (a, b), n in zip(grid.bounds, grid.shape, strict=True)]
            nodes, dims, coords = product(axes), names, dict(zip(names, axes, strict=True))
        else:
            nodes, dims = np.array(grid.points), ["node"]
            coords = {name: ("node", nodes[:, axis]) for axis, name in enumerate(names)}
        with exclusive():
            mean, variance = (
                field.reshape(grid.shape or -1) for field in self._stream.predict(nodes)
            )
            signal, *lengths, nugget = self._stream.hyperparameters()
            noise = self._stream.noise_variance()
        variables = {
            "f_mean": (dims, mean, "mean of the function"),
            "f_variance": (dims, variance, "variance of the function"),
            "noise_variance": ((), noise, "variance of the observation noise"),
            "kernel_variance": ("member", signal, "variance of the kernel"),
            "nugget_variance": ("member", nugget, "variance added to the grid's covariance"),
        }
        for name, length in zip(names, lengths, strict=False):
            key, along = (
                ("lengthscale", "")
                if len(lengths) == 1
                else (f"lengthscale_{name}", f" along {name}")
            )
            variables[key] = ("member", length, f"lengthscale of the kernel{along}")
        return xr.Dataset(
            {
                key: (on, values, {"long_name": text})
                for key, (on, values, text) in variables.items()
            },
            coords,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file from which `load` continues bit for bit."""
        check_is_fitted(self)
        parameters = self.get_params(deep=False)
        parameters["grid"] = None if self.grid is None else describe(self.grid)
        if isinstance(self.random_state, np.random.Generator | np.random.RandomState):
            parameters["random_state"] = None  # the stream's own generator is what continues
        with exclusive():
            stream, arrays = saving.export(self._stream)
            settings = {
                "parameters": parameters,
                "stream": stream,
                "n_outside": self.n_outside_,
                "columns": getattr(self, "feature_names_in_", None),
            }
            write_state(path, SavedState("GPEnKF", settings, arrays))

    @classmethod
    def _restore(cls, state: SavedState) -> Self:
        saved = state.settings
        grid = saved["parameters"]["grid"]
        model = cls(**{**saved["parameters"], "grid": Grid(**grid) if grid else None})
        model._stream = saving.restore(saved["stream"], state.arrays)
        model.n_features_in_, model.n_outside_ = len(model._stream.basis.low), saved["n_outside"]
        if saved["columns"] is not None:
            model.feature_names_in_ = np.array(saved["columns"], dtype=object)
        return model

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_stream")

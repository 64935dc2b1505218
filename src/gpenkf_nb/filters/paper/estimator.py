"""The paper's three filters as a scikit-learn regressor."""

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from gpenkf_nb.filters.common import validation
from gpenkf_nb.filters.common.runtime import exclusive
from gpenkf_nb.filters.common.storage import SavedState, write_state
from gpenkf_nb.filters.paper import saving, tuning
from gpenkf_nb.filters.paper.grid import Grid, describe, grid_around, product
from gpenkf_nb.filters.paper.options import check_settings
from gpenkf_nb.filters.paper.published import Published
from gpenkf_nb.filters.paper.stream import Stream

if TYPE_CHECKING:
    import xarray as xr


class GPEnKF(RegressorMixin, BaseEstimator):
    """Gaussian-process regression on a stream, at a cost per batch that never grows.

    Each member of an ensemble holds the function's values g at K grid points. The kernel and the
    noise are learned from all the data so far, in any order. X and y need no scaling.

    Parameters
    ----------
    grid : the region to learn and its nodes. If None, it is laid around the first observations.
    method : "joint", "dual" or "liu_west".
    n_members : N, the size of the ensemble. More of them make fits to the whole data rarer.
    random_state : a seed. One seed gives one result on any number of threads.
    kernel : "squared_exponential", v·exp(−r²/ℓ²), or "matern12", "matern32" or "matern52".
    isotropic : use one lengthscale, as the paper does, instead of one for each axis.
    analysis : "square_root", or the paper's "perturbed", which adds sampling error.
    variance : v in units of y², or None to learn it.
    lengthscale : ℓ in units of X, one number or one for each axis, or None to learn it.
    noise_variance : σ²_obs in units of y², or None to learn it.
    drift : the standard deviation of the function's change between batches, in units of y.
    as_published : run the paper's equations with none of our departures. They are isotropic and
        perturbed, whatever those two arguments say.

    Attributes
    ----------
    n_outside_ : how many observations were left out for lying outside the bounds.
    """

    _stream: Stream | Published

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
        as_published: bool = False,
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
        self.as_published = as_published

    def fit(self, X: ArrayLike, y: ArrayLike, *, sample_weight: ArrayLike | None = None) -> Self:
        """Forget everything, then learn from X (S, D) and y (S,) as one batch.

        A row's noise variance is σ²_obs over its `sample_weight`.
        """
        return self._learn(X, y, sample_weight, first=True, allow_empty=False)

    def partial_fit(
        self, X: ArrayLike, y: ArrayLike, *, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Learn from one more batch, X (S, D) and y (S,). An empty batch changes nothing."""
        first = not hasattr(self, "_stream")
        return self._learn(X, y, sample_weight, first=first, allow_empty=True)

    def _learn(
        self, X: ArrayLike, y: ArrayLike, weight: ArrayLike | None, first: bool, allow_empty: bool
    ) -> Self:
        weight, X, y = validation.without_unweighted(weight, X, y)
        points, targets = validation.check_batch(self, X, y, first=first, allow_empty=allow_empty)
        w = validation.check_weights(weight, len(targets), or_all_zero=allow_empty)
        if first and not points.shape[1]:
            return self
        stream = self._begin(points.shape[1]) if first else self._stream
        points, targets, w = points[w > 0], targets[w > 0], w[w > 0]
        inside, fresh = np.ones(len(points), dtype=bool), first or stream.is_blank
        if stream.bounds is not None:
            inside = validation.check_inside(points, stream.bounds, learning=True)
            if fresh and len(points):
                validation.require_some_inside(inside, stream.bounds)
        batch = points[inside], targets[inside], w[inside]
        with exclusive():
            stream.learn(*(_merge_copies(*batch) if fresh else batch))
        if first:
            self._stream, self.n_outside_ = stream, 0
        if fresh and (first or len(points)):
            validation.remember_columns(self, X)
        self.n_outside_ += len(inside) - int(np.count_nonzero(inside))
        return self

    def _begin(self, n_columns: int) -> Stream | Published:
        settings = check_settings(self.get_params(deep=False), n_columns)
        rng = validation.make_generator(self.random_state)
        stream = (Published if settings.as_published else Stream)(settings, rng, self.grid is None)
        stream.lay(self.grid or grid_around(np.zeros((1, n_columns))))
        return stream

    def predict(
        self, X: ArrayLike, return_std: bool = False, include_noise: bool = False
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """The function's mean at X (S, D), and if asked its standard deviation, in units of y.

        With `include_noise`, the standard deviation is that of a new observation of weight one.
        """
        mean, variance = self._mean_and_variance(self._check_points(X))
        if include_noise:
            variance += self._stream.noise_variance()
        return (mean, np.sqrt(variance)) if return_std else mean

    def sample_y(
        self,
        X: ArrayLike,
        n_samples: int = 1,
        random_state: int | np.random.Generator | np.random.RandomState | None = 0,
    ) -> np.ndarray:
        """Joint draws (S, n_samples) of the function at X, without noise.

        Detail finer than the grid, and what lies beyond the bounds, is drawn for each point alone.
        """
        points, places = np.unique(self._check_points(X), axis=0, return_inverse=True)
        draws = np.empty((len(points), validation.check_count("n_samples", n_samples, 1)))
        rng, shared = validation.make_generator(random_state), None
        with exclusive():
            for part, mean, modes, left in self._blocks(points):
                if shared is None:
                    shared = rng.standard_normal((modes.shape[1], n_samples))
                own = np.sqrt(left[:, None]) * rng.standard_normal((len(left), n_samples))
                draws[part] = mean[:, None] + modes @ shared + own
        return draws[places.ravel()]

    def _check_points(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        points = validation.check_points(self, X)
        validation.check_inside(points, self._stream.basis.grid.bounds, learning=False)
        return points

    def _blocks(self, X: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
        step = tuning.NUMBERS_AT_ONCE // max(self._stream.settings.n_members, 2 * tuning.CHUNK)
        for start in range(0, len(X), step):
            yield slice(start, start + step), *self._stream.moments(X[start : start + step])

    def _mean_and_variance(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means, variances = np.empty(len(X)), np.empty(len(X))
        with exclusive():
            for part, mean, modes, left in self._blocks(X):
                means[part], variances[part] = mean, np.einsum("ij,ij->i", modes, modes) + left
        return means, variances

    def to_xarray(self) -> "xr.Dataset":
        """The mean and variance at the grid points, the noise, and each member's kernel."""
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
        mean, variance = (part.reshape(grid.shape or -1) for part in self._mean_and_variance(nodes))
        signal, *lengths, nugget = self._stream.hyperparameters()
        lengths = lengths[:1] if self._stream.settings.isotropic else lengths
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
                "inputs": validation.describe_columns(self),
            }
            write_state(path, SavedState("GPEnKF", settings, arrays))

    @classmethod
    def _restore(cls, state: SavedState) -> Self:
        saved = state.settings
        grid = saved["parameters"]["grid"]
        model = cls(**{**saved["parameters"], "grid": Grid(**grid) if grid else None})
        model._stream = saving.restore(saved["stream"], state.arrays)
        model.n_outside_ = saved["n_outside"]
        of_format_1 = {"count": len(model._stream.basis.low), "names": saved.get("columns")}
        validation.restore_columns(model, saved.get("inputs", of_format_1))
        return model

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_stream")


def _merge_copies(X: np.ndarray, y: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, ...]:
    """Turn copies of rows, as a bootstrap makes, into weights: they are no proof of zero noise.

    If any point has two different values of y, equal ones are taken as readings that agree.
    """
    rows, copy_of = np.unique(np.column_stack([X, y]), axis=0, return_inverse=True)
    if (rows[1:, :-1] == rows[:-1, :-1]).all(axis=1).any():
        return X, y, w
    return rows[:, :-1], rows[:, -1], np.bincount(copy_of.ravel(), w, len(rows)).astype(float)

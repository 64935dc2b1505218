"""The synthetic study's baseline: an exact GP, refitted on the whole history after each batch."""

from typing import NamedTuple, Self

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

# θ holds the logarithms of v, ℓ and the noise variance, with y standardised.
_START, _LOWEST, _HIGHEST = np.log([[1.0, 1.0, 0.01], [1e-5, 0.14, 1e-8], [1e5, 140.0, 1.0]])
_COLD_ROWS = 50  # a warm start from fewer can stick for good at "all is noise"
# Gains in log likelihood: one that is not worth a step, and one after which little more is left.
_SETTLED, _LAST = 1e-4, 0.02
_SHORT_STEP = 0.05  # in any logarithm: short enough for the cost to be quadratic
_MOST_STEPS = 100
_SHARES_OF_A_STEP = (1.0, 0.3, 0.1, 0.01)
_FARTHEST = 80.0  # r²/ℓ², short of the subnormal numbers that would slow LAPACK severalfold


class _Fit(NamedTuple):
    theta: np.ndarray
    cost: float  # minus the log likelihood
    signal: np.ndarray  # the covariance of y, without the noise
    lower: np.ndarray  # the Cholesky factor of C, the covariance with it
    alpha: np.ndarray  # C⁻¹y


class ClassicGP:
    """The kernel is v·exp(−r²/ℓ²) plus noise. Each search starts from the last estimates."""

    _fit: _Fit

    def __init__(self) -> None:
        self.X, self.y = np.empty((0, 1)), np.empty(0)

    def partial_fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        start = self._fit.theta if len(self.y) >= _COLD_ROWS else _START
        self.X, self.y = np.vstack([self.X, X]), np.concatenate([self.y, y])
        z = (self.y - self.y.mean()) / self.y.std()
        self._fit = _likeliest(start, cdist(self.X, self.X, "sqeuclidean"), z)
        return self

    def predict(self, X: np.ndarray, return_std: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of the function itself."""
        fit, scale = self._fit, self.y.std()
        cross = _kernel(fit.theta, cdist(X, self.X, "sqeuclidean"))
        mean = self.y.mean() + scale * (cross @ fit.alpha)
        known = blas.dtrsm(1.0, fit.lower, cross.T, lower=True, overwrite_b=True)
        variance = np.exp(fit.theta[0]) - np.einsum("ij,ij->j", known, known)
        return mean, scale * np.sqrt(variance.clip(0))

    def hyperparameters(self) -> dict[str, float]:
        """In the units of X and y, under the names that `GPEnKF.to_xarray` gives them."""
        values = np.exp(self._fit.theta) * [self.y.var(), 1.0, self.y.var()]
        return dict(zip(("kernel_variance", "lengthscale", "noise_variance"), values, strict=True))


def _kernel(theta: np.ndarray, squares: np.ndarray) -> np.ndarray:
    logs = np.maximum(squares * -np.exp(-2 * theta[1]), -_FARTHEST)
    logs += theta[0]
    return np.exp(logs, out=logs)


def _likeliest(start: np.ndarray, squares: np.ndarray, z: np.ndarray) -> _Fit:
    """Newton's method, which from a warm start needs a third of the evaluations of L-BFGS."""
    fit = _evaluate(start, squares, z)
    for _ in range(_MOST_STEPS):
        gradient, curvature = _slopes(fit, squares)
        free = np.where(gradient > 0, fit.theta > _LOWEST, fit.theta < _HIGHEST)
        step = -np.linalg.solve(
            curvature * np.outer(free, free) + 0.01 * np.eye(3), gradient * free
        )
        if (gain := -gradient @ step / 2) < _SETTLED:
            break
        step /= max(1.0, np.abs(step).max())
        places = ((fit.theta + share * step).clip(_LOWEST, _HIGHEST) for share in _SHARES_OF_A_STEP)
        trials = (_evaluate(place, squares, z) for place in places)
        if (better := next((trial for trial in trials if trial.cost < fit.cost), None)) is None:
            break
        fit = better
        if gain < _LAST and np.abs(step).max() < _SHORT_STEP:
            break
    return fit


def _evaluate(theta: np.ndarray, squares: np.ndarray, z: np.ndarray) -> _Fit:
    signal = _kernel(theta, squares)
    total = signal.copy()
    total.flat[:: len(z) + 1] += np.exp(theta[2])
    lower, failed = lapack.dpotrf(total.T, lower=True, overwrite_a=True)
    alpha = scipy.linalg.cho_solve((lower, True), z, check_finite=False)
    cost = np.inf if failed else z @ alpha / 2 + np.log(lower.diagonal()).sum()
    return _Fit(theta, float(cost), signal, lower, alpha)


def _slopes(fit: _Fit, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cost's gradient, and for its curvature the average information."""
    noise, stretch = np.exp(fit.theta[2]), 2 * np.exp(-2 * fit.theta[1])
    inverse = lapack.dpotri(fit.lower, lower=True)[0]  # its lower triangle, and zeros
    by_length = fit.signal * squares  # ∂C/∂log ℓ over `stretch`: zero on the diagonal
    of_noise = noise * inverse.trace()
    traces = [len(inverse) - of_noise, 2 * stretch * np.vdot(inverse.T, by_length), of_noise]
    moves = np.array([fit.signal @ fit.alpha, stretch * (by_length @ fit.alpha), noise * fit.alpha])
    solved = scipy.linalg.cho_solve((fit.lower, True), moves.T, check_finite=False)
    return (traces - moves @ fit.alpha) / 2, moves @ solved / 2

"""Learning θ, as `likelihood` defines it, and how much of τ² is function rather than noise."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gpenkf_nb.filters.paper import tuning
from gpenkf_nb.filters.paper.basis import Basis
from gpenkf_nb.filters.paper.likelihood import Likelihood, Posterior
from gpenkf_nb.filters.paper.options import Settings

_MOST_STEPS = 40
_LONGEST_STEP = 2.0  # in any logarithm, since the cost is far from quadratic
# A gain in log likelihood that is not worth a step. Where the step is long, a tenth of it is.
_SETTLED, _SHORT_STEP = 0.05, 0.1
_SHARES_OF_A_STEP = (1.0, 0.3, 0.1)


class Fit(NamedTuple):
    posterior: Posterior
    cost: float  # with that of the hyperprior
    spread: np.ndarray  # a square root of θ's covariance, by Laplace's approximation
    doubt: np.ndarray  # what each of its columns does to the posterior mean


class Search:
    """For the likeliest θ, within what the settings leave free."""

    def __init__(
        self, likelihood: Likelihood, settings: Settings, scale: float, mean_weight: float
    ) -> None:
        self._likelihood, width = likelihood, likelihood.basis.width
        self._firmness = tuning.GUESS_SD**-2 + tuning.GUESS_ROWS / max(likelihood.count, 1.0)
        lengths = tuning.GUESS_LENGTH * len(width) ** 0.5 * width
        if settings.isotropic:
            lengths[:] = lengths.max()
        variance = (settings.variance or scale**2) / scale**2
        noise = (settings.noise_variance or tuning.GUESS_NOISE * mean_weight * scale**2) / scale**2
        self.guess = np.log([variance, *(settings.lengthscale or lengths) / width, noise])

        axes = np.eye(len(self.guess))
        of_lengths = axes[1:-1].sum(axis=0, keepdims=True) if settings.isotropic else axes[1:-1]
        self._free = np.vstack(
            [
                axes[: int(settings.variance is None)],
                of_lengths[: 0 if settings.lengthscale else None],
                axes[-1:][: 0 if settings.wholly_fixed else None],
            ]
        )
        self._noise_is_given = settings.noise_variance is not None and not settings.wholly_fixed

    def climb(self, start: np.ndarray) -> Fit:
        """A given noise stands, unless y plainly scatters more: the rest is then misfit."""
        fit = self._climb(start, self._free)
        excess = fit.posterior.theta[-1] - self.guess[-1]
        if self._noise_is_given and excess < tuning.CHANCE * np.linalg.norm(fit.spread[-1]):
            return self._climb(fit.posterior.theta, self._free[:-1])
        return fit

    def _climb(self, start: np.ndarray, free: np.ndarray) -> Fit:
        """Newton's method, along the rows of `free`."""

        def attempt(place: np.ndarray) -> tuple[np.ndarray, Posterior, float]:
            posterior = self._likelihood.posterior(self.guess + place @ free)
            return place, posterior, posterior.cost + self._firmness * (place @ place) / 2

        place, posterior, cost = attempt(free @ (start - self.guess) / free.sum(axis=1))
        last: tuple[np.ndarray, np.ndarray] | None = None
        for _ in range(_MOST_STEPS):
            gradient, information, shifts = self._likelihood.slopes(posterior, free)
            gradient += self._firmness * place
            values, vectors = np.linalg.eigh(information)
            spread = vectors / np.sqrt(np.abs(values) + self._firmness)
            inverse = spread @ spread.T
            if last is not None:
                inverse = _corrected(inverse, place - last[0], gradient - last[1])
            step, last = -inverse @ gradient, (place, gradient)
            gain = -gradient @ step / 2
            if gain < _SETTLED * (1.0 if np.abs(step).max(initial=0) < _SHORT_STEP else 0.1):
                break
            step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
            trials = (attempt(place + share * step) for share in _SHARES_OF_A_STEP)
            if (better := next((trial for trial in trials if trial[2] < cost), None)) is None:
                break
            place, posterior, cost = better
        return Fit(posterior, cost, free.T @ spread, shifts @ spread)


def _corrected(inverse: np.ndarray, moved: np.ndarray, turned: np.ndarray) -> np.ndarray:
    """One BFGS update. The average information can be half the curvature, and steps then swing."""
    bend = moved @ turned
    if bend <= 0 or np.abs(moved).max() > _LONGEST_STEP / 4:
        return inverse
    across = np.eye(len(moved)) - np.outer(moved, turned) / bend
    return across @ inverse @ across.T + np.outer(moved, moved) / bend


def spread_step(modes: np.ndarray, errors: np.ndarray) -> float:
    """Fisher scoring for the log of a factor on a forecast's covariance, in units of the noise."""
    values, vectors = np.linalg.eigh(modes @ modes.T)
    shares, squares = values / (1 + values), (errors @ vectors) ** 2 / (1 + values)
    return float(shares @ (squares - 1) / (shares @ shares + tuning.LEAST_INFORMATION))


def misfit(
    basis: Basis, points: np.ndarray, residuals: np.ndarray, w: np.ndarray
) -> tuple[float, float]:
    """The variance that close neighbours' residuals share, as noise does not, and its error."""
    if len(points) < 2:
        return 0.0, np.inf
    scaled, own = points / (tuning.MISFIT_LENGTH * basis.spacing), np.arange(len(points))
    distances, nearest = KDTree(scaled).query(scaled, k=2)
    other = np.where(nearest[:, 1] == own, nearest[:, 0], nearest[:, 1])
    once = (other[other] != own) | (own < other)
    alike = np.exp(-(distances[:, 1] ** 2)) * once
    shares = alike * (w / w.mean()) * (w / w.mean())[other]
    terms, total = shares * residuals * residuals[other], shares @ alike
    if alike @ alike < 1:
        return 0.0, np.inf
    return float(terms.sum() / total), float(np.linalg.norm(terms) / total)

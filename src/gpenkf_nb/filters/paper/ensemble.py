"""The state of the paper's filters and one step of each, in standardised units."""

from dataclasses import dataclass

import numpy as np

from gpenkf_nb.filters.paper import misfit, tuning
from gpenkf_nb.filters.paper.basis import Basis
from gpenkf_nb.filters.paper.kernels import analysis
from gpenkf_nb.filters.paper.options import Settings
from gpenkf_nb.filters.paper.prior import Prior, fit_prior, leading_modes, white_rows

_SHRINKAGE = (3 * tuning.DISCOUNT - 1) / (2 * tuning.DISCOUNT)  # a
_LEAST_NOISE = 1e-12


@dataclass
class Ensemble:
    """Members are columns, so that a node's members lie side by side."""

    g: np.ndarray  # (K, N)
    eta: np.ndarray  # (L, N): log v, log ℓ for one or every axis, log σ²
    eta_start: np.ndarray  # (L, 1)
    eta_spread: np.ndarray  # (L, 1); zero for what is fixed
    reach: np.ndarray  # (D, 1): the bounds' widths in the units of ℓ
    modes: np.ndarray  # (K, M): a square root of the prior covariance
    noise: float  # σ²_obs
    noise_weight: float  # infinite if fixed
    misfit_sums: np.ndarray
    visited: np.ndarray  # (K,): one where an observation has come near, else zero


def draw(
    basis: Basis, prior: Prior, points: np.ndarray, settings: Settings, rng: np.random.Generator
) -> Ensemble:
    """The first ensemble, whose covariance is exactly that of the prior's leading modes."""
    reach = basis.width / basis.width.max() if settings.isotropic else np.ones_like(basis.width)
    lengths = prior.lengths[0]
    if settings.lengthscale is None:
        lengths = np.clip(lengths, *(limit * basis.spacing for limit in tuning.LENGTH_RANGE))
    if settings.isotropic:
        lengths = (lengths * reach).max(keepdims=True)
    variance = prior.variances.sum()
    start = np.log([variance, *lengths, tuning.NUGGET * variance])[:, None]
    free_v, free_l = settings.variance is None, settings.lengthscale is None
    spreads = np.multiply(tuning.SPREADS, [free_v, free_l, free_v or free_l])
    spread = np.repeat(spreads, [1, len(lengths), 1])[:, None]

    n = settings.n_members
    modes = leading_modes(
        basis, prior, points, min(len(basis.nodes), max(n - 1 - len(start), n // 2)), rng
    )
    white = white_rows(modes.shape[1] + len(start), n, rng)
    return Ensemble(
        g=modes @ white[len(start) :],
        eta=start + spread * white[: len(start)],
        eta_start=start,
        eta_spread=spread,
        reach=reach[:, None],
        modes=modes,
        noise=max(prior.noise, _LEAST_NOISE),
        noise_weight=tuning.NOISE_MEMORY[0] if settings.noise_variance is None else np.inf,
        misfit_sums=misfit.empty_sums(basis.nodes),
        visited=np.zeros(len(basis.nodes), np.int8),
    )


def reopen(
    state: Ensemble,
    basis: Basis,
    settings: Settings,
    points: np.ndarray,
    y: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Split the errors at `points` into function and noise, and add the first to the spread."""
    errors = y - predict_members(state, basis, points).mean(axis=1)
    scale = float(np.sqrt(np.mean(errors**2))) or 1.0
    prior = fit_prior(basis, points, errors / scale, None, settings.isotropic)
    modes = scale * leading_modes(basis, prior, points, state.modes.shape[1], rng)

    # Regions that were learned, and have not been visited since, keep what they know.
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.02 * (high - low) + basis.spacing / 2
    opened = ((basis.nodes >= low - margin) & (basis.nodes <= high + margin)).all(axis=1)
    opened |= state.visited == 0
    state.misfit_sums[opened] = 0.0

    # Adding random draws instead would tie the regions together by chance.
    mean, count = state.g.mean(axis=1, keepdims=True), modes.shape[1]
    both = [(state.g - mean) / np.sqrt(settings.n_members - 1), opened[:, None] * modes]
    vectors, sizes, _ = np.linalg.svd(np.hstack(both), full_matrices=False)
    state.g = mean + (vectors * sizes)[:, :count] @ white_rows(count, settings.n_members, rng)
    state.noise, state.noise_weight = (
        max(scale**2 * prior.noise, _LEAST_NOISE),
        tuning.NOISE_MEMORY[0],
    )


def allow_for_grid(state: Ensemble, basis: Basis, points: np.ndarray, y: np.ndarray) -> None:
    """Raise the noise to its likeliest value, if the members cannot follow y as their prior can."""
    predicted = predict_members(state, basis, points)
    values, vectors = np.linalg.eigh(np.cov(predicted))
    noises = state.noise * 1.5 ** np.arange(70.0)
    totals = np.maximum(values, 0.0) + noises[:, None]
    squares = ((y - predicted.mean(axis=1)) @ vectors) ** 2
    state.noise = float(noises[(squares / totals + np.log(totals)).sum(axis=1).argmin()])


def predict_members(state: Ensemble, basis: Basis, points: np.ndarray) -> np.ndarray:
    """ŷ (S, N): each member's function at `points`."""
    settings = np.empty((len(state.reach) + 1, state.eta.shape[1]))
    settings[:-1] = state.reach * np.exp(-state.eta[1:-1])
    settings[-1] = np.exp(state.eta[-1] - state.eta[0])
    return basis.predict_members(settings, state.g, points)


def forecast(state: Ensemble, method: str, drift: float, rng: np.random.Generator) -> None:
    """Move the members on by one step; `drift` is the standard deviation of the function's move."""
    draws = _centred(rng, state.eta.shape)
    if method == "liu_west":
        anomalies = state.eta - state.eta.mean(axis=1, keepdims=True)
        jitter = np.sqrt((1 - _SHRINKAGE**2) * anomalies.var(axis=1, ddof=1, keepdims=True))
        state.eta += (_SHRINKAGE - 1) * anomalies + jitter * draws
    else:
        state.eta += tuning.WALK * state.eta_spread * draws
    if drift:
        prior_sd = np.sqrt((state.modes**2).sum() / len(state.modes))
        state.g += state.modes @ (
            drift / prior_sd * _centred(rng, (state.modes.shape[1], draws.shape[1]))
        )


def analyse(
    state: Ensemble,
    basis: Basis,
    method: str,
    points: np.ndarray,
    y: np.ndarray,
    perturbations: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Update η and g by the paper's equations; return the innovations, as `analysis.plan` does."""
    plan = analysis.plan(predict_members(state, basis, points), y, state.noise, perturbations)
    innovations = plan[2:]
    analysis.move_rows(state.eta, *plan[:2])
    # The update is linear, so a wild observation could otherwise throw η anywhere.
    limit = tuning.REACH * state.eta_spread
    np.minimum(
        np.maximum(state.eta, state.eta_start - limit), state.eta_start + limit, out=state.eta
    )
    if method != "joint":
        plan = analysis.plan(predict_members(state, basis, points), y, state.noise, perturbations)
    analysis.move(state.g, *plan[:2])
    return innovations


def assimilate(
    state: Ensemble,
    basis: Basis,
    settings: Settings,
    points: np.ndarray,
    y: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Learn from a batch of any size, a chunk at a time."""
    for start in range(0, len(y), tuning.CHUNK):
        here, values = points[start : start + tuning.CHUNK], y[start : start + tuning.CHUNK]
        perturbations = np.empty((0, settings.n_members))
        if settings.analysis == "perturbed":
            perturbations = np.sqrt(state.noise) * _centred(rng, (len(values), settings.n_members))
        surprise, sd = analyse(state, basis, settings.method, here, values, perturbations)
        if settings.noise_variance is None:
            _learn_noise(state, surprise, sd)
        if state.eta_spread.any():  # a model that is wholly fixed is taken at its word
            nodes = basis.nearest(here)
            state.visited[nodes] = 1
            found = misfit.count(state.misfit_sums, nodes, here - basis.nodes[nodes], surprise, sd)
            _widen(state, basis, *found, rng)


def _learn_noise(state: Ensemble, surprise: np.ndarray, sd: np.ndarray) -> None:
    """One step of Fisher scoring on the innovations' likelihood."""
    share = state.noise / sd**2
    information = float(share @ share)
    step = float(share @ (surprise**2 - 1)) / (state.noise_weight + information)
    state.noise = max(state.noise * max(1 + step, 0.25), _LEAST_NOISE)
    # Counting half lets early innovations, made under a poor estimate, fade.
    state.noise_weight = min(state.noise_weight + information / 2, tuning.NOISE_MEMORY[1])


def _widen(
    state: Ensemble, basis: Basis, nodes: np.ndarray, errors: np.ndarray, rng: np.random.Generator
) -> None:
    """Take a random step in g around each of `nodes`, as large as the error found there."""
    if not len(nodes):
        return
    bumps = basis.correlation(basis.nodes, basis.nodes[nodes], basis.spacing)
    state.g += (bumps * errors) @ _centred(rng, (len(nodes), state.g.shape[1]))


def _centred(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Standard normal draws that leave the ensemble's mean where it is."""
    draws = rng.standard_normal(shape)
    return draws - draws.sum(axis=1, keepdims=True) / shape[1]

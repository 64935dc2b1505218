"""The members, and one step of each of the paper's filters, in standardised units."""

from dataclasses import dataclass

import numpy as np

from gpenkf_nb.filters.paper import tuning
from gpenkf_nb.filters.paper.basis import Basis
from gpenkf_nb.filters.paper.kernels import analysis

_SHRINKAGE = (3 * tuning.DISCOUNT - 1) / (2 * tuning.DISCOUNT)  # a


@dataclass
class Ensemble:
    """Members are columns, so that a node's members lie side by side."""

    g: np.ndarray  # (K, N)
    eta: np.ndarray  # (D + 2, N): log v, log ℓ for each axis and log σ², of the interpolation
    eta_start: np.ndarray  # (D + 2, 1)
    eta_spread: np.ndarray  # (D + 2, 1); zero for what is fixed


def room(basis: Basis, n_members: int) -> int:
    """How many modes of g the members can hold, beside those of η."""
    return max(n_members - 3 - len(basis.low), n_members // 2)


def draw(
    basis: Basis, moments: np.ndarray, n_members: int, fixed: bool, rng: np.random.Generator
) -> Ensemble:
    """Members with exactly the `moments` of g: its mean, then a square root of its covariance."""
    start = np.log([1.0, *basis.lengths, tuning.NUGGET])[:, None]
    spread = np.repeat(tuning.SPREADS, [1, len(basis.lengths), 1])[:, None] * (not fixed)
    white = white_rows(len(start) + moments.shape[1] - 1, n_members, rng)
    g = moments[:, :1] + moments[:, 1:] @ white[len(start) :]
    return Ensemble(g, start + spread * white[: len(start)], start, spread)


def white_rows(count: int, n_members: int, rng: np.random.Generator) -> np.ndarray:
    """(count, N) draws with exactly zero mean and, if count < N, exactly unit covariance."""
    draws = centred(rng, (count, n_members)).T
    if count < n_members:
        draws = np.linalg.qr(draws)[0]
    return np.ascontiguousarray(draws.T / draws.std(axis=0, ddof=1)[:, None])


def predict_members(state: Ensemble, basis: Basis, points: np.ndarray) -> np.ndarray:
    """ŷ (S, N): each member's function at `points`."""
    settings = np.exp(np.vstack([-state.eta[1:-1], state.eta[-1] - state.eta[0]]))
    return basis.predict_members(settings, state.g, points)


def liu_west(eta: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """A step of η (L, N) that keeps its mean and variance, given standard normal `draws`."""
    jitter = np.sqrt((1 - _SHRINKAGE**2) * eta.var(axis=1, ddof=1, keepdims=True))
    return _SHRINKAGE * eta + (1 - _SHRINKAGE) * eta.mean(axis=1, keepdims=True) + jitter * draws


def forecast(state: Ensemble, method: str, rng: np.random.Generator) -> None:
    draws = centred(rng, state.eta.shape)
    if method == "liu_west":
        state.eta = liu_west(state.eta, draws)
    else:
        state.eta += tuning.WALK * state.eta_spread * draws


def analyse(
    state: Ensemble,
    basis: Basis,
    method: str,
    points: np.ndarray,
    y: np.ndarray,
    sd: np.ndarray,
    perturbations: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Update η and g by the paper's equations, for noise of standard deviations `sd` (S,).

    `perturbations`, and the innovations that are returned, are `analysis.plan`'s, in units of `sd`.
    """

    def new_plan() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        predicted = predict_members(state, basis, points) / sd[:, None]
        return analysis.plan(predicted, y / sd, 1.0, perturbations)

    plan = new_plan()
    innovations = plan[2:]
    analysis.move_rows(state.eta, *plan[:2])
    # The update is linear, so a wild observation could otherwise throw η anywhere.
    limit = tuning.REACH * state.eta_spread
    state.eta.clip(state.eta_start - limit, state.eta_start + limit, out=state.eta)
    if method != "joint":
        plan = new_plan()
    analysis.move(state.g, *plan[:2])
    return innovations


def centred(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Standard normal draws that leave the ensemble's mean where it is."""
    draws = rng.standard_normal(shape)
    return draws - draws.sum(axis=1, keepdims=True) / shape[1]

"""Choosing the prior from the first observations, and drawing the first ensemble from it.

The prior is the kernel at a ladder of lengthscales, each half the last, down to what the grid can
hold. The finer rungs leave room for detail that the first observations were too few to show.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from gpenkf_nb.filters.paper import tuning
from gpenkf_nb.filters.paper.basis import Basis

_LOG_RATIOS = np.arange(-20.0, 4.0, 0.25)  # of noise to signal variance


@dataclass(frozen=True)
class Prior:
    """Σ variances[c]·correlation(lengths[c]) + level, with `noise` on each observation."""

    lengths: np.ndarray  # (C, D), longest first
    variances: np.ndarray
    level: float
    noise: float


def fit_prior(
    basis: Basis, points: np.ndarray, y: np.ndarray, lengths: np.ndarray | None, isotropic: bool
) -> Prior:
    """The likeliest prior for standardised `y`. Given `lengths` are its only rung."""
    aspect = basis.width.max() / basis.width if isotropic else np.ones_like(basis.width)
    if len(y) < tuning.TOO_FEW_TO_FIT or not y.any():
        ladder = _ladder(basis, aspect / 4) if lengths is None else lengths[None]
        return Prior(ladder, tuning.ROUGH ** np.arange(len(ladder)), 1.0, 0.1)
    extent = np.clip(np.ptp(points, axis=0), basis.spacing, 1.0)
    if lengths is not None:
        best = _fit_variances(basis, points, y, lengths[None], 1.0)[1]
    else:
        best = _search(basis, points, y, aspect, extent, isotropic)
    # Where a stream starts in one corner, the rest may hold a much wider range.
    widen = max(1.0, 0.5 / extent.min()) ** 2
    floor = (widen - 1.0) * tuning.ROUGH ** np.arange(len(best.lengths))
    variances = np.maximum(best.variances * widen, floor)
    return Prior(best.lengths, variances, best.level * widen, best.noise)


def _ladder(basis: Basis, top: np.ndarray) -> np.ndarray:
    finest = tuning.FINEST * basis.spacing
    rungs = 1 + max(0, round(np.log2(top / finest).max()))
    return np.maximum(top / 2.0 ** np.arange(rungs)[:, None], finest)


def _search(
    basis: Basis,
    points: np.ndarray,
    y: np.ndarray,
    aspect: np.ndarray,
    extent: np.ndarray,
    isotropic: bool,
) -> Prior:
    def attempt(top: np.ndarray, decay: float) -> tuple[float, Prior, float]:
        return *_fit_variances(basis, points, y, _ladder(basis, top), decay), decay

    longest = 2.0 ** np.round(np.log2(extent.max() * np.sqrt(len(extent))))
    smooth = tuning.SMOOTH_LINE if len(extent) == 1 else tuning.SMOOTH_SURFACE
    tops = [longest * aspect / 2**halvings for halvings in range(tuning.TOPS)]
    best = min(
        itertools.starmap(attempt, itertools.product(tops, (tuning.ROUGH, smooth))),
        key=lambda fit: fit[0],
    )
    for axis, factor in itertools.product(range(len(extent)), (2.0, 0.5)):
        while len(extent) > 1 and not isotropic:
            top = best[1].lengths[0].copy()
            top[axis] *= factor
            if (
                top[axis] > 4 * longest
                or (trial := attempt(top, best[2]))[0] > best[0] - tuning.EVIDENCE
            ):
                break
            best = trial
    return best[1]


def _fit_variances(
    basis: Basis, points: np.ndarray, y: np.ndarray, ladder: np.ndarray, decay: float
) -> tuple[float, Prior]:
    """The signal and noise variances of least cost (minus log posterior) for one ladder."""
    shares = decay ** np.arange(len(ladder))
    gram = 1.0 + sum(
        share * basis.correlation(points, points, rung)
        for share, rung in zip(shares, ladder, strict=True)
    )
    values, vectors = np.linalg.eigh(gram)
    totals = np.maximum(values, 0.0) + np.exp(_LOG_RATIOS)[:, None]
    signal = np.maximum(((y @ vectors) ** 2 / totals).mean(axis=1), 1e-6)
    cost = 0.5 * (len(y) * np.log(signal) + np.log(totals).sum(axis=1))
    cost += 0.5 * ((_LOG_RATIOS + 3.0) / 4.0) ** 2  # few points cannot prove the noise to be tiny
    best = cost.argmin()
    noise = signal[best] * np.exp(_LOG_RATIOS[best])
    return cost[best], Prior(ladder, signal[best] * shares, signal[best], noise)


def leading_modes(
    basis: Basis, prior: Prior, points: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The (K, count) matrix M for which M·Mᵀ is nearest to the prior covariance of the nodes.

    Nearness counts for more where `points` crowd, so that few members go on empty regions.
    """
    size = len(basis.nodes)
    crowd = np.bincount(basis.nearest(points), minlength=size)[:, None].astype(float)
    crowd = basis.smooth(crowd, 3.0 * basis.spacing)
    weights = np.sqrt(0.2 + crowd / max(crowd.mean(), 1e-9))

    def covariance_times(values: np.ndarray) -> np.ndarray:
        values = weights * values
        rungs = zip(prior.variances, prior.lengths, strict=True)
        total = sum(variance * basis.smooth(values, lengths) for variance, lengths in rungs)
        return weights * (total + prior.level * values.sum(axis=0))

    if size <= 2 * count:
        space = np.eye(size)
    else:  # subspace iteration, which never forms the K×K covariance
        space = rng.standard_normal((size, count + count // 4))
        for _ in range(2):
            space = scipy.linalg.qr(covariance_times(space), mode="economic")[0]
    values, vectors = np.linalg.eigh(space.T @ covariance_times(space))
    return space @ (vectors[:, -count:] * np.sqrt(np.maximum(values[-count:], 0.0))) / weights


def white_rows(count: int, n_members: int, rng: np.random.Generator) -> np.ndarray:
    """(count, N) draws with exactly zero mean and, if count < N, exactly unit covariance."""
    draws = rng.standard_normal((n_members, count))
    draws -= draws.mean(axis=0)
    if count < n_members:
        draws = np.linalg.qr(draws)[0]
    return np.ascontiguousarray(draws.T / draws.std(axis=0, ddof=1)[:, None])

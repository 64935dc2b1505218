"""Learning the variances, the fades of offsets and the anisotropy.

A sample of observations is predicted from a few neighbours each, and Fisher scoring moves the
parameters to where those predictions are likeliest.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.common.lanes import LANES
from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.batch import Batch
from gpenkf_nb.filters.local.hyperparameters import Centring, Hyperparameters
from gpenkf_nb.filters.local.kernels import conditionals
from gpenkf_nb.filters.local.kernels.conditionals import KEYS, N_WARPS, NUGGET, TIME
from gpenkf_nb.filters.local.neighbourhoods import NOBODY, Runs, choose_groups
from gpenkf_nb.filters.local.tails import blunder_limit

_GUESSING_ROWS = 8192
_MOST_STEPS = 30
_FLOOR = 1e-9  # of the targets' variance: keeps the neighbours' covariance invertible
_DROWNED = 1e8  # an ignored point's noise, over the targets' variance
_CONVERGED = 1.0  # twice the gain in log likelihood below which no further step is taken
# Slants of up to 20 to 1. The ladder may rise by a rung, but falling costs memory.
_WARP_LIMITS = np.array([[-1.5, -1.5, -np.log(4)], [1.5, 1.5, np.log(2)]])
_WARP_STEP, _LONGEST_FALL, _LONGEST_RISE = 0.4, 2.0, 30.0


class Freedom(NamedTuple):
    """What may be learned: a mask over the variances, and one over the warps.

    `span` is the time that the stream has lasted. With `updating`, the last values are the prior.
    """

    variances: np.ndarray
    warps: np.ndarray
    span: float
    updating: bool


def first_guess(batch: Batch) -> Centring:
    """The level, spread and effects that `batch` suggests, gross outliers aside."""
    columns = np.ascontiguousarray(batch.covariates.T)  # NumPy is slow to sum down a narrow table
    origin = columns.mean(axis=1)
    # By its deviation alone, a rare category would get a huge prior.
    unit = np.maximum(columns.std(axis=1), np.ptp(columns, axis=1) / 8)
    unit = np.where(unit > 1e-12 * np.abs(origin), unit, np.maximum(np.abs(origin), 1.0))
    sample = batch.sample(_GUESSING_ROWS) if np.ptp(batch.values[::8]) else batch
    values = sample.values
    deviations = np.abs(values - np.median(values))
    ordinary = ~_gross(deviations)
    level, spread = values[ordinary].mean(), values[ordinary].var()
    if not deviations.any():
        # Nothing gives a scale but the value itself, and how often it has been repeated.
        level, spread = values[0], (max(abs(values[0]), 1.0) / batch.weights.sum()) ** 2
    design = (sample.covariates - origin) / unit * ordinary[:, None]
    effects = np.linalg.solve(design.T @ design + np.eye(len(unit)), design.T @ (values - level))
    return Centring(level, spread or values.var(), origin, unit, effects)


def vague_variances(spread: float, n_keys: int, n_scales: int) -> np.ndarray:
    noise = 0.25 * spread
    offsets = np.full(n_keys, tuning.UNREPEATED_SHARE * noise)
    return np.concatenate([[noise], offsets, np.full(n_scales, 0.75 * spread / n_scales)])


def learn(
    start: Hyperparameters, freedom: Freedom, centring: Centring, batch: Batch, n_old: int = 0
) -> tuple[Hyperparameters, np.ndarray]:
    """Learn from the rows of `batch` after the first `n_old`, which serve as neighbours.

    Also returns the effects that fit best, in the units of `centring`.
    """
    effects = centring.effects
    if not freedom.variances.any() or batch.size < 3 or np.ptp(batch.values) == 0:
        return start, effects
    # Student's t finds the variances' ratios, and their common factor is found apart.
    all_free = freedom.variances[start.variances > 0].all()
    sample = _Sample(
        batch, n_old, start, centring, 1 / tuning.LEARNING_DEGREES if all_free else 0.0
    )
    n_variances, n_keys = len(start.variances), len(start.offsets)
    # Offsets with too few repeats stay a small share of the noise, whatever that turns out to be.
    tied = 1 + np.flatnonzero(freedom.variances[1 : 1 + n_keys] & ~sample.repeated)
    fading = sample.repeated & (freedom.span > 0) & (start.offsets > 0)
    usual_fade = 0.1 / (freedom.span or 1.0)
    fades = np.where(start.fades > 0, start.fades, usual_fade)
    # Where the ladder stands is arbitrary, so it is always free. A slant needs evidence.
    slanted = np.array([start.warp[:2].any()] * 2 + [True])
    free = np.concatenate([freedom.variances, fading, freedom.warps & slanted])
    free[tied] = False

    with np.errstate(divide="ignore"):
        theta = np.concatenate([np.log(start.variances), np.log(fades), start.warp])
    centre, widths = _prior(theta, start, freedom, centring.spread * sample.weight, usual_fade)
    floor = np.log(_FLOOR * centring.spread)

    def unpack() -> Hyperparameters:
        variances, fades, warp = np.split(theta, [n_variances, n_variances + n_keys])
        variances = np.where(freedom.variances, np.exp(variances), start.variances)
        variances[tied] = tuning.UNREPEATED_SHARE * variances[0] / batch.weights.mean()
        moved = replace(start, fades=np.where(fading, np.exp(fades), 0.0), warp=warp.copy())
        return moved.with_variances(variances)

    best, reach = (np.inf, theta.copy(), effects), 1.0
    for _ in range(_MOST_STEPS):
        fit = sample.score(unpack(), best[2], tied)
        pull = np.where(free, theta - centre, 0) / widths
        if fit.misfit + pull @ pull < best[0]:
            best, reach = (fit.misfit + pull @ pull, theta.copy(), fit.effects), min(2 * reach, 1)
            score, information = fit.score - pull / widths, fit.information + np.diag(widths**-2)
            step, gain = _step(score, information, free)
            if gain < tuning.WARP_EVIDENCE and (freedom.warps & ~free[-N_WARPS:]).any():
                wider = np.concatenate([free[:-N_WARPS], freedom.warps])
                bolder, more = _step(score, information, wider)
                if more - gain > tuning.WARP_EVIDENCE:
                    step, gain, free = bolder, more, wider
            scale = fit.scale
        else:
            reach /= 3
        theta[:] = best[1]
        if gain * reach < _CONVERGED:
            break
        # The likelihood is steep below its peak, where a step in the logarithm would overshoot.
        logs = step[:-N_WARPS].clip(-_LONGEST_FALL, _LONGEST_RISE)
        theta[:-N_WARPS] += reach * np.where(logs > 0, np.log1p(logs.clip(0)), logs)
        theta[:n_variances] = np.maximum(theta[:n_variances], floor)
        warp = theta[-N_WARPS:] + reach * step[-N_WARPS:].clip(-_WARP_STEP, _WARP_STEP)
        theta[-N_WARPS:] = warp.clip(*_WARP_LIMITS)
    theta[:] = best[1]
    learned = unpack()
    return learned.with_variances(learned.variances * scale), best[2]


def _prior(
    theta: np.ndarray, start: Hyperparameters, freedom: Freedom, spread: float, fade: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and deviation of each parameter before the sample."""
    n_keys = len(start.offsets)
    vague = np.log(vague_variances(spread, n_keys, len(start.scales)))
    centre = np.concatenate([vague, np.full(n_keys, np.log(fade)), np.zeros(N_WARPS)])
    widths = [tuning.LOG_VARIANCE_SD] * len(vague) + [tuning.FADE_SD] * n_keys
    if freedom.updating:
        deviations = np.full(len(theta), tuning.UPDATE_SD)
        unlearned = start.offsets <= 1.5 * tuning.UNREPEATED_SHARE * start.noise
        deviations[1 : 1 + n_keys][unlearned] = tuning.LOG_VARIANCE_SD
        return theta.copy(), deviations
    return centre, np.array(widths + [tuning.WARP_SD] * N_WARPS)


def _step(score: np.ndarray, information: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, float]:
    step = np.zeros(len(score))
    step[free] = np.linalg.solve(information[np.ix_(free, free)], score[free])
    return step, float(step[free] @ score[free])


class _Fit(NamedTuple):
    """−2 log likelihood, the log likelihood's gradient and information, and better effects.

    `scale` is the factor on all variances that the errors ask for.
    """

    misfit: float
    score: np.ndarray
    information: np.ndarray
    effects: np.ndarray
    scale: float


class _Sample:
    """Targets with their neighbours, laid out for `kernels.conditionals`."""

    def __init__(
        self, batch: Batch, n_old: int, start: Hyperparameters, centring: Centring, heaviness: float
    ) -> None:
        self.heaviness = heaviness
        shuffled = np.argsort(batch.draws)
        runs = [Runs(keys, shuffled) for keys in start.nested(batch.keys).T]
        self.repeated = np.array([run.n_repeats >= tuning.FEWEST_REPEATS for run in runs])
        self.spread, self.weight = centring.spread, 1 / np.mean(1 / batch.weights)
        groups = choose_groups(batch, batch.points @ start.matrix, runs, n_old)

        standard = centring.standard(batch.covariates)
        columns = np.vstack([batch.values - centring.level, standard.T])
        absent = groups == NOBODY
        residuals = np.where(absent, np.inf, (columns[0] - standard @ centring.effects)[groups])
        middles = np.sort(residuals, axis=1)[np.arange(len(groups)), (~absent).sum(axis=1) // 2]
        deviations = np.abs(residuals - middles[:, None]) * np.sqrt(batch.weights[groups])
        absent[~absent] = _gross(deviations[~absent])
        self.used = np.flatnonzero(~absent[:, -1] & ~absent[:, :-1].all(axis=1))

        rows, self.absent = _in_lanes(groups), _in_lanes(absent)
        self.columns = columns.take(rows, axis=1) * ~self.absent
        self.facts = np.empty((*rows.shape[:2], KEYS + len(runs), LANES))
        self.facts[:, :, TIME], self.nuggets = batch.times[rows], 1 / batch.weights[rows]
        for column, run in enumerate(runs):
            self.facts[:, :, KEYS + column] = run.run[rows]
        # Positions are from the target, so that a warp costs no digits.
        self.offsets = batch.points.T.take(rows, axis=1)
        self.offsets -= self.offsets[:, :, -1:].copy()

    def score(self, learned: Hyperparameters, effects: np.ndarray, tied: np.ndarray) -> _Fit:
        variances, matrix = learned.variances, learned.matrix
        variances[0] = max(variances[0], _FLOOR * variances.sum())
        for axis in range(2):
            self.facts[:, :, axis] = (
                self.offsets[0] * matrix[0, axis] + self.offsets[1] * matrix[1, axis]
            )
        drowned = _DROWNED * max(self.spread, variances.sum()) / variances[0]
        self.facts[:, :, NUGGET] = np.where(self.absent, drowned, self.nuggets)
        count = len(variances) + len(learned.fades) + N_WARPS
        values = self.columns[0] - np.tensordot(effects, self.columns[1:], 1)
        weights, terms = np.empty_like(values), np.empty((len(values), 2 * count, LANES))
        prior = variances, self.spread, learned.fades, learned.lengthscales
        facts = self.facts.reshape(len(values), -1, LANES)
        conditionals.krige(facts, values, *prior, weights, terms)

        slopes = terms.transpose(1, 0, 2).reshape(2, count, -1)[..., self.used]
        slopes[:, 0] += slopes[:, tied].sum(axis=1)
        whitened = np.einsum("cbil,bil->cbl", self.columns, weights).reshape(len(effects) + 1, -1)
        design = whitened[1:, self.used]
        errors = whitened[0, self.used] - effects @ design
        (widen, shift), h, squares = slopes, self.heaviness, errors**2
        # The t is narrowed so that, on Gaussian errors, it asks for about their own variance.
        width = 1 - 1.2 * h
        trust = (1 + h) / (width + h * squares)
        fit = (1 + 1 / h) * np.log1p(h * squares / width) if h else squares
        misfit = fit.sum() - 2 * np.log(weights[:, -1].ravel()[self.used]).sum()
        score = widen @ (trust * squares - 1) / 2 - shift @ (trust * errors)
        information = (widen @ widen.T / 2 + shift @ shift.T * (1 + h) / width) / (1 + 3 * h)
        gram = design * trust @ design.T + np.eye(len(effects)) / self.spread
        effects = effects + np.linalg.solve(gram, design @ (trust * errors))
        scale = np.minimum(squares, tuning.LARGEST_SQUARE).mean() if h and len(squares) else 1.0
        return _Fit(misfit, score, information, effects, scale)


def _gross(deviations: np.ndarray) -> np.ndarray:
    """Which absolute `deviations` stand apart from the rest."""
    sizes = np.sort(deviations)
    deviation = 1.4826 * sizes[len(sizes) // 2]  # were most of them Gaussian
    if not deviation:
        return np.zeros(len(sizes), bool)
    return deviations > deviation * blunder_limit(sizes / deviation, np.ones(len(sizes)))


def _in_lanes(array: np.ndarray) -> np.ndarray:
    """(G, ...) as (blocks, ..., LANES), repeating rows to fill the last block."""
    rows = np.arange(-(-len(array) // LANES) * LANES).reshape(-1, LANES) % len(array)
    return np.ascontiguousarray(np.moveaxis(array[rows], 1, -1))

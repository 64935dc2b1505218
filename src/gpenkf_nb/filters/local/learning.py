"""Learning the variances from the stream.

A sample of new observations is predicted from a few neighbours each, near ones and ever sparser
ones, and the variances move to where those predictions are likeliest. The Gaussian belief about
their logarithms that results is the prior for the next sample.
"""

from dataclasses import dataclass

import numpy as np

from gpenkf_nb.filters.local.batch import Batch
from gpenkf_nb.filters.local.kernels.conditionals import LANES, correlate, krige
from gpenkf_nb.filters.local.neighbourhood import Neighbourhood, borne_out
from gpenkf_nb.filters.local.surface import FIRST_SCALE, NOISE, SITE, Prior

_NEIGHBOURS = 12
_NEAR_TARGETS = 2048
_SPARSE_TARGETS = 256
_THINNING = 4
_GUESSING_ROWS = 8192
_MOST_STEPS = 30
_GROSS = 6.0  # robust standard deviations past which a value is left out
_MEMORY = 0.9  # the share of information kept from one sample to the next
_FLOOR = 1e-9  # of the targets' variance: keeps the neighbours' covariance invertible
_CONVERGED = 1.0  # twice the gain in log likelihood below which no further step is taken
_GRID_ERROR = 0.003  # the share of a scale's variance that falls between its nodes


def first_guess(batch: Batch) -> Prior:
    """The level, spread and effects that `batch` suggests, gross outliers aside."""
    _, values, covariates, _ = batch.sample(_GUESSING_ROWS)
    origin, unit = covariates.mean(axis=0), covariates.std(axis=0)
    unit = np.where(unit > 1e-12 * np.abs(origin), unit, np.maximum(np.abs(origin), 1.0))
    deviations = np.abs(values - np.median(values))
    ordinary = deviations <= _GROSS * _robust_sd(deviations)
    level, spread = values[ordinary].mean(), values[ordinary].var()
    if not deviations.any():
        # Nothing gives a scale but the value itself, and how often it has been repeated.
        level, spread = values[0], (max(abs(values[0]), 1.0) / len(values)) ** 2
    design = (covariates - origin) / unit * ordinary[:, None]
    gram = design.T @ design + np.eye(len(unit))
    return Prior(level, spread, origin, unit, np.linalg.solve(gram, design.T @ (values - level)))


def _robust_sd(deviations: np.ndarray) -> float:
    """The standard deviation that absolute `deviations` imply, if most are Gaussian."""
    typical = np.median(deviations)
    return float(1.4826 * typical) if typical > 0 else np.inf


@dataclass
class Belief:
    """The variances, in `surface`'s order, and the precision of the logarithms of the free ones."""

    variances: np.ndarray
    precision: np.ndarray
    free: np.ndarray

    @classmethod
    def vague(cls, spread: float, given: np.ndarray) -> "Belief":
        """Shares of `spread` for the variances that are NaN in `given`."""
        free = np.isnan(given)
        variances = np.full(len(given), 0.75 * spread / (len(given) - FIRST_SCALE))
        variances[NOISE] = 0.25 * spread if free[NOISE] else given[NOISE]
        # Until places repeat, offsets cannot be told from noise. So their prior is a small
        # share of the noise, whatever that turns out to be.
        variances[SITE] = 0.05 * variances[NOISE]
        contrasts = np.eye(len(given)) / 3
        contrasts[SITE, NOISE] = -1 / 3
        contrasts = contrasts[np.ix_(free, free)]
        return cls(np.where(free, variances, given), contrasts.T @ contrasts, free)

    def faded(self, spread: float) -> "Belief":
        """This belief with a share of its evidence given back to the prior."""
        free = self.free
        vague = Belief.vague(spread, np.where(free, np.nan, self.variances))
        precision = _MEMORY * self.precision + (1 - _MEMORY) * vague.precision
        pull = (
            (1 - _MEMORY) * vague.precision @ np.log(vague.variances[free] / self.variances[free])
        )
        variances = self.variances.copy()
        variances[free] *= np.exp(np.linalg.solve(precision, pull))
        return Belief(variances, precision, free)

    def for_filter(self) -> np.ndarray:
        """The variances, with each scale free to mend the grid error of the next coarser."""
        variances = self.variances.copy()
        for index in range(len(variances) - 2, FIRST_SCALE - 1, -1):
            if self.free[index]:
                variances[index] = max(variances[index], _GRID_ERROR * variances[index + 1])
        return variances


def learn(
    belief: Belief, prior: Prior, nearby: Neighbourhood, n_old: int, lengthscales: np.ndarray
) -> tuple[Belief, np.ndarray]:
    """Update `belief` with the rows of `nearby` after the first `n_old`, which are neighbours.

    Also returns the effects that fit best, in the units of `prior`.
    """
    free, effects, batch = belief.free, prior.effects, nearby.batch
    if not free.any() or batch.size < 3 or np.ptp(batch.values) == 0:
        return belief, effects
    sample = _Sample(nearby, n_old, prior, lengthscales)
    variances = belief.variances.copy()
    for _ in range(_MOST_STEPS):
        score, information, effects = sample.score(variances, effects)
        score = score[free] - belief.precision @ np.log(variances[free] / belief.variances[free])
        precision = belief.precision + information[np.ix_(free, free)]
        step = np.linalg.solve(precision, score)
        # The likelihood is steep below its peak, where a step in the logarithm would overshoot.
        variances[free] *= np.where(step > 0, 1 + step, np.exp(step.clip(-2, 0))).clip(max=30)
        variances[free] = np.maximum(variances[free], _FLOOR * prior.spread)
        if step @ score < _CONVERGED:
            break
    return Belief(variances, precision, free), effects


class _Sample:
    """Targets with their neighbours, laid out for `kernels.conditionals`."""

    def __init__(
        self, nearby: Neighbourhood, n_old: int, prior: Prior, lengthscales: np.ndarray
    ) -> None:
        groups = _choose_groups(nearby, n_old)
        self.spread = prior.spread
        rows = nearby.batch.take(np.concatenate(groups).ravel())
        size = groups[0].shape[1]
        gross = np.concatenate([_gross(nearby, group, prior) for group in groups])
        self.used = np.flatnonzero(~gross[:, -1])
        self.gross = _in_lanes(gross)
        design = (rows.covariates - prior.origin) / prior.unit
        table = np.column_stack([rows.values - prior.level, design])
        self.columns = _in_lanes(table.reshape(*gross.shape, -1))
        self.shapes = correlate(_in_lanes(rows.points.reshape(-1, size, 2)), lengthscales)

    def score(
        self, variances: np.ndarray, effects: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gradient of the log likelihood by the log variances, its information, and better
        effects."""
        noise = max(variances[NOISE], _FLOOR * variances.sum())
        parts = np.array([noise, *variances[SITE:], self.spread])
        terms = krige(self.shapes, parts, self.columns, self.gross, effects)
        terms = terms.reshape(-1, terms.shape[2])[self.used]
        widen, shift, whitened = np.split(terms, [len(variances), 2 * len(variances)], axis=1)
        errors, design = whitened[:, 0], whitened[:, 1:]
        score = (errors**2 - 1) @ widen / 2 - errors @ shift
        information = widen.T @ widen / 2 + shift.T @ shift
        gram = design.T @ design + np.eye(len(effects)) / self.spread
        return score, information, effects + np.linalg.solve(gram, errors @ design)


def _choose_groups(nearby: Neighbourhood, n_old: int) -> list[np.ndarray]:
    """For each degree of thinning, rows of indices: a target's neighbours, then the target."""
    points, draws = nearby.batch.points, nearby.batch.draws
    # Targets come from the high draws, and thinned neighbours from the low.
    enough = 1 - 2 * _NEAR_TARGETS / (len(draws) - n_old)
    targets = n_old + np.flatnonzero(draws[n_old:] > enough)
    targets = targets[np.argsort(draws[targets])]
    size = min(_NEIGHBOURS + 1, len(draws))
    groups: list[np.ndarray] = []
    among, threshold, taken = nearby.everyone, 1.0, 0
    while len(among) >= size:
        wanted = min(_SPARSE_TARGETS if groups else _NEAR_TARGETS, len(targets), 2 * len(among))
        chosen = targets.take(np.arange(taken, taken + wanted), mode="wrap")
        found = nearby.near(points.take(chosen, axis=0), among, size)
        # The farthest neighbour takes the target's place if it was found, or else is dropped.
        found = np.where(found == chosen[:, None], found[:, -1:], found)
        found[:, -1] = chosen
        groups.append(found)
        threshold, taken = threshold / _THINNING, taken + wanted
        among = among[draws.take(among) < threshold]
    return groups


def _gross(nearby: Neighbourhood, groups: np.ndarray, prior: Prior) -> np.ndarray:
    """Which members of `groups` are far from their group's median, with no witness nearby."""

    def residuals(indices: np.ndarray) -> np.ndarray:
        rows = nearby.batch.take(indices.ravel())
        return (rows.values - rows.covariates @ (prior.effects / prior.unit)).reshape(indices.shape)

    values = residuals(groups)
    medians = np.sort(values, axis=1)[:, groups.shape[1] // 2]
    deviations = values - medians[:, None]
    gross = np.abs(deviations) > _GROSS * _robust_sd(np.abs(deviations))
    if gross.any():
        group = np.nonzero(gross)[0]
        witnesses, elsewhere = nearby.witnesses(nearby.batch.points[groups[gross]])
        theirs = residuals(witnesses) - medians[group, None]
        gross[gross] = ~borne_out(deviations[gross], theirs, elsewhere)
    return gross


def _in_lanes(array: np.ndarray) -> np.ndarray:
    """(G, ...) as (blocks, ..., LANES), repeating rows to fill the last block."""
    rows = np.arange(-(-len(array) // LANES) * LANES).reshape(-1, LANES) % len(array)
    return np.ascontiguousarray(np.moveaxis(array[rows], 1, -1))

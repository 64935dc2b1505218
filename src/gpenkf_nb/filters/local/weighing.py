"""Giving each row its doubt, by the observation model, from its error against other rows."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.kernels.covariance import KEYS, NOBODY, NOISE, SIZE, TIME, X, Y
from gpenkf_nb.filters.local.likelihoods.tails import Tails, are_witnessed, drowning
from gpenkf_nb.filters.local.neighbours import Kriged, krige
from gpenkf_nb.filters.local.prior import Prior
from gpenkf_nb.filters.local.rows import Rows, by_place
from gpenkf_nb.filters.local.search import Index, Metric
from gpenkf_nb.filters.local.terms.term import Stage, Term

if TYPE_CHECKING:
    from gpenkf_nb.filters.local.filter import Filter

_MOST_LEVERAGE = 0.9  # the wide terms' variances are approximate, and may claim more than all


class Errors(NamedTuple):
    """Of rows predicted from others. The `variances` include their noise, but not their doubt."""

    kriged: Kriged
    errors: np.ndarray
    variances: np.ndarray

    def sample(self, prior: Prior) -> np.ndarray:
        """As `Tails` keeps it."""
        return np.vstack([self.errors / np.sqrt(self.variances), context(prior, self.kriged)])


def context(prior: Prior, kriged: Kriged) -> np.ndarray:
    local = kriged.variance + prior.noise * kriged.asked[:, SIZE] ** 2
    main = kriged.asked[:, prior.columns["covariates"]].T
    return np.vstack([kriged.misfit, kriged.counts, local, main])


def weigh(model: "Filter", rows: Rows, own: Rows, seen: Errors) -> tuple[np.ndarray, np.ndarray]:
    """Set the doubt of the `own` rows, a view of `rows`, and the values of any that are counts.

    Returns which of them stand apart, and which of those are set aside.
    """
    (kriged, errors, variances), data = seen, model.prior.data
    if counted := data.settings.counted:
        matched = counted.match(own.counts, own.weights, own.values - errors, variances)
        (own.values[:], own.doubt[:], errors), factor, tails = matched, np.ones(1), Tails()
    else:
        tails = model.tails if model.tails.size else Tails().with_errors(seen.sample(model.prior))
        factor = tails.local_factor(context(model.prior, kriged))
        share = model.prior.own_variance(kriged.asked, own) / variances
        if data.settings.robust and not data.is_sparse:
            own.doubt[:] = tails.doubt(errors, variances * factor, share) / factor
    own.scores[:] = (errors / np.sqrt(variances)).clip(-1e15, 1e15)
    apart = np.abs(own.scores) > tails.limit
    aside = set_aside(model, rows, own, errors, np.abs(own.scores) > tails.limit * np.sqrt(factor))
    return apart | aside, aside


def set_aside(
    model: "Filter", rows: Rows, own: Rows, errors: np.ndarray, apart: np.ndarray
) -> np.ndarray:
    """Drown those of the `own` rows that stand `apart` with no witnesses, and mark them. Rows of
    one site and time are not each other's, so that a mistyped block cannot vouch for itself."""
    prior, (low, high) = model.prior, model.prior.data.believed
    aside = apart & ((own.values < low) | (own.values > high)) & prior.data.settings.robust
    if len(suspects := np.flatnonzero(aside)):
        asked = prior.features(own.take(suspects))
        near = model.neighbours.find(rows, asked)
        others = rows.take(near.ravel())
        features = prior.features(others)
        residuals = (prior.standard(others.values) - model.mean(features)).reshape(near.shape)
        places = features[:, [KEYS, TIME]].reshape(*near.shape, 2)
        residuals[(near == NOBODY) | (places == asked[:, None, [KEYS, TIME]]).all(axis=2)] = 0.0
        rate = (model.n_outliers + len(suspects)) / rows.size
        aside[suspects] = ~are_witnessed(errors[suspects], residuals, rate)
        own.doubt[aside] = drowning(errors[aside])
    return aside


def leave_out(model: "Filter", rows: Rows, own: Rows, positions: np.ndarray) -> Errors:
    """The errors of rows that the filter has learned, at these `positions`, as if it had not."""
    asked = model.prior.features(own)
    near = model.neighbours.find(rows, asked)
    near[near == positions[:, None]] = NOBODY
    kriged = model.krige(rows, asked, near)
    errors = model.prior.standard(own.values) - model.mean(asked) - kriged.mean
    # The wide terms have moved towards the row by its leverage on them.
    wide = model.variance(kriged)
    leverage = wide / (kriged.variance + asked[:, NOISE]) * (positions != NOBODY)
    kept = 1 - np.minimum(leverage, _MOST_LEVERAGE)
    local = kriged.variance + model.prior.noise_of(asked, own)
    return Errors(kriged, errors / kept, local + wide / kept)


def leave_sensor_out(model: "Filter", rows: Rows, own: Rows, key: int) -> Errors:
    """Each row's error against near rows of other sensors, which differ in this `key`.

    The filter's wide terms have followed a faulty sensor, so here the neighbours hold every term.
    """
    prior, data = model.prior, model.prior.data
    asked, features = prior.features(own), prior.features(rows)
    across = 1 / (tuning.SPACINGS_PER_LENGTH * data.spacing)
    index = Index(Metric([X, Y, TIME], [across, across, 1 / (data.step or 1)]))
    index.add([index.metric.points(features)])
    near, turns = np.full((own.size, tuning.NEIGHBOURS), NOBODY, np.int32), by_place(own.points)
    index.fill(index.metric.points(asked), near, tuning.NEIGHBOURS, turns)
    near[rows.keys(key)[near] == own.keys(key)[:, None]] = NOBODY

    def less_effects(some: Rows, table: np.ndarray) -> np.ndarray:
        effects = table[:, prior.columns["effects"]] @ model.surface.linear[1:]
        return prior.standard(some.values) - effects

    covariance = prior.covariance([*prior.terms, Term("constant", Stage.ENSEMBLE, 1.0)])
    kriged = krige(covariance, asked, features, less_effects(rows, features), near)
    errors = less_effects(own, asked) - kriged.mean
    return Errors(kriged, errors, kriged.variance + prior.noise_of(asked, own))

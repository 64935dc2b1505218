"""Fitting a model afresh to all the rows so far: the surface and the drift, in turn."""

from dataclasses import replace

import numpy as np

from gpenkf_nb.filters.local import ladder, tuning
from gpenkf_nb.filters.local.absorbing import absorb, extra_noise
from gpenkf_nb.filters.local.batch import Batch
from gpenkf_nb.filters.local.design import Design
from gpenkf_nb.filters.local.drift import Drift
from gpenkf_nb.filters.local.hyperparameters import Centring, Hyperparameters
from gpenkf_nb.filters.local.learning import first_guess, learn, vague_variances
from gpenkf_nb.filters.local.level import Level
from gpenkf_nb.filters.local.model import Model
from gpenkf_nb.filters.local.neighbourhoods import roams
from gpenkf_nb.filters.local.offsets import Offsets
from gpenkf_nb.filters.local.pyramid import Pyramid
from gpenkf_nb.filters.local.surface import Surface


def restart(
    design: Design, rows: Batch, span: float, last: Model | None, rng: np.random.Generator
) -> tuple[Model, np.ndarray]:
    """A model of `rows`, and their latest errors. `last` is one that has seen them, if any."""
    pyramid = Pyramid.with_at_most(design.extent, ladder.n_cells(rows.size))
    drift = last.drift if last else None
    moved = drift.read(rows.places)[0] if drift else _rough_level(rows, span)
    lengthscales = design.lengthscales
    if lengthscales is None:
        lengthscales = ladder.choose(design.extent, rows)
    learned = last.surface.learned if last else None
    for _ in range(tuning.MOST_ROUNDS):
        still = rows._replace(values=rows.values - moved)
        centring = first_guess(still)
        learned = _starting_point(design, still, centring, lengthscales, learned)
        freedom = design.freedom(rows.keys.shape[1], len(lengthscales), span, updating=False)
        learned, effects = learn(learned, freedom, centring, still)
        used = design.mending(learned)
        if design.lengthscales is None:
            used = ladder.trimmed(used, rows.weights.mean(), len(lengthscales) - 1)
        surface = Surface(design.extent, design.n_members, centring._replace(effects=effects), used)
        surface.start(rng)
        surface.adopt(used, rows.keys, rng)
        model = Model.around(design.extent, surface, pyramid)
        recent = absorb(model, still, design.manner, np.empty((0, 3)), fresh=True)
        if not span:
            break
        errors, precision = _errors_of_others(model, still, design.robust)
        model.drift = Drift(pyramid, surface.centring, used.local, span)
        if drift:
            model.drift.level.rates = drift.level.rates
        drift, before = model.drift, moved
        drift.fit(rows.places, errors + moved, precision)
        moved = drift.read(rows.places)[0]
        if np.mean((moved - before) ** 2) < tuning.ROUND_TOLERANCE**2 * used.local:
            break
    return model, recent


def _starting_point(
    design: Design,
    rows: Batch,
    centring: Centring,
    lengthscales: np.ndarray,
    last: Hyperparameters | None,
) -> Hyperparameters:
    n_keys = rows.keys.shape[1]
    roaming = np.array([column > 0 and roams(rows.keys, column) for column in range(n_keys)])
    variances = vague_variances(centring.spread, n_keys, len(lengthscales))
    variances[0] /= np.mean(1 / rows.weights)
    zeros = np.zeros(n_keys)
    start = Hyperparameters(0.0, zeros, zeros, lengthscales, zeros, roaming, np.zeros(3))
    alike = last and len(last.offsets) == n_keys and np.array_equal(last.lengthscales, lengthscales)
    if last and alike and rows.size > tuning.WARM_START:
        # A variance that has fallen to nothing would take many steps to recover.
        floor = 1e-3 * np.minimum(variances, last.noise)
        start, variances = replace(last, roaming=roaming), np.maximum(last.variances, floor)
    given = design.given(n_keys, len(lengthscales))
    return start.with_variances(np.where(np.isnan(given), variances, given))


def _rough_level(rows: Batch, span: float) -> np.ndarray:
    """The level through time, before anything is known of places."""
    if not span:
        return np.zeros(rows.size)
    guess = first_guess(rows)
    errors = rows.values - guess.level - guess.standard(rows.covariates) @ guess.effects
    reach = tuning.BLUNDER * np.sqrt(guess.spread)
    ones, level = np.ones((rows.size, 1)), Level(0, guess.spread, span)
    level.record(rows.times, ones, errors.clip(-reach, reach), ones[:, 0] / guess.spread)
    level.learn(guess.spread, span)
    return level.read(rows.times, ones)[0]


def _errors_of_others(model: Model, rows: Batch, robust: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each row's error and its precision, with offsets that owe nothing to the row itself.

    The surface's own offsets have absorbed part of any drift that is still in `rows`. These are
    the mean of two sets: one from earlier rows, and one from later rows.
    """
    surface, learned = model.surface, model.surface.learned
    unnamed = rows.places._replace(keys=np.where(learned.roaming, rows.keys, np.uint64(0)))
    reading, mean, variance, factors, _ = model.read_lasting(unnamed)
    # The offsets hold the local effects as far as a site's rows are alike, so these stay in.
    left, keys = rows.values - reading.mean, learned.nested(rows.keys)
    weights = rows.weights
    sums, order = np.zeros((3, rows.size)), np.lexsort((rows.draws, rows.times))
    if robust:
        total = variance + factors * (learned.noise / weights + learned.offsets.sum())
        gross = (rows.values - mean) ** 2 > model.tails.limit**2 * total
        weights = np.where(gross, weights / tuning.DISTRUST, weights)
    for turns, direction in ((order, 1.0), (order[::-1], -1.0)):
        whitening = np.sqrt(weights[turns])
        table = np.column_stack([left[turns], np.ones(rows.size)]) * whitening[:, None]
        times = direction * rows.times[turns]
        for column in surface.order:
            Offsets(2).update(
                keys[turns, column], times, surface.offset_prior(column), table, whitening
            )
        sums[:, turns] += whitening * np.vstack([table.T, whitening]) / 2
    errors, loadings = sums[:2] / sums[2]
    total = variance * loadings**2 + factors * surface.reference / sums[2]
    if robust:
        total = total * (1 + extra_noise(model.tails, errors, total))
    return errors, 1 / total

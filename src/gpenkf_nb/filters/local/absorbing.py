"""Taking a batch into the model: predict it, learn from the errors, screen it, assimilate it."""

import functools
from collections.abc import Iterator
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.common.runtime import meanwhile
from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.batch import Batch, join
from gpenkf_nb.filters.local.kernels.pooling import group_by
from gpenkf_nb.filters.local.keys import group, mix
from gpenkf_nb.filters.local.level import group_times
from gpenkf_nb.filters.local.model import Lasting, Model
from gpenkf_nb.filters.local.screening import borne_out
from gpenkf_nb.filters.local.tails import Tails


class Manner(NamedTuple):
    """Whether blunders are set aside, and whether the errors may teach noise, tails and effects."""

    robust: bool
    adaptive: bool


class _Verdict(NamedTuple):
    """`values` are less the drift, `local` is their variance about the smooth surface, and
    `total` that about the prediction. `forecast` holds the errors from before the drift moved, and
    the drift's variance then."""

    values: np.ndarray
    errors: np.ndarray
    local: np.ndarray
    total: np.ndarray
    forecast: tuple[np.ndarray, np.ndarray | float] | None = None


def absorb(
    model: Model, batch: Batch, manner: Manner, recent: np.ndarray, fresh: bool
) -> np.ndarray:
    """Update `model`, which is `fresh` if it has seen nothing.

    `recent` are rows of (x, y, error) from earlier batches. Returns them with this batch's.
    """
    waiting, taken, witnesses = [], [], [recent]
    for number, (chunk, lasting) in enumerate(_chunks(model, batch, fresh)):
        verdict = _judge(model, chunk, lasting, manner)
        tails, teaches = model.tails, manner.adaptive and bool(number or not fresh)
        is_due = teaches and _learn_scatter_and_tails(model, chunk, lasting, verdict)
        suspect = manner.robust & (verdict.errors**2 > model.tails.limit**2 * verdict.total)
        witnesses.append(np.column_stack([chunk.points, verdict.errors]))
        if suspect.any():
            waiting.append(chunk._replace(values=verdict.values).take(np.flatnonzero(suspect)))
        effects = functools.partial(
            _learn_effects, model, chunk, lasting, verdict, tails if manner.robust else None, is_due
        )
        beside = meanwhile(effects, chunk.size >= tuning.WORTH_A_THREAD)
        with beside if teaches and model.effects.count else nullcontext():
            taken.append(_assimilate(model, chunk, lasting, verdict, ~suspect, manner))
    seen = np.concatenate(witnesses)
    if waiting:
        taken.append(_hear_suspects(model, join(waiting), seen, manner))
    learned = model.surface.learned
    if fresh and learned.scales.sum() > tuning.CLEAR_SIGNAL * learned.local / batch.weights.mean():
        chunks, factors = zip(*taken, strict=True)
        model.surface.assimilate_again(join(list(chunks)), np.concatenate(factors))
    return seen[-tuning.RECENT :]


def extra_noise(tails: Tails, errors: np.ndarray, total: np.ndarray) -> np.ndarray:
    """The share by which Student's t would raise each row's variance, given its error."""
    heaviness = tails.heaviness
    squares = errors**2 / (total * tails.widening)
    return np.maximum(squares - 1, 0) * heaviness / (1 + heaviness)


def _chunks(model: Model, batch: Batch, fresh: bool) -> Iterator[tuple[Batch, Lasting]]:
    """Growing parts of `batch`, each with the model's reading once those before are in.

    The early ones give the later a surface to be screened against, and leave them residuals that
    the coarse scales hardly slope. Times are taken in order, as the offsets' records want them.
    """
    timed = batch.times.min() < batch.times.max()
    limits = [1.0]
    while limits[0] * batch.size >= tuning.CHUNK_GROWTH * tuning.FIRST_CHUNK:
        limits.insert(0, limits[0] / tuning.CHUNK_GROWTH)
    if len(limits) > 1 and not fresh:
        unsure = model.surface.read(batch.sample(tuning.FIRST_CHUNK).places).variance
        if unsure.mean() < tuning.VAGUE_SURFACE * model.surface.learned.local:
            limits = [1.0]
    if len(limits) > 1:
        model.surface.scales[0].expect(model.surface.place(batch.points))
    turns = batch.draws
    if timed:
        if len(limits) > 1:
            turns = np.empty(batch.size)
            turns[np.lexsort((batch.draws, batch.times))] = np.arange(batch.size) / batch.size
        order = np.argsort(batch.times, kind="stable")  # a time's rows stay in order of place
        batch, turns = batch.take(order), turns[order]
    for low, high in zip([0.0, *limits], limits, strict=False):
        whole = len(limits) == 1
        chunk = batch if whole else batch.take(np.flatnonzero((turns >= low) & (turns < high)))
        if chunk.size:
            yield chunk, model.read_lasting(chunk.places)


def _variances(model: Model, chunk: Batch, lasting: Lasting) -> tuple[np.ndarray, np.ndarray]:
    noise = model.surface.learned.noise / chunk.weights
    local = lasting.factors * (noise + lasting.surface.offsets.sum(axis=0))
    return local, local + lasting.variance


def _judge(model: Model, chunk: Batch, lasting: Lasting, manner: Manner) -> _Verdict:
    """Predict `chunk`, and let the drift take its share of the errors."""
    local, total = _variances(model, chunk, lasting)
    moved, unsure = model.drift.read(chunk.places) if model.drift else (0.0, 0.0)
    errors = chunk.values - lasting.mean
    forecast = errors - moved, unsure
    if model.drift:
        steps = group_times(chunk.times)[1]
        # Rows of one site and time share the errors of its offset and of the surface.
        shared = lasting.variance + lasting.factors * lasting.surface.offsets[0]
        variance = total + _count_mates(mix(chunk.keys[:, 0], steps)) * shared
        if manner.robust:
            centred = errors - moved - _medians(errors - moved, steps)
            variance += total * extra_noise(model.tails, centred, total + unsure)
            variance[centred**2 > model.tails.limit**2 * (total + unsure)] *= tuning.DISTRUST
        model.drift.update(chunk.places, errors, 1 / variance)
        moved, unsure = model.drift.read(chunk.places)
    return _Verdict(chunk.values - moved, errors - moved, local, total + unsure, forecast)


def _count_mates(keys: np.ndarray) -> np.ndarray:
    (order, limits), counts = group(keys), np.empty(len(keys))
    counts[order] = np.repeat(np.diff(limits) - 1, np.diff(limits))
    return counts * (keys != 0)


def _medians(errors: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The median of each row's step, or zero where there are too few for one to be overruled."""
    sizes = np.bincount(steps)
    if len(sizes) == 1:
        return np.median(errors) * (sizes > 2)
    by_size = np.argsort(errors)
    order = by_size[group_by(steps[by_size])[0]]
    middles = errors[order[np.cumsum(sizes) - (sizes + 1) // 2]]
    return (middles * (sizes > 2))[steps]


def _learn_scatter_and_tails(
    model: Model, chunk: Batch, lasting: Lasting, verdict: _Verdict
) -> bool:
    """Returns whether enough rows have come for the fields to be solved again."""
    _, errors, local, total, forecast = verdict
    design = model.surface.centring.standard(chunk.covariates)
    model.scatter.record(chunk.points, design, lasting.by_place, errors**2 / total, local / total)
    model.n_recorded += chunk.size
    due = min(tuning.RELEARN_GROWTH * model.n_solved, model.n_solved + tuning.SETTLED)
    if is_due := model.n_recorded >= max(due, model.pyramid.size / tuning.ROWS_PER_CELL):
        model.n_solved = model.n_recorded
        model.scatter.solve()
    assert forecast
    # Under the new factors, or the tails would mend again what those have just mended.
    variance = (local + lasting.variance) * model.scatter.by_place(chunk.points) / lasting.by_place
    model.tails = model.tails.with_errors(forecast[0] / np.sqrt(variance + forecast[1]))
    return is_due


def _learn_effects(
    model: Model, chunk: Batch, lasting: Lasting, verdict: _Verdict, tails: Tails | None, due: bool
) -> None:
    """With `tails`, large errors count for less."""
    errors, total, learned = verdict.errors, verdict.total, model.surface.learned
    variance = total * (1 + (extra_noise(tails, errors, total) if tails else 0))
    for keys, shared in zip(learned.nested(chunk.keys).T, lasting.surface.offsets, strict=True):
        variance += _count_mates(keys) * shared * lasting.factors
    trusted = errors**2 <= tails.limit**2 * total if tails else 1.0
    plain = errors + lasting.mean - lasting.surface.mean
    model.effects.record(chunk.points, lasting.surface.contrasts, plain, trusted / variance)
    if due:
        model.effects.solve(learned.local)


def _assimilate(
    model: Model,
    chunk: Batch,
    lasting: Lasting,
    verdict: _Verdict,
    used: np.ndarray,
    manner: Manner,
) -> tuple[Batch, np.ndarray]:
    """Returns the rows as the surface got them, and the factors on their noise."""
    values, errors, local, total, _ = verdict
    weights, reading, factors = chunk.weights, lasting.surface, lasting.factors / lasting.by_place
    if manner.robust:
        extra = extra_noise(model.tails, errors, total) * local**2 / (total * lasting.factors)
        weights = 1 / (1 / weights + extra / model.surface.learned.noise)
    chunk = chunk._replace(values=values, weights=weights)
    if not used.all():
        rows = np.flatnonzero(used)
        chunk, reading, factors = chunk.take(rows), reading.take(rows), factors[rows]
    if chunk.size:
        model.surface.assimilate(chunk, reading, factors)
    return chunk, factors


def _hear_suspects(
    model: Model, suspects: Batch, witnesses: np.ndarray, manner: Manner
) -> tuple[Batch, np.ndarray]:
    """Use those that the surface, now that it has the rest, or their neighbours bear out."""
    lasting = model.read_lasting(suspects.places)
    local, total = _variances(model, suspects, lasting)
    errors = suspects.values - lasting.mean
    used = errors**2 <= model.tails.limit**2 * total
    doubted = np.flatnonzero(~used)
    if len(doubted):
        used[doubted] = borne_out(np.column_stack([suspects.points, errors])[doubted], witnesses)
        errors[doubted] = 0.0  # where neighbours agree, the surface is at fault and not the row
    model.n_outliers += int(np.count_nonzero(~used))
    return _assimilate(
        model, suspects, lasting, _Verdict(suspects.values, errors, local, total), used, manner
    )

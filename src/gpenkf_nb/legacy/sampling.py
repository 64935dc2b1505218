"""Joint draws of a model's errors."""

import numpy as np

from gpenkf_nb.legacy.grids import parts
from gpenkf_nb.legacy.level import between, draw_normal
from gpenkf_nb.legacy.model import Lasting, Model, Places
from gpenkf_nb.legacy.regions import Regions


def draw_errors(
    model: Model, asked: Places, variance: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """(S, count), with the `variance` that `Model.predict` gave."""
    places = model.inside(asked)
    pieces = [places.take(part) for part in parts(len(variance))]
    fields = zip(*map(model.read_lasting, pieces), strict=True)
    found = Lasting(*(np.concatenate(field, axis=-1) for field in fields))
    errors = found.contrasts.T @ draw_normal(model.covariance, count, rng)
    for scale, loading in zip(model.scales, found.loadings, strict=True):
        reading, size, factors = scale.whiten(
            scale.interpolation(model.warp(places.points), loading)
        )
        white = rng.standard_normal((size, count))
        errors += reading @ np.concatenate([factor @ white for factor in factors])
    offsets = found.offsets * found.named
    for keys, variances in zip(model.nested(places.keys).T, offsets, strict=True):
        errors += np.sqrt(variances)[:, None] * _shared(keys, count, rng)

    moving = np.concatenate([model.read_drift(piece)[1] for piece in pieces])
    if model.level:
        times, index = np.unique(places.times, return_inverse=True)
        paths = model.level.draw_errors(times, count, rng)
        for column in range(model.level.size):
            errors += places.design[:, column, None] * paths[index, column]
    else:
        errors += np.sqrt(moving)[:, None] * rng.standard_normal(count)
    if model.regions:
        errors += _regional(model.regions, places, count, rng)

    # The rest is local effects, and the fading past the bounds. A cell's places share it.
    rest = variance / model.tails.widening - found.variance - offsets.sum(axis=0) - moving
    cells = np.floor(asked.points / model.pyramid.side) @ [1, 1j]
    errors += np.sqrt(rest.clip(0))[:, None] * _shared(cells, count, rng)
    return errors * np.sqrt(model.tails.widening)


def _shared(keys: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    distinct, index = np.unique(keys, return_inverse=True)
    return rng.standard_normal((len(distinct), count))[index]


def _regional(regions: Regions, places: Places, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each place takes the errors of the cells that hold it, at the nearest knot."""
    errors, drawn = np.zeros((len(places.times), count)), np.zeros(len(places.times))
    before, after, part, unseen = between(regions.times, places.times)
    knots = np.where(part < 0.5, before, after)
    for level, rates in enumerate(regions.rates):
        cells, index = np.unique(regions.pyramid.cells(places.points, level), return_inverse=True)
        variances, gains = (a[level][:, cells, None] for a in (regions.variances, regions.gains))
        path, later = np.zeros((len(cells), count)), 0.0
        for knot in range(len(gains) - 1, knots.min() - 1, -1):
            own = (variances[knot] - gains[knot] ** 2 * later).clip(0)
            path = gains[knot] * path + np.sqrt(own) * rng.standard_normal(path.shape)
            here, later = np.flatnonzero(knots == knot), variances[knot]
            errors[here] += path[index[here]]
        walked = rates.take(cells)[index] * unseen
        errors += np.sqrt(walked)[:, None] * rng.standard_normal(path.shape)[index]
        drawn += variances[knots, index, 0] + walked
    return errors * np.sqrt(regions.read(places.points, places.times)[1] / drawn)[:, None]

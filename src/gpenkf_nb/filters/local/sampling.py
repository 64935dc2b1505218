"""Joint draws of the model's errors."""

import numpy as np

from gpenkf_nb.filters.local import factors
from gpenkf_nb.filters.local.batch import Places
from gpenkf_nb.filters.local.level import between, draw_normal
from gpenkf_nb.filters.local.model import Model
from gpenkf_nb.filters.local.regions import Regions


def draw_errors(model: Model, asked: Places, count: int, rng: np.random.Generator) -> np.ndarray:
    """(S, count), with the variances that `Model.predict` gives."""
    places, surface = asked._replace(points=asked.points.clip(0, model.extent)), model.surface
    loadings: list[np.ndarray] = []
    reading, _, _, scatter, by_place = model.read_lasting(places, loadings)
    errors = reading.contrasts @ draw_normal(surface.linear_covariance, count, rng)
    points = surface.place(places.points)
    for scale, prior, own in zip(surface.scales, surface.learned.scales, loadings, strict=True):
        at_points, at_nodes = factors.whiten(scale, factors.interpolation(scale, points, own))
        white = rng.standard_normal((at_nodes.shape[1], count))
        errors += np.sqrt(prior) * (at_points @ (at_nodes @ white))

    errors *= np.sqrt(by_place)[:, None]

    named = places.keys.T != 0
    named[0] = reading.seen[0, 0] > 0
    offsets = scatter * reading.offsets * named
    for keys, variances in zip(surface.learned.nested(places.keys).T, offsets, strict=True):
        errors += np.sqrt(variances)[:, None] * _shared(keys, count, rng)
    drawn = by_place * reading.variance + offsets.sum(axis=0)

    if model.drift:
        level, design = model.drift.level, model.drift.design(places.covariates)
        times, index = np.unique(places.times, return_inverse=True)
        paths = level.draw_errors(times, count, rng)
        for column, path in zip(design.T, paths.swapaxes(0, 1), strict=True):
            errors += column[:, None] * path[index]
        errors += _regional(model.drift.regions, places, count, rng)
    moving = model.read_drift(places)[1]
    if not model.drift:
        errors += np.sqrt(moving)[:, None] * rng.standard_normal(count)

    # The rest is local effects, and the fading past the bounds. A cell's places share it.
    rest = model.predict(asked)[1] / model.tails.widening - drawn - moving
    cells = np.floor(asked.points / model.pyramid.side).view(np.complex128)[:, 0]
    errors += np.sqrt(rest.clip(0))[:, None] * _shared(cells, count, rng)
    return errors * np.sqrt(model.tails.widening)


def _shared(keys: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    distinct, index = np.unique(keys, return_inverse=True)
    return rng.standard_normal((len(distinct), count))[index]


def _regional(regions: Regions, places: Places, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each place takes the errors of the cells that hold it, at the nearest knot."""
    errors, drawn = np.zeros((len(places.times), count)), np.zeros(len(places.times))
    if not regions.pyramid.depth:
        return errors
    before, after, part, unseen = between(regions.times, places.times)
    knots, finest = np.where(part < 0.5, before, after), regions.pyramid.cells(places.points)
    first = int(knots.min())
    for level, (states, gains) in enumerate(zip(*regions.smooth(first), strict=True)):
        cells, index = np.unique(regions.pyramid.ancestors(finest, level), return_inverse=True)
        variances, gains = (a.reshape(len(a), -1)[:, cells, None] for a in (states[:, 1], gains))
        path, later = np.zeros((len(cells), count)), 0.0
        for knot in range(len(states) - 1, -1, -1):
            own = (variances[knot] - gains[knot] ** 2 * later).clip(0)
            path = gains[knot] * path + np.sqrt(own) * rng.standard_normal(path.shape)
            here, later = np.flatnonzero(knots == first + knot), variances[knot]
            errors[here] += path[index[here]]
        walked = regions.rates_by_size[level].take(cells)[index] * unseen
        errors += np.sqrt(walked)[:, None] * rng.standard_normal(path.shape)[index]
        drawn += variances[knots - first, index, 0] + walked
    return errors * np.sqrt(regions.read(places.points, places.times)[1] / drawn)[:, None]

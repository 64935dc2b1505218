"""Choosing the blocks whose likelihoods are multiplied: a composite likelihood.

Blocks of rows show what is near or strong. A faint, wide pattern shows only in the means of many
rows, so other blocks hold the means of cells.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.filter import Filter
from gpenkf_nb.filters.local.kernels.covariance import NOBODY
from gpenkf_nb.filters.local.keys import uniform
from gpenkf_nb.filters.local.neighbours import renumbered
from gpenkf_nb.filters.local.prior import Prior
from gpenkf_nb.filters.local.rows import Rows
from gpenkf_nb.filters.local.search import Index, Metric, Points
from gpenkf_nb.filters.local.terms.term import Term

Shapes = Sequence[tuple[int, int]]  # cells across the map, and in time


class Pooling(NamedTuple):
    """Of cell means: the variance of place within a cell along each axis, the time that one lasts,
    and the mean of each one's features from the covariates on. Their weights are one over their
    sampling variances."""

    spread: float
    duration: float
    columns: np.ndarray


class Blocks(NamedTuple):
    """`members` (blocks, size) are positions among the `rows`, or NOBODY.

    The `known` terms have been taken from the values. Each is left out of the covariance, or has a
    fixed stand-in there, so that these blocks say nothing of it.
    """

    rows: Rows
    members: np.ndarray
    known: Mapping[str, Term | None] = {}
    pooling: Pooling | None = None


def choose_blocks(prior: Prior, rough: Filter, rows: Rows) -> list[Blocks]:
    draws = uniform(np.arange(rows.size) + 2**40)  # not the numbers that ordered the rows
    chosen = np.flatnonzero(draws < tuning.LEARNING_ROWS / rows.size)
    sample = rows.take(chosen[np.argsort(draws[chosen])])

    # The very neighbourhoods from which the filter predicts.
    seeds = sample.take(slice(_count(rows.size, tuning.NEAR_BLOCKS)))
    used, near = renumbered(rough.neighbours.find(rows, rough.prior.features(seeds), None, 2 / 3))
    some, known = _less_well_known(rough, rows.take(used), moving=True)
    found = [Blocks(some, near, dict.fromkeys(known))]

    # Neighbourhoods in ever thinner samples, which reach as far as the wide and slow terms do.
    used, far = renumbered(np.concatenate([*_thinned(prior, sample, tuning.BLOCK_ROWS)]))
    found.append(Blocks(sample.take(used), far))

    effects = rough.surface.linear[1:] @ rough.prior.data.basis.columns(sample.covariates)
    if prior.data.span:
        # What lasts shows in means over all time, and what changes shows once that is taken out.
        found += _pooled(prior, sample, effects, tuning.LASTING_CELLS, ())
    sample, known = _less_well_known(rough, sample, moving=False)
    shapes = tuning.MOVING_CELLS if prior.data.span else tuning.STILL_CELLS
    pooled = _pooled(prior, sample, effects, shapes, tuning.KIND_CELLS)
    vague = {term.name: term for term in rough.prior.terms if term.name in known}
    return found + [each._replace(known=vague) for each in pooled]


def _less_well_known(rough: Filter, rows: Rows, *, moving: bool) -> tuple[Rows, list[str]]:
    """`rows` less the widest terms, and the names of those. The filter knows them from thousands
    of rows, and a block that had to find them again would be blind to all that is fainter."""
    surface, data = rough.surface, rough.prior.data
    if not data.span:  # near rows then share them, so they cancel
        return rows, []
    features, mean, names = rough.prior.features(rows), np.zeros(rows.size), []
    for term, scale in zip(rough.prior.scales, surface.scales, strict=True):
        n_patches = np.prod(np.array(rough.prior.extent) / scale.lengthscale + 1)
        if data.n_rows > tuning.WELL_KNOWN * n_patches:
            scale.add_mean(surface.inside(features)[0], mean)
            names.append(term.name)
    for walk in rough.walks:
        if moving and not walk.term.length and walk.term.name != "passing level":
            walk.add_mean(features, mean)
            names.append(walk.term.name)
    return rows._replace(values=rows.values - data.unit * mean), names


def _thinned(prior: Prior, sample: Rows, size: int) -> Iterator[np.ndarray]:
    data, count, thinned = prior.data, _count(sample.size, tuning.THIN_BLOCKS), size
    places = np.column_stack([sample.points / data.side, sample.times / (data.span or 1.0)])
    while thinned < sample.size * (2 if data.span else 0.5) or thinned == size:
        # Each block comes from one of several like samples, which an axis keeps apart.
        n_samples = max(min(count * size, sample.size) // thinned, 1)
        pool = places[: n_samples * thinned]
        apart = np.arange(len(pool)) % n_samples * 1e4
        for axes in (2, 3) if data.span and thinned > size else (2,):
            yield _nearest(np.column_stack([apart, pool[:, :axes]]), count, size)
        thinned *= 4  # which doubles the neighbours' distance


def _pooled(
    prior: Prior, rows: Rows, effects: np.ndarray, shapes: Shapes, of_kinds: Shapes
) -> Iterator[Blocks]:
    """The scatter within cells, of the values less the `effects`, is the means' noise."""
    from scipy.sparse import csr_array

    data, features, trust = prior.data, prior.features(rows), rows.trust
    columns = features[:, prior.columns["covariates"].start :]
    n_blocks, most = tuning.MOVING_BLOCKS if data.span else tuning.STILL_BLOCKS
    errors = prior.standard(rows.values) - effects
    table = np.column_stack([rows.points, rows.times, errors, rows.values])
    for places, cell in _cells(prior, rows, features, shapes, of_kinds):
        total = np.bincount(cell, trust)
        averaging = csr_array((trust / total[cell], (cell, np.arange(rows.size))))
        means, others = averaging @ table, averaging @ columns
        x, y, time, error = ((table[:, :4] - means[cell, :4]) ** 2).T
        scatter = trust @ error / (rows.size - len(total)) + 1e-12
        blank = rows.take(np.zeros(len(total), int))
        no_keys = blank.covariates, 0 * blank.ids
        centres = Rows.of(means[:, :2], means[:, 2], *no_keys, means[:, 4], total / scatter)
        spread = np.mean(x + y) / (2 if data.settings.extent[1] else 1)

        size = min(most, len(total))
        # A slow term shows only in blocks that are long in time.
        near = _nearest(places * [1, 1, 0.2], min(2 * len(total) // size, n_blocks), size)
        yield Blocks(centres, near, {}, Pooling(spread, np.sqrt(12 * time.mean()), others))


def _cells(
    prior: Prior, rows: Rows, features: np.ndarray, shapes: Shapes, of_kinds: Shapes
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each shape of cell that the rows can fill: the cells' positions, and each row's cell."""
    data, above = prior.data, features[:, prior.columns["covariates"]] > 0
    evenest = np.argsort(np.abs(above.mean(axis=0) - 0.5), kind="stable")[:3]
    kinds = above[:, evenest] @ 2 ** np.arange(len(evenest))
    ticks = np.round(rows.times / (data.tick or 1))
    of_kinds = of_kinds if len(evenest) else ()
    for (across, along), by_kind in [(own, 0) for own in shapes] + [(own, 1) for own in of_kinds]:
        # Whole ticks, so that regular times fall evenly.
        duration = (
            np.ceil(data.span / along / data.tick - 1e-6) if data.span and along > 1 else np.inf
        )
        cells = np.floor(
            np.column_stack([rows.points * (0.999 * across / data.side), ticks / duration])
        )
        keys = ((cells[:, 2] * across + cells[:, 0]) * across + cells[:, 1]) * 8 + kinds * by_kind
        _, firsts, cell = np.unique(keys, return_index=True, return_inverse=True)
        if 4 <= len(firsts) <= rows.size / 3:
            yield cells[firsts], cell


def _count(n_rows: int, most: int) -> int:
    """With more blocks, each row would only be used again."""
    return min(-(-2 * n_rows // tuning.BLOCK_ROWS), most, n_rows)


def _nearest(places: np.ndarray, count: int, size: int) -> np.ndarray:
    """The rows nearest to each of `count` of them, which are evenly spread among the rest."""
    coordinates, index = np.pad(places, [(0, 0), (0, 1)]).astype(np.float32), Index(Metric([], []))
    index.add([Points(coordinates)])
    seeds = Points(coordinates[index.order[(2 * np.arange(count) + 1) * index.size // (2 * count)]])
    near = np.full((count, size), NOBODY, np.int32)
    index.fill(seeds, near, size, np.arange(count))
    return near

"""Joint draws of the errors of predictions."""

import numpy as np
from scipy.sparse.linalg import spsolve_triangular

from gpenkf_nb.filters.local import joint
from gpenkf_nb.filters.local.kernels.covariance import KEYS
from gpenkf_nb.filters.local.keys import uniform
from gpenkf_nb.filters.local.neighbours import Kriged, Neighbours
from gpenkf_nb.filters.local.prediction import ask_neighbours
from gpenkf_nb.filters.local.rows import Rows
from gpenkf_nb.filters.local.stream import Stream
from gpenkf_nb.filters.local.surface import Surface
from gpenkf_nb.filters.local.walks import Walk

_NUMBERS_AT_ONCE = 1 << 21


def draw_errors(stream: Stream, asked: Rows, count: int, rng: np.random.Generator) -> np.ndarray:
    """(S, count), in the user's units."""
    # Conditioning on earlier points works best in a random order.
    model, order = stream.filter, np.argsort(uniform(np.arange(asked.size)))
    asked = asked.take(order)
    local = ask_neighbours(stream, asked)
    earlier = Neighbours(model.prior).find(asked, local.kriged.asked, np.arange(asked.size), 0.5)
    matrix, deviations = joint.in_turn(model.neighbours.covariance, local, earlier)
    deviations = np.sqrt(deviations**2 + model.prior.grid_error)
    white = deviations[:, None] * rng.standard_normal((asked.size, count))
    wide = _of_surface(model.surface, local.kriged, count, rng)
    for walk in model.walks:
        wide += _of_walk(walk, local.kriged, count, rng)
    factor = local.factor[:, None]
    errors = (
        np.sqrt(factor) * spsolve_triangular(matrix, white)
        + np.sqrt(model.wide_factor(factor)) * wide
    )
    return model.prior.data.unit * errors[np.argsort(order)]


def _of_surface(
    surface: Surface, kriged: Kriged, count: int, rng: np.random.Generator
) -> np.ndarray:
    loadings, points = surface.loadings(kriged), surface.inside(kriged.asked)[0]
    sites = np.unique(kriged.asked[:, KEYS], return_inverse=True)[1]
    errors = loadings.own[:, None] * rng.standard_normal((sites.max() + 1, count))[sites]
    for scale, prior, own in zip(surface.scales, surface.variances, loadings.scales, strict=True):
        at_points, at_nodes = joint.whiten(scale, joint.interpolation(scale, points, own))
        white = rng.standard_normal((at_nodes.shape[1], count))
        errors += np.sqrt(prior) * (at_points @ (at_nodes @ white))
    white = rng.standard_normal((len(surface.linear), count))
    return errors + loadings.linear @ np.linalg.solve(
        np.linalg.cholesky(surface.information).T, white
    )


def _of_walk(walk: Walk, kriged: Kriged, count: int, rng: np.random.Generator) -> np.ndarray:
    reading = joint.gathering(*walk.reading(kriged.asked, kriged.loadings(walk.columns, walk.cell)))
    used, reading = joint.used_columns(reading)
    times, steps = np.unique(walk.times_of(kriged.asked), return_inverse=True)
    entries, errors = reading.tocoo(), np.empty((len(steps), count))
    at_once = max(_NUMBERS_AT_ONCE // (len(used) * (walk.chains.size + len(times))), 1)
    for start in range(0, count, at_once):
        size = min(at_once, count - start)
        chains = walk.chains.at(times, used.repeat(size))
        knots = chains.times.searchsorted(times)
        paths = chains.draw_errors(knots[0], rng)[knots - knots[0]].reshape(-1, size)
        taps = entries.row, steps[entries.row] * len(used) + entries.col
        spread = type(reading)((entries.data, taps), shape=(len(steps), len(paths)))
        errors[:, start : start + size] = spread @ paths
    return errors

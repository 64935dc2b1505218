"""The mean over fixed baskets of places, through time, with its uncertainty."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpenkf_nb.filters.local import factors
from gpenkf_nb.filters.local.batch import Places
from gpenkf_nb.filters.local.level import between
from gpenkf_nb.filters.local.model import Model
from gpenkf_nb.filters.local.regions import Regions

_PLACES_AT_ONCE = 65_536
_BASKETS_AT_ONCE = 256


class History(NamedTuple):
    """Each is (baskets, times). `change_sd` is of the change since the base time."""

    mean: np.ndarray
    sd: np.ndarray
    change_sd: np.ndarray


def follow(
    model: Model, places: Places, shares: sparse.csc_array, times: np.ndarray, base: int
) -> History:
    """Each row of `shares` is a basket of `places`. `base` is a position in `times`."""
    mean, variance = _lasting(model, places, shares)
    moments = np.zeros((3, shares.shape[0], len(times)))
    moments[0] += mean[:, None]
    moments[1] += variance[:, None]
    if model.drift:
        level, design = model.drift.level, shares @ model.drift.design(places.covariates)
        means, covariances = level.states(times)
        cross = level.cross_covariances(times, times[base])
        changes = covariances + covariances[base] - cross - cross.mT
        moments[0] += design @ means.T
        squares = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
        moments[1:] += squares @ np.array([covariances, changes]).reshape(2, len(times), -1).mT
        if model.pyramid.depth:
            moments += _regional(model.drift.regions, places.points, shares, times, base)
    moments[2, :, base] = 0.0
    return History(moments[0], *np.sqrt(model.tails.widening * moments[1:].clip(0)))


def _lasting(
    model: Model, places: Places, shares: sparse.csc_array
) -> tuple[np.ndarray, np.ndarray]:
    surface, size = model.surface, len(places.times)
    mean, offsets = np.empty((2, size))
    contrasts = np.zeros((shares.shape[0], len(surface.linear)))
    at_nodes = [0] * len(surface.scales)
    for start in range(0, size, _PLACES_AT_ONCE):
        part, loadings = slice(start, start + _PLACES_AT_ONCE), []  # type: ignore[var-annotated]
        some, own = places.take(part), shares[:, part].tocsr()
        lasting = model.read_lasting(some, loadings)
        mean[part], offsets[part] = lasting.mean, lasting.factors * lasting.surface.offsets[0]
        if model.inherited:
            mean[part] += model.inherited.read(some.points)[0]
        own = own.multiply(np.sqrt(lasting.by_place)).tocsr()
        contrasts += own @ lasting.surface.contrasts
        points = surface.place(some.points)
        for index, (scale, loading) in enumerate(zip(surface.scales, loadings, strict=True)):
            at_nodes[index] += own @ factors.interpolation(scale, points, loading)

    variance = np.einsum("ij,ij->i", contrasts @ surface.linear_covariance, contrasts)
    sites = np.unique(places.keys[:, 0], return_inverse=True)[1]
    variance += _sum_squares(shares @ _gather(sites, np.sqrt(offsets)))
    for scale, prior, reading in zip(surface.scales, surface.learned.scales, at_nodes, strict=True):
        for start in range(0, len(variance), _BASKETS_AT_ONCE):
            part = slice(start, start + _BASKETS_AT_ONCE)
            left, right = factors.whiten(scale, reading[part])  # type: ignore[index]
            variance[part] += prior * _sum_squares(left @ right)
    return shares @ mean, variance


def _regional(
    regions: Regions, points: np.ndarray, shares: sparse.csc_array, times: np.ndarray, base: int
) -> np.ndarray:
    """(3, baskets, times): the mean, the variance, and the variance of the change."""
    pyramid, count = regions.pyramid, len(regions.times)
    before, after, part, unseen = between(regions.times, times)
    in_time = np.zeros((count, len(times)))
    for knots, share in ((before, 1 - part), (after, part)):
        in_time[knots, np.arange(len(times))] += share
    moments = np.zeros((3, shares.shape[0], len(times)))
    reading = sum(shares @ _gather(*tap, pyramid.size) for tap in pyramid.taps(points))
    fields = regions.fields_from(0)[1][:, :, ::2].reshape(-1, count)
    moments[0] = reading @ fields @ in_time * np.sqrt(regions.local)

    finest, anchor = pyramid.cells(points), int(in_time[:, base].argmax())
    for level, (states, gains) in enumerate(zip(*regions.smooth(), strict=True)):
        variances, gains = states[:, 1].reshape(count, -1), gains.reshape(count, -1)
        cross = variances.copy()
        cross[:anchor] = np.cumprod(gains[:anchor][::-1], axis=0)[::-1] * variances[anchor]
        cross[anchor + 1 :] *= np.cumprod(gains[anchor:-1], axis=0)
        cells = pyramid.ancestors(finest, level)
        squares = (shares @ _gather(cells, np.ones(len(cells)), variances.shape[1])).power(2)
        rate = squares @ regions.rates_by_size[level].reshape(-1, 1)
        moving = _about_their_mean(variances, gains, regions.moments[:, 0])
        moments[1] += squares @ moving.T @ in_time + rate * unseen
        change = squares @ (variances + variances[anchor] - 2 * cross).T @ in_time
        change += rate * (unseen + unseen[base])
        moments[2] += np.minimum(change, rate * np.abs(times - times[base]))
    moments[1:] *= regions.local
    return moments


def _about_their_mean(variances: np.ndarray, gains: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The variance of each walk's error (knots, cells) less its weighted mean over the knots.

    The lasting surface has taken up that mean, and its own variance says how well.
    """
    weights = weights / weights.sum()
    earlier, later = np.zeros_like(variances), weights[:, None] * variances
    for knot in range(1, len(weights)):
        earlier[knot] = gains[knot - 1] * (earlier[knot - 1] + weights[knot - 1])
        later[-1 - knot] += gains[-1 - knot] * later[-knot]
    with_mean = earlier * variances + later
    return variances - 2 * with_mean + weights @ with_mean


def _gather(columns: np.ndarray, weights: np.ndarray, width: int = 0) -> sparse.csr_array:
    entries = weights, columns, np.arange(len(columns) + 1)
    return sparse.csr_array(entries, shape=(len(columns), width or columns.max() + 1))


def _sum_squares(matrix: sparse.csr_array) -> np.ndarray:
    return matrix.power(2).sum(axis=1)

"""The mean over fixed baskets of places, through time, with its uncertainty."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpenkf_nb.legacy.grids import mixer, parts
from gpenkf_nb.legacy.level import between
from gpenkf_nb.legacy.model import Model, Places
from gpenkf_nb.legacy.regions import Regions

_PLACES_AT_ONCE = 65_536


class History(NamedTuple):
    """Each is (baskets, times). `change_sd` is of the change since the base time."""

    mean: np.ndarray
    sd: np.ndarray
    change_sd: np.ndarray


def follow(
    model: Model, places: Places, shares: sparse.csc_array, times: np.ndarray, base: int
) -> History:
    """Each row of `shares` is a basket of `places`. `base` is a position in `times`."""
    moments = np.zeros((3, shares.shape[0], len(times)))
    moments[:2] = np.array(_lasting(model, places, shares))[:, :, None]
    if model.level:
        design = shares @ places.design[:, : model.level.size]
        means, covariances = model.level.states(times)
        cross = model.level.cross_covariances(times, base)
        changes = covariances + covariances[base] - cross - cross.mT
        moments[0] += design @ means.T
        squares = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
        moments[1:] += squares @ np.array([covariances, changes]).reshape(2, len(times), -1).mT
    if model.regions:
        moments += _regional(model.regions, places.points, shares, times, base)
    moments[2, :, base] = 0.0
    return History(moments[0], *np.sqrt(model.tails.widening * moments[1:].clip(0)))


def _lasting(model: Model, places: Places, shares: sparse.csc_array) -> list[np.ndarray]:
    mean, offsets = np.empty((2, len(places.times)))
    contrasts = np.zeros((shares.shape[0], len(model.linear)))
    loadings = np.empty((len(model.scales), len(mean)))
    for part in parts(len(mean)):
        found = model.read_lasting(places.take(part))
        mean[part] = found.mean + model.read_inherited(places.points[part])[0]
        offsets[part], loadings[:, part] = found.offsets[0], found.loadings
        contrasts += shares[:, part] @ found.contrasts.T

    variance = np.einsum("ij,ij->i", contrasts @ model.covariance, contrasts)
    distinct, sites = np.unique(places.keys[:, 0], return_inverse=True)
    variance += (shares @ mixer(sites, np.sqrt(offsets), len(distinct))).power(2).sum(axis=1)
    points = model.warp(places.points)
    for scale, loading in zip(model.scales, loadings, strict=True):
        at_nodes = _total(
            shares[:, part].tocsr() @ scale.interpolation(points[part], loading[part])
            for part in parts(len(mean), _PLACES_AT_ONCE)
        )
        reading, _, factors = scale.whiten(at_nodes)
        by_node = reading.tocsc()
        pairs = zip(parts(reading.shape[1]), factors, strict=True)
        variance += _total(by_node[:, part].tocsr() @ f for part, f in pairs).power(2).sum(axis=1)
    return [shares @ mean, variance]


def _total(terms: Iterable[sparse.csr_array]) -> sparse.csr_array:
    """Their sum in one pass. Adding them in turn would take quadratic time."""
    found = [term.tocoo() for term in terms]
    rows, columns, values = map(
        np.concatenate, zip(*((t.row, t.col, t.data) for t in found), strict=True)
    )
    return sparse.csr_array((values, (rows, columns)), found[0].shape)


def _regional(
    regions: Regions, points: np.ndarray, shares: sparse.csc_array, times: np.ndarray, base: int
) -> np.ndarray:
    """(3, baskets, times): the mean, the variance, and the variance of the change."""
    pyramid, identity = regions.pyramid, np.eye(len(regions.times))
    before, after, part, unseen = between(regions.times, times)
    in_time = identity[:, before] * (1 - part) + identity[:, after] * part
    moments, anchor = np.zeros((3, shares.shape[0], len(times))), in_time[:, base].argmax()
    reading = shares @ mixer(*pyramid.taps(points), pyramid.size)
    moments[0] = reading @ regions.fields[0].T @ in_time * np.sqrt(regions.local)
    for level, (variances, gains) in enumerate(zip(regions.variances, regions.gains, strict=True)):
        cross = variances.copy()
        cross[:anchor] = np.cumprod(gains[:anchor][::-1], axis=0)[::-1] * variances[anchor]
        cross[anchor + 1 :] *= np.cumprod(gains[anchor:-1], axis=0)
        cells = mixer(pyramid.cells(points, level), np.ones(len(points)), variances.shape[1])
        squares = (shares @ cells).power(2)
        rate = squares @ regions.rates[level].reshape(-1, 1)
        moving = _about_their_mean(variances, gains, regions.weights / regions.weights.sum())
        moments[1] += squares @ moving.T @ in_time + rate * unseen
        change = squares @ (variances + variances[anchor] - 2 * cross).T @ in_time
        change += rate * (unseen + unseen[base])
        moments[2] += np.minimum(change, rate * np.abs(times - times[base]))
    moments[1:] *= regions.local
    return moments


def _about_their_mean(variances: np.ndarray, gains: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The variance of each walk's error less its mean over the knots, which the surface holds."""
    earlier, later = np.zeros_like(variances), weights[:, None] * variances
    for knot in range(1, len(weights)):
        earlier[knot] = gains[knot - 1] * (earlier[knot - 1] + weights[knot - 1])
        later[-1 - knot] += gains[-1 - knot] * later[-knot]
    with_mean = earlier * variances + later
    return variances - 2 * with_mean + weights @ with_mean

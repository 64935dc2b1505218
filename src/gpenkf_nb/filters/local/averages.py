"""Averages over groups of places, through time, with their uncertainty."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from gpenkf_nb.filters.local import joint, tuning
from gpenkf_nb.filters.local.filter import Filter
from gpenkf_nb.filters.local.kernels.covariance import KEYS, NOBODY, X, Y
from gpenkf_nb.filters.local.keys import uniform
from gpenkf_nb.filters.local.neighbours import Kriged
from gpenkf_nb.filters.local.prediction import ROWS_AT_ONCE, Local, ask_neighbours
from gpenkf_nb.filters.local.rows import Rows
from gpenkf_nb.filters.local.search import Index, Metric
from gpenkf_nb.filters.local.stream import Stream
from gpenkf_nb.filters.local.surface import Surface
from gpenkf_nb.filters.local.terms.term import Stage
from gpenkf_nb.filters.local.walks import Walk

_GROUPS_AT_ONCE = 256
_FEWEST = 4  # places in the sample of a group


class History(NamedTuple):
    """Each is (groups, times). `change_sd` is of the change since the base time.

    If the base is (K, times), with K bases for each time, `change_sd` is (groups, K, times).
    """

    mean: np.ndarray
    sd: np.ndarray
    change_sd: np.ndarray


class Basket(NamedTuple):
    """Places, each with its group and its share of that group's average."""

    places: Rows
    groups: np.ndarray
    shares: np.ndarray
    n_groups: int

    def take(self, rows: np.ndarray) -> "Basket":
        return Basket(self.places.take(rows), self.groups[rows], self.shares[rows], self.n_groups)

    def sample(self, count: int) -> "Basket":
        """At most `count` places of each group, drawn systematically in proportion to shares."""
        order = self._order
        draws = np.diff(np.floor(self.shares[order].cumsum() * count + 0.5), prepend=0.0)
        is_small = np.bincount(self.groups)[self.groups[order]] <= count
        shares = np.where(is_small, self.shares[order], draws / count)
        return self.take(order[shares > 0])._replace(shares=shares[shares > 0])

    @property
    def parts(self) -> list["Basket"]:
        """Small enough to be asked at once."""
        return list(
            map(self.take, np.array_split(self._order, -(-self.places.size // ROWS_AT_ONCE)))
        )

    @property
    def _order(self) -> np.ndarray:
        """By group, and then as if at random."""
        return np.lexsort((uniform(np.arange(self.places.size)), self.groups))

    @property
    def matrix(self) -> sparse.csr_array:
        return joint.gathering(self.groups, self.shares, self.n_groups).T.tocsr()


def follow(stream: Stream, basket: Basket, times: np.ndarray, base: Any, quick: bool) -> History:
    """If `quick`, the neighbours are asked at a few times, and of a sample of a large basket."""
    model, distinct, missed = stream.filter, np.unique(times), np.zeros(basket.n_groups)
    if quick and basket.places.size > tuning.QUICK_ROWS:
        whole, basket = basket, basket.sample(tuning.QUICK_ROWS // 2 // basket.n_groups + _FEWEST)
        missed = _wide_mean(model, whole, distinct[-1]) - _wide_mean(model, basket, distinct[-1])
    few = np.clip(tuning.QUICK_ROWS // basket.places.size, 2, tuning.QUICK_TIMES)
    most = few if quick else len(distinct)
    anchors = distinct[np.unique(np.linspace(0, len(distinct) - 1, most).round().astype(int))]
    parts, lasting = basket.parts, _Lasting(model.surface, basket.n_groups)
    sums = sum(_ask_neighbours(stream, part, anchors, lasting) for part in parts)
    position = np.interp(times, anchors, np.arange(len(anchors)))
    before = np.floor(position).astype(int)
    after = np.ceil(position).astype(int)
    part = position % 1
    mean, local, factor, by_point, *left = sums[..., before] * (1 - part) + sums[..., after] * part  # type: ignore[index]

    terms = [term for term in model.prior.held_by(Stage.NEIGHBOURS) if not term.key]
    bases = np.atleast_2d(base + np.zeros(len(times), int))
    decays = [np.exp(-np.abs(times - times[bases]) / (term.memory or np.inf)) for term in terms]
    kept = np.average(decays, axis=0, weights=[term.variance for term in terms]) if terms else 1.0
    mean += (lasting.mean + missed)[:, None]
    local, wide = factor * local, model.wide_factor(factor)
    variance = local + wide * by_point * lasting.coherence()[:, None]
    change = (local[:, None] + local[:, bases]) * (1 - kept)
    for walk, share in zip(model.walks, (wide * each for each in left), strict=True):
        moments = _of_walk(model, walk, parts, times, bases)
        mean = mean + moments[0]
        variance = variance + share * moments[1]
        change = change + share[:, None] * moments[2]
    change[:, bases == np.arange(len(times))] = 0.0
    change = change if np.ndim(base) else change[:, 0]
    data = model.prior.data
    deviations = (data.unit * np.sqrt(each.clip(0)) for each in (variance, change))
    return History(data.level + data.unit * mean, *deviations)


def _wide_mean(model: Filter, basket: Basket, time: float) -> np.ndarray:
    total = np.zeros(basket.n_groups)
    for part in basket.parts:
        places = part.places._replace(times=np.full(part.places.size, time))
        total += part.matrix @ model.mean(model.prior.features(places))
    return total


def _ask_neighbours(
    stream: Stream, basket: Basket, times: np.ndarray, lasting: "_Lasting"
) -> np.ndarray:
    """(4 + walks, groups, times): the local mean, its variance, and then the averages of the factor
    on variances, of the surface's variance, and of the share of each walk's that kriging leaves."""
    model, size, found = stream.filter, basket.places.size, []
    for some in np.array_split(times, -(-len(times) // max(ROWS_AT_ONCE // size, 1))):
        copies = basket.take(np.tile(np.arange(size), len(some)))
        local = ask_neighbours(stream, copies.places._replace(times=some.repeat(size)))
        kriged, cells = local.kriged, copies.groups * len(some) + np.arange(len(some)).repeat(size)
        columns = [kriged.mean, _local_squares(model, local, cells, copies.shares), local.factor]
        columns.append(model.surface.variance(kriged))
        for walk in model.walks:
            whole, left = kriged.asked[:, walk.columns], kriged.loadings(walk.columns, walk.cell)
            columns.append(np.minimum((left**2).sum(axis=1) / ((whole**2).sum(axis=1) + 1e-300), 1))
        count = basket.n_groups * len(some)
        sums = [np.bincount(cells, copies.shares * column, count) for column in columns]
        found.append(np.reshape(sums, (len(sums), basket.n_groups, -1)))
    lasting.add(basket, kriged.take(slice(-size, None)))
    return np.concatenate(found, axis=2)


def _local_squares(
    model: Filter, local: Local, cells: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Numbers whose weighted sum over a cell is the variance of its average's local error."""
    index = Index(Metric([X, Y], [1 / model.prior.data.spacing] * 2))
    points = index.metric.points(local.kriged.asked)._replace(keys=cells.astype(float))
    index.add([points])
    turns = np.arange(len(cells))
    earlier = np.full((len(cells), tuning.FEW_NEIGHBOURS), NOBODY, np.int32)
    index.fill(points, earlier, earlier.shape[1], turns, before=turns)
    matrix, deviations = joint.in_turn(model.neighbours.covariance, local, earlier)
    squares = (spsolve_triangular(matrix.T.tocsr(), shares, lower=False) * deviations) ** 2
    return squares / np.maximum(shares, 1e-300)


class _Lasting:
    """The surface's part in each group's average, summed over parts of the basket."""

    def __init__(self, surface: Surface, n_groups: int) -> None:
        self._surface, self._at_nodes = surface, [0] * len(surface.scales)
        self.mean, self._by_point, self._own = np.zeros((3, n_groups))
        self._linear = np.zeros((n_groups, len(surface.linear)))

    def add(self, basket: Basket, kriged: Kriged) -> None:
        surface, matrix = self._surface, basket.matrix
        loadings, points = surface.loadings(kriged), surface.inside(kriged.asked)[0]
        sites = np.unique(kriged.asked[:, KEYS], return_inverse=True)[1]
        self.mean += matrix @ surface.mean(kriged.asked)
        self._by_point += matrix @ loadings.variance
        self._own += (matrix @ joint.gathering(sites, loadings.own)).power(2).sum(axis=1)
        self._linear += matrix @ loadings.linear
        for index, (scale, own) in enumerate(zip(surface.scales, loadings.scales, strict=True)):
            self._at_nodes[index] += matrix @ joint.interpolation(scale, points, own)

    def coherence(self) -> np.ndarray:
        """The variance of each average over the average of the variances."""
        surface = self._surface
        variance = self._own + np.einsum(
            "ij,ij->i", self._linear @ surface.covariance, self._linear
        )
        for scale, prior, reading in zip(
            surface.scales, surface.variances, self._at_nodes, strict=True
        ):
            for start in range(0, len(variance), _GROUPS_AT_ONCE):
                part = slice(start, start + _GROUPS_AT_ONCE)
                left, right = joint.whiten(scale, reading[part])  # type: ignore[index]
                variance[part] += prior * (left @ right).power(2).sum(axis=1)
        return variance / (self._by_point + 1e-300)


def _of_walk(
    model: Filter, walk: Walk, parts: list[Basket], times: np.ndarray, bases: np.ndarray
) -> list[np.ndarray]:
    """(groups, times): the mean, its variance, and the variance of the change."""
    by_place, reading = walk.term.columns == "covariates", 0
    for part in parts:
        features = model.prior.features(part.places)
        columns = features[:, walk.columns] if by_place else np.ones((len(features), walk.width))
        reading += part.matrix @ joint.gathering(*walk.reading(features, columns), walk.n_chains)
    used, reading = joint.used_columns(reading)
    moments = model.prior.features(
        parts[0].places.take(np.zeros(len(times), int))._replace(times=times)
    )
    waves = 1.0 if by_place else moments[:, walk.columns][:, used % walk.width]
    waves, times = np.broadcast_to(waves, (len(times), len(used))), walk.times_of(moments)

    chains = walk.chains.at(np.unique(times), used)
    knots = chains.times.searchsorted(times)
    variances = chains.variances(0)[knots] * waves**2
    changes = variances + variances[bases]
    for base in np.unique(bases):
        kinds, steps = np.nonzero(bases == base)
        first = int(min(knots[base], knots[steps].min()))
        pull = np.zeros((chains.size - first, len(used)))
        pull[knots[base] - first] = waves[base]
        changes[kinds, steps] -= (
            2 * waves[steps] * chains.respond(first, pull)[knots[steps] - first]
        )
    squares = reading.power(2)
    return [
        reading @ (walk.means_at(times, used) * waves).T,
        squares @ variances.T,
        np.stack([squares @ each.T for each in changes], axis=1),
    ]

"""The first stage of the cascade: each row is conditioned on a few dozen others (Vecchia, 1988)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.kernels import kriging
from gpenkf_nb.filters.local.kernels.covariance import (
    NOBODY,
    SIZE,
    TIME,
    VARIANCE,
    Covariance,
    X,
    Y,
)
from gpenkf_nb.filters.local.prior import Prior
from gpenkf_nb.filters.local.rows import Rows, by_place
from gpenkf_nb.filters.local.search import Index, Metric, Scan, catch_up
from gpenkf_nb.filters.local.terms.term import Stage, Term

_SEARCHED_COVARIATES = 3  # the most relevant. A tree of more axes is slow to search
_MANY_ROWS, _MOST_SCANS = 1 << 17, 16  # scans, which together take as long as building the trees
_WITHIN_REACH = 3.0  # lengths of the detail, at which 5% of it is shared


class Cell(NamedTuple):
    """Within this a term's error hardly changes. None is without limit."""

    width: float | None = None
    duration: float | None = None
    one_site: bool = False


class Kriged(NamedTuple):
    """Points predicted from their neighbours. The first `n_old` of those are in no later batch."""

    asked: np.ndarray  # (S, F) features
    features: np.ndarray  # (U, F) of all the neighbours
    near: np.ndarray  # (S, M) positions among those, or NOBODY
    weights: np.ndarray  # (S, M)
    mean: np.ndarray
    variance: np.ndarray  # without noise
    misfit: np.ndarray  # the neighbours' χ²
    n_old: int

    @property
    def counts(self) -> np.ndarray:
        return (self.near != NOBODY).sum(axis=1)

    def take(self, rows: slice) -> "Kriged":
        by_row = "asked", "near", "weights", "mean", "variance", "misfit"
        return self._replace(**{name: getattr(self, name)[rows] for name in by_row})

    def carried(self, columns: slice, cell: Cell) -> np.ndarray:
        """(2, S, C): how much of an error in a wider term, times `columns`, the old neighbours and
        the new ones carry into the mean. They cancel that much of it."""
        out = np.zeros((2, len(self.asked), columns.stop - columns.start))
        rates = (cell.width or np.inf) ** -2.0, 1 / (cell.duration or np.inf), int(cell.one_site)
        tables = self.asked, self.features, self.near, self.weights
        kriging.carried(*tables, rates, columns.start, self.n_old, out)
        return out

    def loadings(self, columns: slice, cell: Cell) -> np.ndarray:
        """(S, C): what is left to multiply that error."""
        return self.asked[:, columns] - self.carried(columns, cell).sum(axis=0)


def krige(
    covariance: Covariance,
    asked: np.ndarray,
    features: np.ndarray,
    values: np.ndarray,
    near: np.ndarray,
    n_old: int = 0,
) -> Kriged:
    """A point with no neighbours gets the variance that the terms would have as local ones."""
    weights, moments = np.zeros(near.shape), np.zeros((3, len(near)))
    moments[1] = covariance.rates[:, VARIANCE].sum() * asked[:, SIZE] ** 2
    some = np.flatnonzero((near != NOBODY).any(axis=1))
    kriging.krige(asked, features, values, near, some, covariance, weights, moments)
    return Kriged(asked, features, near, weights, *moments, n_old)  # type: ignore[call-arg]


def renumbered(near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of `near`, and `near` as positions among them."""
    most, near = min(near.size, int(near.max(initial=0)) + 1), near.copy()
    rows, marks = np.empty(most, np.int32), np.full(2 << most.bit_length(), NOBODY, np.int32)
    return rows[: kriging.renumber(near, marks, rows)], near


class Neighbours:
    """Each key nominates a few rows that share it, and each term in space those most like by its
    own lengths. Places that one leaves free pass to the next."""

    def __init__(self, prior: Prior) -> None:
        self.prior, terms = prior, prior.held_by(Stage.NEIGHBOURS)
        self.covariance, data = prior.covariance(terms), prior.data
        self._indices, stops = [], []
        for key in reversed(range(len(data.repeated))):
            own = [term for term in terms if term.key == key]
            # One mate is enough to tell whether a site or an id has been seen.
            self._indices.append(
                Index(self._metric(own[0]) if own else Metric([TIME], [1 / (data.span or 1)], key))
            )
            stops.append(tuning.MATES if own else 1)
        in_space = [term for term in terms if term.key is None]
        if not any(term.memory if data.span else True for term in in_space):
            in_space.append(Term("", Stage.NEIGHBOURS, 1e-9, data.side, memory=data.step or None))
        self._indices += [Index(self._metric(term)) for term in in_space]
        self._of_detail = [
            index
            for index, term in zip(self._indices[len(stops) :], in_space, strict=True)
            if term.name == "detail"
        ]
        self.n_mates, self._n_scans = sum(stops), 0
        shares = np.array([term.variance for term in in_space]) ** 0.25  # a faint one gets some
        self._size = tuning.NEIGHBOURS + tuning.MATES * (len(in_space) - 1) + self.n_mates
        stops += list(shares / shares.sum() * (self._size - sum(stops)))
        self._stops = np.rint(np.cumsum(stops)).astype(int).tolist()

    def __reduce__(self) -> tuple[type, tuple[Prior]]:
        return Neighbours, (self.prior,)  # the trees are soon built again

    def find(
        self, rows: Rows, asked: np.ndarray, before: np.ndarray | None = None, share: float = 1.0
    ) -> np.ndarray:
        """(S, M): for each of the `asked` features, its neighbours among the `rows` before.

        A `share` under one gives fewer.
        """
        near = np.full((len(asked), math.ceil(self._size * share)), NOBODY, np.int32)
        stops = [math.ceil(stop * share) for stop in self._stops]
        return self._fill(self._indices, stops, rows, asked, near, before)

    def find_mates(self, rows: Rows, asked: np.ndarray, key: int) -> np.ndarray:
        """Only those that share the `key`."""
        near = np.full((len(asked), tuning.MATES), NOBODY, np.int32)
        own = [index for index in self._indices if index.metric.key == key]
        return self._fill(own, [tuning.MATES], rows, asked, near)

    def find_few(self, rows: Rows, asked: np.ndarray) -> np.ndarray:
        """Only those close enough to share their detail."""
        near = np.full((len(asked), tuning.FEW_NEIGHBOURS), NOBODY, np.int32)
        return self._fill(self._of_detail, [near.shape[1]], rows, asked, near, reach=_WITHIN_REACH)

    def _fill(
        self,
        indices: list[Index],
        stops: list[int],
        rows: Rows,
        asked: np.ndarray,
        near: np.ndarray,
        before: np.ndarray | None = None,
        reach: float = np.inf,
    ) -> np.ndarray:
        if not indices:
            return near

        def features(some: np.ndarray | slice) -> np.ndarray:
            return self.prior.features(rows.take(some), effects=False)

        # A large model that has just been loaded has no trees, and one place does not need them.
        is_behind = before is None and rows.size - indices[0].size > _MANY_ROWS
        if is_behind and self._n_scans < _MOST_SCANS and (asked[:, :2] == asked[:1, :2]).all():
            self._n_scans += 1
            distances = np.hypot(*(self.prior.warped(rows.points) - asked[0, :2]).T)
            scan = Scan(asked, distances, rows.keys, features)
            indices = [scan.narrowed(index.metric, near.shape[1]) for index in indices]
        else:
            catch_up(indices, rows.size, features)
        order, limit = by_place(asked[:, :2]), rows.size if before is None else before
        for index, stop in zip(indices, stops, strict=True):
            index.fill(index.metric.points(asked), near, stop, order, limit, reach)
        return near

    def _metric(self, term: Term) -> Metric:
        """In which the term's correlation falls by e for each unit."""
        scales: dict[int, float] = {}
        if term.length:
            scales[X] = scales[Y] = 1 / term.length
        if term.memory:
            scales[TIME] = 1 / term.memory
        if term.likeness:
            first = self.prior.columns["covariates"].start
            for p in _largest(self.prior.relevances, _SEARCHED_COVARIATES):
                scales[first + p] = term.likeness * self.prior.relevances[p]
        return Metric(list(scales), list(scales.values()), term.key)


def _largest(values: Sequence[float], count: int) -> list[int]:
    return np.argsort(values, kind="stable")[::-1][:count].tolist()

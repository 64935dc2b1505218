"""Observations as the local filter passes them around, and the archive that keeps them."""

from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.local.kernels.pooling import group_by
from gpenkf_nb.filters.local.keys import mix, site_keys, uniform


class Rows(NamedTuple):
    """`points` (S, 2) are measured from the low corner of the bounds, and `ids` (S, K) are keys.

    A row's noise variance is divided by its weight, and its `doubt` is then added. `scores` are
    the rows' errors, in standard deviations, when they were first predicted. `counts` is (S, 2)
    if they are counts: each with its exposure. The value and the doubt then stand in for it.
    """

    points: np.ndarray
    times: np.ndarray
    covariates: np.ndarray
    ids: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    doubt: np.ndarray
    scores: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(
        cls,
        points: np.ndarray,
        times: np.ndarray,
        covariates: np.ndarray,
        ids: np.ndarray,
        values: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        counts: np.ndarray | None = None,
    ) -> "Rows":
        """New observations, or without `values` a question."""
        size = len(points)
        values = np.zeros(size) if values is None else values
        weights = np.ones(size) if weights is None else weights
        counts = np.empty((size, 0)) if counts is None else counts
        doubt, scores = np.zeros((2, size), np.float32)
        return cls(points, times, covariates, ids, values, weights, doubt, scores, counts)

    @property
    def size(self) -> int:
        return len(self.times)

    @property
    def observed(self) -> np.ndarray:
        return self.counts[:, 0] if self.counts.shape[1] else self.values

    @property
    def trust(self) -> np.ndarray:
        """Weights that allow for the doubt, were the noise's variance one."""
        return self.weights / (1 + self.weights * self.doubt)

    def take(self, rows: np.ndarray | slice) -> "Rows":
        """A slice gives views."""
        if isinstance(rows, slice):
            return Rows(*(column[rows] for column in self))
        return Rows(*(column.take(rows, axis=0) for column in self))

    def keys(self, column: int) -> np.ndarray:
        """Column 0 names the sites, and the others are the ids."""
        return self.ids[:, column - 1] if column else site_keys(self.points)

    def with_ids(self, count: int) -> "Rows":
        """With none in any further column."""
        extra = count - self.ids.shape[1]
        return self._replace(ids=np.pad(self.ids, [(0, 0), (0, extra)])) if extra else self

    def shuffled(self) -> "Rows":
        """By time, and then as if at random, whatever order they came in and whatever the units."""
        ranked = np.lexsort((self.observed, *self.points.T))
        mixed = ranked[np.argsort(uniform(np.arange(self.size)))]
        return self.take(mixed[np.argsort(self.times[mixed], kind="stable")])

    def contents(self) -> np.ndarray:
        """A key that rows share if one is a copy of the other."""
        contents = self.keys(0)
        for column in (self.observed, self.times, *self.covariates.T):
            contents = mix(contents, (column + 0.0).view(np.uint64))
        for column in self.ids.T:
            contents = mix(contents, column)
        return contents

    def find_in(self, others: "Rows") -> np.ndarray:
        """The position of a copy of each row among `others`, or −1."""
        theirs, own = others.contents(), self.contents()
        order = np.argsort(theirs)
        found = order[np.minimum(theirs.searchsorted(own, sorter=order), others.size - 1)]
        return np.where(theirs[found] == own, found, -1)

    def without_copies(self) -> "Rows":
        """Rows given several times, as one row of their summed weight, if no site has other
        repeats. Otherwise they are likelier to be true repeats of a rounded value."""
        n_sites = count_distinct(self.keys(0))
        if n_sites == self.size:
            return self
        contents = self.contents()
        if count_distinct(contents) > n_sites:
            return self
        _, firsts, copies = np.unique(contents, return_index=True, return_inverse=True)
        return self.take(firsts)._replace(weights=np.bincount(copies, self.weights))


class Archive:
    """Every row so far, in the order in which the filter met them."""

    def __init__(self, rows: Rows) -> None:
        self._room, self.size = Rows(*(np.array(column) for column in rows)), rows.size

    def __reduce__(self) -> tuple[type, tuple[Rows]]:
        return Archive, (self.rows,)

    @property
    def rows(self) -> Rows:
        return self._room.take(slice(self.size))

    def append(self, rows: Rows) -> None:
        self._room = self._room.with_ids(max(rows.ids.shape[1], self._room.ids.shape[1]))
        start, self.size = self.size, self.size + rows.size
        for name, new in rows.with_ids(self._room.ids.shape[1])._asdict().items():
            # One column at a time, which keeps the peak near the size of the archive.
            self._room = self._room._replace(**{name: grown(getattr(self._room, name), self.size)})
            getattr(self._room, name)[start : self.size] = new


def grown(array: np.ndarray, length: int) -> np.ndarray:
    """`array` if it is that long, or else a copy with room to spare."""
    if length <= len(array):
        return array
    longer = np.zeros((max(length, len(array) * 3 // 2), *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def by_place(points: np.ndarray) -> np.ndarray:
    """An order in which neighbours follow one another."""
    if not len(points):
        return np.empty(0, np.int64)
    i, j = ((points - points.min()) * (255 / (np.ptp(points) or 1.0))).astype(np.int64).T
    return group_by(i << 8 | j)[0]


def count_distinct(keys: np.ndarray) -> int:
    ordered = np.sort(keys)
    return min(len(keys), 1) + int(np.count_nonzero(ordered[1:] != ordered[:-1]))

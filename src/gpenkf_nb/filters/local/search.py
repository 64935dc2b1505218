"""Finding the rows nearest to others, in an archive that keeps growing."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.common.runtime import side_by_side
from gpenkf_nb.filters.local.kernels import kdtree
from gpenkf_nb.filters.local.kernels.covariance import KEYS, NOBODY
from gpenkf_nb.filters.local.keys import uniform

_SAME_KEY = 1e15  # squared distances below this are between rows of one key
_TIE_BREAK = 1e-3  # the width of a random axis, without which a search visits all equal rows
_MERGE = 4  # a tree is rebuilt with the newer ones once they have a quarter of its rows
_ROWS_AT_ONCE = 1 << 18
_FIRST_LOOK = 1 << 14  # rows nearest in space, whose best bound the search


class Metric(NamedTuple):
    """A distance between rows: their `features` times `scales`. They must share any `key`."""

    features: list[int]
    scales: list[float]
    key: int | None = None

    def coordinates(self, features: np.ndarray) -> np.ndarray:
        """Their last column is left for breaking ties. NaN marks a row without the key."""
        count = len(self.features)
        found = np.zeros((len(features), count + (1 if self.key is None else 3)), np.float32)
        found[:, :count] = (features[:, self.features] * self.scales).clip(-1e7, 1e7)
        if self.key is not None:  # 48 of its bits, in the two parts that float32 can hold
            high = np.floor(features[:, KEYS + self.key] / 2**29)
            low = np.floor(features[:, KEYS + self.key] / 2**5) - high * 2**24
            found[:, count], found[:, count + 1] = high * 2**26, low * 2**26
        return found


class Index:
    """K-d trees of the rows so far, of sizes that fall geometrically (Bentley and Saxe, 1980)."""

    def __init__(self, metric: Metric) -> None:
        self.metric, self.size = metric, 0
        self._trees: list[kdtree.Tree] = []

    @property
    def order(self) -> np.ndarray:
        """The rows, with those that are near one another together."""
        return np.concatenate([tree.rows for tree in self._trees])

    def add(self, coordinates: np.ndarray, rows: np.ndarray | None = None) -> None:
        """These `rows`, or else the next. Their `coordinates` are overwritten."""
        rows = np.arange(self.size, self.size + len(coordinates)) if rows is None else rows
        rows = rows.astype(np.int32)
        self.size += len(rows)
        coordinates[:, -1] = uniform(rows) * _TIE_BREAK
        if self.metric.key is not None:
            keyed = ~np.isnan(coordinates[:, -2])
            coordinates, rows = coordinates[keyed], rows[keyed]
        while self._trees and len(self._trees[-1].rows) < _MERGE * len(rows):
            older = self._trees.pop()
            coordinates, rows = np.vstack([older.points, coordinates]), np.append(older.rows, rows)
        if len(rows):
            n_nodes = 2 ** ((len(rows) - 1) // kdtree.LEAF).bit_length() * 2 - 1
            boxes = np.empty((n_nodes, 2 * coordinates.shape[1]), np.float32)
            self._trees.append(kdtree.Tree(coordinates, rows, boxes, np.empty((n_nodes, 3), "i4")))
            kdtree.build(self._trees[-1])

    def fill(
        self,
        asked: np.ndarray,
        near: np.ndarray,
        stop: int,
        order: np.ndarray,
        before: np.ndarray | None = None,
        reach: float = np.inf,
    ) -> float:
        """Fill the free places of `near[:, :stop]` with other rows, from those `before`. Returns
        the distance past which no row could have taken one."""
        taken = (near != NOBODY).sum(axis=1)
        before = np.full(len(asked), np.iinfo(np.int32).max) if before is None else before
        distances = np.full(near.shape, reach**2 if self.metric.key is None else _SAME_KEY)
        if self.metric.key is not None:
            before = np.where(np.isnan(asked[:, -2]), 0, before)
            order = np.argsort(asked[:, -3])  # as the trees are, so that their nodes stay in cache
        for tree in reversed(self._trees):
            kdtree.search(tree, asked, before, taken, stop, near, distances, order)
        return float(distances[taken < stop, stop - 1].max(initial=0)) ** 0.5


class Scan(NamedTuple):
    """Questions about one place, and every row's `distances` from it."""

    asked: np.ndarray
    distances: np.ndarray
    keys: Callable[[int], np.ndarray]
    features: Callable[[np.ndarray], np.ndarray]

    def index(self, metric: Metric, count: int) -> Index:
        """Of just the rows that could be among the `count` nearest."""
        if metric.key:
            own = np.isin(self.keys(metric.key) >> 11, self.asked[:, KEYS + metric.key])
        elif metric.key == 0:
            own = self.distances == 0
        else:
            few = min(_FIRST_LOOK, len(self.distances) // 8)
            first = self._of(metric, np.argpartition(self.distances, few)[:few])
            near = np.full((len(self.asked), count), NOBODY, np.int32)
            reach = first.fill(metric.coordinates(self.asked), near, count, np.arange(len(near)))
            own = self.distances * metric.scales[0] <= 1.01 * reach + 1  # float32 is coarse
        return self._of(metric, np.flatnonzero(own))

    def _of(self, metric: Metric, rows: np.ndarray) -> Index:
        index = Index(metric)
        index.add(metric.coordinates(self.features(rows)), rows)
        return index


def catch_up(indices: Sequence[Index], size: int, features: Callable[[slice], np.ndarray]) -> None:
    """Bring `indices` up to the first `size` rows."""
    parts: list[list[np.ndarray]] = [[] for _ in indices]
    for start in range(min(index.size for index in indices), size, _ROWS_AT_ONCE):
        table = features(slice(start, min(start + _ROWS_AT_ONCE, size)))
        for index, own in zip(indices, parts, strict=True):
            own.append(index.metric.coordinates(table[max(index.size - start, 0) :]))

    def add(place: int) -> None:
        if own := parts[place]:
            coordinates, own[:] = np.concatenate(own), []
            indices[place].add(coordinates)

    side_by_side(add, range(len(indices)), size - min(index.size for index in indices))

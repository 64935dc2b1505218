"""Finding the rows nearest to others, in an archive that keeps growing."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.common.runtime import side_by_side
from gpenkf_nb.filters.local.kernels import kdtree
from gpenkf_nb.filters.local.kernels.covariance import KEYS, NOBODY
from gpenkf_nb.filters.local.keys import uniform

_TIE_BREAK = 1e-3  # the width of a random axis, without which a search visits all equal rows
_MERGE = 4  # a tree is rebuilt with the newer ones once they have a quarter of its rows
_ROWS_AT_ONCE = 1 << 18
_FIRST_LOOK = 1 << 14  # rows nearest in space, whose best bound a scan


class Points(NamedTuple):
    """The last of the `coordinates` is left for breaking ties. A key of NaN matches nothing."""

    coordinates: np.ndarray
    keys: np.ndarray = np.empty(0)


class Metric(NamedTuple):
    """A distance between rows: their `features` times `scales`. They must share any `key`."""

    features: list[int]
    scales: list[float]
    key: int | None = None

    def points(self, features: np.ndarray) -> Points:
        found = np.zeros((len(features), len(self.features) + 1), np.float32)
        found[:, :-1] = (features[:, self.features] * self.scales).clip(-1e7, 1e7)
        if self.key is None:
            return Points(found)
        return Points(found, features[:, KEYS + self.key].copy())


class Index:
    """K-d trees of the rows so far, of sizes that fall geometrically (Bentley and Saxe, 1980)."""

    def __init__(self, metric: Metric) -> None:
        self.metric, self.size = metric, 0
        self._trees: list[kdtree.Tree] = []

    @property
    def order(self) -> np.ndarray:
        """The rows, with those that are near one another together."""
        return np.concatenate([tree.rows for tree in self._trees])

    def add(self, parts: list[Points], rows: np.ndarray | None = None) -> None:
        """These `rows`, or else the next. The list is emptied, to spare memory."""
        points, keys = map(np.concatenate, zip(*parts, strict=True))
        parts.clear()
        rows = np.arange(self.size, self.size + len(points)) if rows is None else rows
        rows, self.size = rows.astype(np.int32), self.size + len(rows)
        points[:, -1] = uniform(rows) * _TIE_BREAK
        while self._trees and len(self._trees[-1].rows) < _MERGE * len(rows):
            pairs = zip(self._trees.pop()[:3], (points, rows, keys), strict=True)
            points, rows, keys = map(np.concatenate, pairs)
        if len(keys):
            order = np.argsort(keys)[: np.count_nonzero(keys == keys)]
            points, rows, keys = (each.take(order, axis=0) for each in (points, rows, keys))
        if len(rows):
            n_nodes = 2 ** ((len(rows) - 1) // kdtree.LEAF).bit_length() * 2 - 1
            boxes = np.empty((n_nodes, 2 * points.shape[1]), np.float32)
            self._trees.append(kdtree.Tree(points, rows, keys, boxes, np.empty((n_nodes, 3), "i4")))
            kdtree.build(self._trees[-1])

    def fill(
        self,
        asked: Points,
        near: np.ndarray,
        stop: int,
        order: np.ndarray,
        before: np.ndarray | int | None = None,
        reach: float = np.inf,
    ) -> float:
        """Fill the free places of `near[:, :stop]` with other rows, from those `before`. Returns
        the distance past which no row could have taken one."""
        limits, distances = np.zeros((4, len(near)), np.int32), np.full((len(near), stop), reach**2)
        limits[2] = np.iinfo(np.int32).max if before is None else before
        limits[3] = np.count_nonzero(near[:, :stop] != NOBODY, axis=1)
        if len(asked.keys):
            order = np.argsort(asked.keys)  # as the trees are, so that they stay in cache
        for tree in reversed(self._trees):
            limits[1] = len(tree.rows)
            if len(asked.keys):
                for limit, side in zip(limits, ("left", "right"), strict=False):
                    limit[order] = tree.keys.searchsorted(asked.keys[order], side)
            kdtree.search(tree, asked.coordinates, limits, stop, near, distances, order)
        return float(distances[limits[3] < stop, -1].max(initial=0)) ** 0.5


class Scan(NamedTuple):
    """Questions about one place, and every row's `distances` from it."""

    asked: np.ndarray
    distances: np.ndarray
    keys: Callable[[int], np.ndarray]
    features: Callable[[np.ndarray], np.ndarray]

    def narrowed(self, metric: Metric, count: int) -> Index:
        """Of just the rows that could be among the `count` nearest."""
        if metric.key:
            own = np.isin(self.keys(metric.key) >> 11, self.asked[:, KEYS + metric.key])
        elif metric.key == 0:
            own = self.distances == 0
        else:
            few = min(_FIRST_LOOK, len(self.distances) // 8)
            first = self._of(metric, np.argpartition(self.distances, few)[:few])
            near = np.full((len(self.asked), count), NOBODY, np.int32)
            reach = first.fill(metric.points(self.asked), near, count, np.arange(len(near)))
            own = self.distances * metric.scales[0] <= 1.01 * reach + 1  # float32 is coarse
        return self._of(metric, np.flatnonzero(own))

    def _of(self, metric: Metric, rows: np.ndarray) -> Index:
        index = Index(metric)
        index.add([metric.points(self.features(rows))], rows)
        return index


def catch_up(indices: Sequence[Index], size: int, features: Callable[[slice], np.ndarray]) -> None:
    """Bring `indices` up to the first `size` rows."""
    first, parts = (
        min(index.size for index in indices),
        {index: list[Points]() for index in indices},
    )
    for start in range(first, size, _ROWS_AT_ONCE):
        table = features(slice(start, min(start + _ROWS_AT_ONCE, size)))
        for index, own in parts.items():
            own.append(index.metric.points(table[max(index.size - start, 0) :]))
    if first < size:
        side_by_side(lambda index: index.add(parts[index]), indices, size - first)

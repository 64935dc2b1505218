"""A k-d tree whose searches can be limited to the rows of one key, and to those before a given one.

Node n has the children 2n + 1 and 2n + 2, and every leaf is at the same depth. A search is exact,
and ties go to the earlier row, so its result does not depend on how rows are shared among trees.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from gpenkf_nb.filters.common.runtime import inline_kernel, inner_kernel, kernel, parallel_kernel

LEAF = 16
_QUERIES_PER_TASK = 128
_DEEPEST = 64


class Tree(NamedTuple):
    points: np.ndarray  # (S, D), in the order of the leaves
    rows: np.ndarray  # (S,) the row that each point stands for
    keys: np.ndarray  # (S,) in rising order, or empty. Only rows of one key are split by position
    boxes: np.ndarray  # (nodes, 2·D): the low corner, then the high one
    nodes: np.ndarray  # (nodes, 3): the limits of its points, and the earliest row among them


@inline_kernel
def _select(points: np.ndarray, rows: np.ndarray, axis: int, low: int, high: int, k: int) -> None:
    """Hoare's selection: put the kth of points[low:high + 1] in its place along `axis`."""
    while low < high:
        pivot, i, j = points[k, axis], low, high
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                rows[i], rows[j] = rows[j], rows[i]
                for d in range(points.shape[1]):
                    points[i, d], points[j, d] = points[j, d], points[i, d]
                i, j = i + 1, j - 1
        low, high = i if j < k else low, j if k < i else high


@kernel
def build(tree: Tree) -> None:
    """Order the points and rows, and fill the boxes and nodes."""
    points, rows, keys, boxes, nodes = tree
    size, first_leaf = points.shape[1], len(nodes) // 2
    nodes[0, 0], nodes[0, 1] = 0, len(rows)
    for node in range(len(nodes)):
        start, stop, widest = nodes[node, 0], nodes[node, 1], 0
        is_mixed = node < first_leaf and len(keys) > 0 and keys[start] != keys[stop - 1]
        # A sample is enough to choose an axis. The true boxes are made from the leaves up.
        stride = 1 if node >= first_leaf else (stop - start) // LEAF
        for d in range(0 if is_mixed else size):
            low = high = points[start, d]
            for i in range(start, stop, stride):
                low, high = min(low, points[i, d]), max(high, points[i, d])
            boxes[node, d], boxes[node, size + d] = low, high
            if high - low > boxes[node, size + widest] - boxes[node, widest]:
                widest = d
        if node < first_leaf:
            middle = (start + stop) // 2
            if not is_mixed:
                _select(points, rows, widest, start, stop - 1, middle)
            nodes[2 * node + 1, 0], nodes[2 * node + 1, 1] = start, middle
            nodes[2 * node + 2, 0], nodes[2 * node + 2, 1] = middle, stop
        else:
            nodes[node, 2] = rows[start]
            for i in range(start, stop):
                nodes[node, 2] = min(nodes[node, 2], rows[i])
    for node in range(first_leaf - 1, -1, -1):
        a, b = 2 * node + 1, 2 * node + 2
        nodes[node, 2] = min(nodes[a, 2], nodes[b, 2])
        for d in range(size):
            boxes[node, d] = min(boxes[a, d], boxes[b, d])
            boxes[node, size + d] = max(boxes[a, size + d], boxes[b, size + d])


@inline_kernel
def _to_box(boxes: np.ndarray, node: Any, queries: np.ndarray, q: Any) -> float:
    size, total = np.uint64(queries.shape[1]), 0.0
    for d in range(size):
        at = np.float64(queries[q, d])
        gap = max(boxes[node, d] - at, at - boxes[node, size + d], 0.0)
        total += gap * gap
    return total


@inner_kernel
def _search_run(
    tree: Tree,
    queries: np.ndarray,
    limits: np.ndarray,
    stop: int,
    near: np.ndarray,
    distances: np.ndarray,
    order: np.ndarray,
) -> None:
    points, rows, _, boxes, nodes = tree
    first_leaf, last, one = len(nodes) // 2, np.uint64(stop - 1), np.uint64(1)
    waiting, bounds = np.empty(_DEEPEST, np.uint64), np.empty(_DEEPEST)
    for turn in range(len(order)):
        q = np.uint64(order[turn])
        low, high, limit, first = limits[0, q], limits[1, q], limits[2, q], np.uint64(limits[3, q])
        # The few rows of most keys are quicker to read than to find in the tree.
        is_brief, depth = high - low <= 2 * LEAF, int(first < stop and low < high)
        waiting[0], bounds[0] = 0, 0.0
        while depth:
            depth -= 1
            node = waiting[depth]
            # The slack covers rounding, since a box's sum and a point's may be ordered differently.
            if bounds[depth] * (1 - 1e-15) > distances[q, last] or nodes[node, 2] >= limit:
                continue
            start, end = max(nodes[node, 0], low), min(nodes[node, 1], high)
            if node < first_leaf and start < end and not is_brief:
                a, b = node + node + one, node + node + one + one
                to_a, to_b = _to_box(boxes, a, queries, q), _to_box(boxes, b, queries, q)
                waiting[depth], waiting[depth + 1] = (b, a) if to_a <= to_b else (a, b)
                bounds[depth], bounds[depth + 1] = max(to_a, to_b), min(to_a, to_b)
                depth += 2
                continue
            for i in range(np.uint64(start), np.uint64(end)):
                distance, row = 0.0, rows[i]
                for d in range(np.uint64(points.shape[1])):
                    gap = np.float64(points[i, d]) - queries[q, d]
                    distance += gap * gap
                if distance > distances[q, last] or row >= limit:
                    continue
                known = distance == distances[q, last] and row >= near[q, last]
                for held in range(first):
                    known |= near[q, held] == row
                if known:
                    continue
                slot = last
                while slot > first and (
                    distances[q, slot - one] > distance
                    or (distances[q, slot - one] == distance and near[q, slot - one] > row)
                ):
                    distances[q, slot], near[q, slot] = (
                        distances[q, slot - one],
                        near[q, slot - one],
                    )
                    slot -= one
                distances[q, slot], near[q, slot] = distance, row


@parallel_kernel
def search(
    tree: Tree,
    queries: np.ndarray,
    limits: np.ndarray,
    stop: int,
    near: np.ndarray,
    distances: np.ndarray,
    order: np.ndarray,
) -> None:
    """Improve the rows `near` each query, up to place `stop`, and their squared `distances`.

    `limits` (4, queries) are the start and stop of the points to search, the row that
    they must come before, and the count of places that are taken. Queries are answered in `order`.
    """
    for task in prange((len(order) + _QUERIES_PER_TASK - 1) // _QUERIES_PER_TASK):
        part = order[task * _QUERIES_PER_TASK : (task + 1) * _QUERIES_PER_TASK]
        _search_run(tree, queries, limits, stop, near, distances, part)

"""Reading fields of quadratic B-splines in space and straight lines in time, and the transpose.

Fields are (times, nodes, columns). A row's `taps` hold its first node and the time at or before
it, and its `shares` are three weights along x, three along y, and its part of the way to the next
time. A field with one node is the same everywhere.
"""

from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.common.runtime import kernel


class Stencils(NamedTuple):
    taps: np.ndarray
    shares: np.ndarray
    n_across: int  # nodes along y
    reach: tuple[int, int]  # nodes that a row reads along each axis


@kernel
def read(fields: np.ndarray, stencils: Stencils, columns: np.ndarray, out: np.ndarray) -> None:
    """Add to `out` each row's reading of the fields, times its `columns`."""
    taps, shares, n_across, reach = stencils
    for row in range(np.uint64(len(taps))):
        part, total = shares[row, 6], 0.0
        early, late = np.uint64(taps[row, 1]), np.uint64(taps[row, 1] + (part > 0))
        for i in range(np.uint64(reach[0])):
            for j in range(np.uint64(reach[1])):
                node, value = np.uint64(taps[row, 0]) + i * np.uint64(n_across) + j, 0.0
                for c in range(np.uint64(columns.shape[1])):
                    before = fields[early, node, c]
                    value += columns[row, c] * (before + part * (fields[late, node, c] - before))
                total += value * shares[row, i] * shares[row, np.uint64(3) + j]
        out[row] += total


@kernel
def spread(fields: np.ndarray, stencils: Stencils, columns: np.ndarray, values: np.ndarray) -> None:
    """Add each row's value to the fields, with the weights by which it reads them."""
    taps, shares, n_across, reach = stencils
    for row in range(np.uint64(len(taps))):
        part = shares[row, 6]
        early, late = np.uint64(taps[row, 1]), np.uint64(taps[row, 1] + (part > 0))
        for i in range(np.uint64(reach[0])):
            for j in range(np.uint64(reach[1])):
                node = np.uint64(taps[row, 0]) + i * np.uint64(n_across) + j
                value = values[row] * shares[row, i] * shares[row, np.uint64(3) + j]
                for c in range(np.uint64(columns.shape[1])):
                    fields[early, node, c] += value * columns[row, c] * (1.0 - part)
                    fields[late, node, c] += value * columns[row, c] * part


@kernel
def place(
    points: np.ndarray, spacing: float, n_nodes: tuple[int, int], knots: np.ndarray, out: Stencils
) -> None:
    """`points` are (x, y, time, ...). Those past an edge, or past the `knots`, are read there."""
    before, last = 0, len(knots) - 1
    for row in range(len(points)):
        time = min(max(points[row, 2], knots[0]), knots[last])
        if time < knots[before] or (before < last and time >= knots[before + 1]):
            before, after = 0, last + 1
            while after - before > 1:
                middle = (before + after) // 2
                before, after = (middle, after) if knots[middle] <= time else (before, middle)
        if before < last:
            out.shares[row, 6] = (time - knots[before]) / (knots[before + 1] - knots[before])
        out.taps[row, 0], out.taps[row, 1] = 0, before
        for axis in range(2):
            out.shares[row, 3 * axis] = 1.0
            if n_nodes[axis] > 1:
                position = min(max(points[row, axis] / spacing, 0.0), n_nodes[axis] - 2.0)
                first = min(int(position), n_nodes[axis] - 3)
                t = position - first
                out.taps[row, 0] += first * (1 if axis else n_nodes[1])
                out.shares[row, 3 * axis] = 0.5 * (1.0 - t) * (1.0 - t)
                out.shares[row, 3 * axis + 1] = 0.5 + t * (1.0 - t)
                out.shares[row, 3 * axis + 2] = 0.5 * t * t

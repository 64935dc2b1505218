"""The ensemble of one scale of the local filter: its update, and reading it.

`nodes` is (I, J, width) float32. A node holds its members' anomalies side by side, scaled so that
a dot product is a covariance and the prior variance is one. After them come its `responses`, one
for each column of a row.

A row is one observation divided by its noise's standard deviation:
(residual, loading, covariates...). The loading multiplies this scale and all that is coarser.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from gpenkf_nb.filters.common.runtime import inline_kernel, kernel, parallel_kernel
from gpenkf_nb.filters.local.kernels.cubic import Weights, refine_row, stencil

_POINTS_PER_TASK = 256
_UNTAPERED = 0.5  # the share of an update's disc, by area, that gets the full update


FLOATS_PER_VECTOR = 8


class Nodes(NamedTuple):
    """One scale's arrays.

    `vectors` has an entry for each `FLOATS_PER_VECTOR` floats of a node. A tuple's length is part
    of its type, so the compiler knows the width, and unrolls each loop over a node.
    """

    nodes: np.ndarray
    touched: np.ndarray
    n_members: int
    radius: int
    vectors: tuple[int, ...]


@inline_kernel
def _read_node(nodes: np.ndarray, width: int, x: float, y: float, out: np.ndarray) -> None:
    i0, ni, wx = stencil(x, nodes.shape[0])
    j0, nj, wy = stencil(y, nodes.shape[1])
    # A single column has weights of zero for the other three, which may therefore be any.
    j = np.uint64(j0)
    stride = np.uint64(nj > 1)
    j1, j2, j3 = j + stride, j + stride + stride, j + stride + stride + stride
    for k in range(width):
        out[k] = 0.0
    for step in range(ni):
        i = np.uint64(i0 + step)
        a, b = np.float32(wx[step] * wy[0]), np.float32(wx[step] * wy[1])
        c, d = np.float32(wx[step] * wy[2]), np.float32(wx[step] * wy[3])
        for k in range(width):
            out[k] += (
                a * nodes[i, j, k] + b * nodes[i, j1, k] + c * nodes[i, j2, k] + d * nodes[i, j3, k]
            )


@inline_kernel
def _dot(a: np.ndarray, b: np.ndarray, n: int) -> np.float32:
    total = np.float32(0.0)
    for k in range(n):
        total += a[k] * b[k]
    return total


@inline_kernel
def _find_near(
    shape: tuple[int, ...], radius: int, x: float, y: float, near: np.ndarray, reach: np.ndarray
) -> int:
    """List the nodes within `radius`, with (distance / radius)² in `reach`; return their count."""
    count = 0
    for i in range(int(x) - radius + 1, min(int(x) + radius + 1, shape[0])):
        for j in range(max(int(y) - radius + 1, 0), min(int(y) + radius + 1, shape[1])):
            share = ((i - x) ** 2 + (j - y) ** 2) * (1.0 / radius**2)
            near[np.uint64(count)], reach[np.uint64(count)] = i * shape[1] + j, share
            count += share < 1.0
    return count


@inline_kernel
def _taper(reach: np.float32) -> np.float32:
    """One near the observation, where the covariance is exact, then smoothly down to zero."""
    one = np.float32(1.0)
    t = min((one - reach) * np.float32(1.0 / (1.0 - _UNTAPERED)), one)
    return t * t * (np.float32(3.0) - t - t)


@kernel
def _update_run(ensemble: Nodes, ratio: float, positions: np.ndarray, rows: np.ndarray) -> None:
    nodes, touched, n_members, radius, vectors = ensemble
    width = len(vectors) * FLOATS_PER_VECTOR
    seen, step = np.empty(width, np.float32), np.zeros(width, np.float32)
    by_node, marks = nodes.reshape(-1, width), touched.reshape(-1)
    # Unsigned indices spare the checks for negative ones.
    near, weights = np.empty(4 * radius**2, np.uint64), np.empty(4 * radius**2, np.float32)
    for point in range(len(rows)):
        x, y, loading = positions[point, 0], positions[point, 1], rows[point, 1]
        _read_node(nodes, width, x, y, seen)
        variance = 1.0 + loading**2 * ratio * _dot(seen, seen, n_members)
        whiten = 1.0 / np.sqrt(variance)
        shrink = np.float32(-loading / (1.0 + whiten))
        for k in range(n_members):
            step[k] = shrink * seen[k]
        for column in range(rows.shape[1]):
            innovation = rows[point, column] - loading * seen[n_members + column]
            step[n_members + column] = innovation
            rows[point, column] = innovation * whiten
            seen[n_members + column] = 0.0  # so that covariances can run over the whole width

        count = _find_near(touched.shape, radius, x, y, near, weights)
        gain = np.float32(ratio * loading / variance)
        for n in range(count):
            weights[n] = gain * _taper(weights[n])
        # Two passes let the processor overlap the nodes' sums.
        for n in range(count):
            node, covariance = near[n], np.float32(0.0)
            for k in range(width):
                covariance += by_node[node, k] * seen[k]
            weights[n] *= covariance
        for n in range(count):
            node, weight = near[n], weights[n]
            for k in range(width):
                by_node[node, k] += weight * step[k]
            marks[node] = True


@parallel_kernel
def update(
    ensemble: Nodes, ratio: float, positions: np.ndarray, rows: np.ndarray, runs: np.ndarray
) -> None:
    """Assimilate `rows` one by one, and replace each by its whitened innovation.

    `ratio` is the scale's variance over the noise's. Each row of `runs` is a round: the limits of
    the threads' shares of the rows, which must not reach the same nodes.
    """
    # A named tuple of arrays cannot be passed into a `prange` loop whole.
    nodes, touched, n_members, radius, vectors = ensemble
    for turn in range(len(runs)):
        for run in prange(runs.shape[1] - 1):
            share = slice(runs[turn, run], runs[turn, run + 1])
            own = Nodes(nodes, touched, n_members, radius, vectors)
            _update_run(own, ratio, positions[share], rows[share])


@parallel_kernel
def settle(
    ensemble: Nodes,
    coarser: np.ndarray,
    axes: tuple[np.ndarray, np.ndarray],
    effects: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add the change in the mean of this scale and all coarser ones to `total`, at our nodes.

    `coarser` is the change in those alone, on a grid where our nodes lie at `axes`, and `effects`
    the change in the covariates' effects. The response to the residuals is used up.
    """
    nodes, touched, n_members, _, _ = ensemble
    for i in prange(touched.shape[0]):
        change = refine_row(coarser, axes[0][i], axes[1])
        for j in range(touched.shape[1]):
            total[i, j] += change[j]
            if touched[i, j]:
                own = nodes[i, j, n_members] - nodes[i, j, n_members + 1] * change[j]
                for p in range(len(effects)):
                    own -= nodes[i, j, n_members + 2 + p] * effects[p]
                total[i, j] += own
                nodes[i, j, n_members] = 0.0


@inline_kernel
def _prior_share(w: Weights, lags: np.ndarray) -> float:
    """The share of the prior's variance that interpolation along one axis keeps."""
    return w[0] ** 2 + w[1] ** 2 + w[2] ** 2 + w[3] ** 2 + 2.0 * (
        lags[0] * (w[0] * w[1] + w[1] * w[2] + w[2] * w[3])
        + lags[1] * (w[0] * w[2] + w[1] * w[3])
        + lags[2] * w[0] * w[3]
    )  # fmt: skip


@parallel_kernel
def add_variance(
    ensemble: Nodes,
    lags: np.ndarray,
    ratio: float,
    positions: np.ndarray,
    rows: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Add this scale's share to `variance`, and pass `rows` on to the next coarser scale.

    `lags` are the prior's correlations between nodes one, two and three apart.
    """
    nodes, _, n_members, _, vectors = ensemble
    for task in prange(-(-len(positions) // _POINTS_PER_TASK)):
        width = len(vectors) * FLOATS_PER_VECTOR
        seen = np.empty(width, np.float32)
        start = task * _POINTS_PER_TASK
        for point in range(start, min(start + _POINTS_PER_TASK, len(positions))):
            x, y, loading = positions[point, 0], positions[point, 1], rows[point, 1]
            _read_node(nodes, width, x, y, seen)
            # Without this the grid would show as a ripple in maps of the variance.
            share = _prior_share(stencil(x, nodes.shape[0])[2], lags)
            share *= _prior_share(stencil(y, nodes.shape[1])[2], lags)
            variance[point] += loading**2 * ratio * _dot(seen, seen, n_members) / share
            for column in range(1, rows.shape[1]):
                rows[point, column] -= loading * seen[n_members + column]


@parallel_kernel
def fill(nodes: np.ndarray, tile: np.ndarray) -> None:
    """Cover `nodes` with copies of `tile`."""
    for i in prange(nodes.shape[0]):
        for j in range(nodes.shape[1]):
            node, prior = nodes[i, j], tile[i % tile.shape[0], j % tile.shape[1]]
            for k in range(len(node)):
                node[k] = prior[k]


@parallel_kernel
def relax(
    nodes: np.ndarray, touched: np.ndarray, n_members: int, tile: np.ndarray, share: float
) -> None:
    """Move anomalies towards the prior's until each node regains `share` of its lost variance."""
    for i in prange(nodes.shape[0]):
        for j in range(nodes.shape[1]):
            if not touched[i, j]:
                continue
            node, prior = nodes[i, j], tile[i % tile.shape[0], j % tile.shape[1]]
            own, cross = float(_dot(node, node, n_members)), float(_dot(node, prior, n_members))
            gap, slope = 1.0 - 2.0 * cross + own, cross - own
            if own < 1.0 and gap > 1e-5:
                weight = (np.sqrt(slope**2 + gap * share * (1.0 - own)) - slope) / gap
                for k in range(n_members):
                    node[k] += np.float32(weight) * (prior[k] - node[k])

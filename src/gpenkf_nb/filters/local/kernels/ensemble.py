"""The ensemble of one scale of the local filter: its update, and reading it.

Nodes are kept in blocks, and only near data. Each has a slot: a row of `members`, `responses` and
`mean`. The first slots hold the prior's periodic tile, which stands in for every missing block.
Members are anomalies, scaled so that a dot product is a covariance and the prior variance is one.

A row is one observation divided by its noise's standard deviation:
(residual, loading, covariates...). The loading multiplies this scale and all that is coarser.
A node has one response for each column of a row.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from gpenkf_nb.filters.common.runtime import inline_kernel, kernel, parallel_kernel
from gpenkf_nb.filters.local.kernels.cubic import kept_share, stencil
from gpenkf_nb.filters.local.kernels.vectors import add_scaled, dot

BLOCK_BITS = 3
BLOCK = 1 << BLOCK_BITS
_POINTS_PER_TASK = 256
_BLOCKS_PER_TASK = 8
_UNTAPERED = 0.5  # the share of an update's disc, by area, that gets the full update


class Layout(NamedTuple):
    """The lattice's shape in nodes, and the radius of an update, which is half the tile's side."""

    n_rows: int
    n_columns: int
    radius: int


@inline_kernel
def _slot(directory: np.ndarray, layout: Layout, i: int, j: int) -> int:
    """`directory` holds the first slot of each block, or zero."""
    first = directory[np.uint64(i >> BLOCK_BITS), np.uint64(j >> BLOCK_BITS)]
    if first:
        if layout.n_columns == 1:
            return first + (i & (BLOCK - 1))
        return first + ((i & (BLOCK - 1)) << BLOCK_BITS) + (j & (BLOCK - 1))
    period = np.uint32(2 * layout.radius)  # unsigned 32-bit division is several times quicker
    row, column = int(np.int64(np.uint32(i) % period)), int(np.int64(np.uint32(j) % period))
    return row if layout.n_columns == 1 else row * 2 * layout.radius + column


@inline_kernel
def _taps(
    directory: np.ndarray,
    layout: Layout,
    x: float,
    y: float,
    slots: np.ndarray,
    weights: np.ndarray,
) -> int:
    """List the slots and weights that interpolate at (x, y); return their count."""
    i0, ni, wx = stencil(x, layout.n_rows)
    j0, nj, wy = stencil(y, layout.n_columns)
    count = 0
    for i in range(ni):
        for j in range(nj):
            slots[np.uint64(count)] = _slot(directory, layout, i0 + i, j0 + j)
            weights[np.uint64(count)] = wx[i] * wy[j]
            count += 1
    return count


@inline_kernel
def _clear(table: np.ndarray, row: int) -> None:
    for k in range(table.shape[1]):
        table[row, k] = 0.0


@inline_kernel
def _blend(
    out: np.ndarray, table: np.ndarray, slots: np.ndarray, weights: np.ndarray, count: int
) -> None:
    _clear(out, 0)
    for n in range(count):
        add_scaled(out, 0, table, slots[n], weights[n])


@kernel
def _update_run(
    directory: np.ndarray,
    layout: Layout,
    members: np.ndarray,
    responses: np.ndarray,
    ratio: float,
    positions: np.ndarray,
    rows: np.ndarray,
) -> None:
    radius = layout.radius
    seen = np.empty((1, members.shape[1]), np.float32)
    step = np.empty((1, responses.shape[1]), np.float32)
    slots, weights = np.empty(4 * radius * radius, np.int64), np.empty(4 * radius * radius)
    for point in range(len(rows)):
        x, y, loading = positions[point, 0], positions[point, 1], rows[point, 1]
        count = _taps(directory, layout, x, y, slots, weights)
        _blend(seen, members, slots, weights, count)
        _blend(step, responses, slots, weights, count)
        variance = 1.0 + loading * loading * ratio * dot(seen, 0, seen, 0)
        whiten = 1.0 / np.sqrt(variance)
        for column in range(rows.shape[1]):
            innovation = rows[point, column] - loading * step[0, column]
            step[0, column], rows[point, column] = innovation, innovation * whiten

        count, gain = 0, ratio * loading / variance
        for i in range(int(x) - radius + 1, min(int(x) + radius + 1, layout.n_rows)):
            for j in range(max(int(y) - radius + 1, 0), min(int(y) + radius + 1, layout.n_columns)):
                inside = 1.0 - ((i - x) * (i - x) + (j - y) * (j - y)) * (1.0 / (radius * radius))
                t = inside * (1.0 / (1.0 - _UNTAPERED)) if inside < 1.0 - _UNTAPERED else 1.0
                slots[np.uint64(count)] = _slot(directory, layout, i, j)
                weights[np.uint64(count)] = gain * t * t * (3.0 - t - t)
                count += inside > 0.0
        # Two passes let the processor overlap the nodes' sums.
        for n in range(count):
            weights[n] *= dot(members, slots[n], seen, 0)
        shrink = -loading / (1.0 + whiten)
        for n in range(count):
            add_scaled(members, slots[n], seen, 0, shrink * weights[n])
            add_scaled(responses, slots[n], step, 0, weights[n])


@parallel_kernel
def update(
    directory: np.ndarray,
    layout: Layout,
    members: np.ndarray,
    responses: np.ndarray,
    ratio: float,
    positions: np.ndarray,
    rows: np.ndarray,
    runs: np.ndarray,
) -> None:
    """Assimilate `rows` one by one, and replace each by its whitened innovation.

    `ratio` is the scale's variance over the noise's. Each row of `runs` is a round: the limits of
    the threads' shares of the rows, which must not reach the same nodes.
    """
    for turn in range(len(runs)):
        for run in prange(runs.shape[1] - 1):
            low, high = runs[turn, run], runs[turn, run + 1]
            _update_run(
                directory, layout, members, responses, ratio, positions[low:high], rows[low:high]
            )


@kernel
def _read_run(
    directory: np.ndarray,
    layout: Layout,
    members: np.ndarray,
    responses: np.ndarray,
    mean: np.ndarray,
    lags: tuple[float, float, float],
    positions: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    # Four lattice columns, each blended along x, and then their blend. Points that share an x, as
    # a map's do, share the columns too.
    seen = np.empty((5, members.shape[1]), np.float32)
    response = np.empty((5, responses.shape[1]), np.float32)
    means, held, last_x = np.empty(4), np.full(4, -1), np.nan
    for point in range(len(rows)):
        x, y, loading = positions[point, 0], positions[point, 1], rows[point, 1]
        (i0, ni, wx), (j0, nj, wy) = stencil(x, layout.n_rows), stencil(y, layout.n_columns)
        value = 0.0
        _clear(seen, 4)
        _clear(response, 4)
        for j in range(nj):
            k = (j0 + j) & 3
            if x != last_x or held[k] != j0 + j:
                _clear(seen, k)
                _clear(response, k)
                held[k], means[k] = j0 + j, 0.0
                for i in range(ni):
                    slot = _slot(directory, layout, i0 + i, j0 + j)
                    means[k] += wx[i] * mean[np.uint64(slot)]
                    add_scaled(seen, k, members, slot, wx[i])
                    add_scaled(response, k, responses, slot, wx[i])
            value += wy[j] * means[k]
            add_scaled(seen, 4, seen, k, wy[j])
            add_scaled(response, 4, response, k, wy[j])
        last_x = x
        # Without this the grid would show as a ripple in maps of the variance.
        share = kept_share(wx, lags) * kept_share(wy, lags)
        out[point, 0], out[point, 1] = value, loading * loading * dot(seen, 4, seen, 4) / share
        for column in range(1, rows.shape[1]):
            rows[point, column] -= loading * response[4, column]


@parallel_kernel
def read(
    directory: np.ndarray,
    layout: Layout,
    members: np.ndarray,
    responses: np.ndarray,
    mean: np.ndarray,
    lags: tuple[float, float, float],
    positions: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write this scale's mean, and its share of the variance over its prior's, to `out` (S, 2).
    Pass `rows` on to the next coarser scale."""
    for task in prange((len(rows) + _POINTS_PER_TASK - 1) // _POINTS_PER_TASK):
        part = slice(task * _POINTS_PER_TASK, (task + 1) * _POINTS_PER_TASK)
        _read_run(
            directory,
            layout,
            members,
            responses,
            mean,
            lags,
            positions[part],
            rows[part],
            out[part],
        )


@kernel
def _settle_run(
    directory: np.ndarray,
    layout: Layout,
    coarser: np.ndarray,
    placing: tuple[float, float, float],
    corners: np.ndarray,
    responses: np.ndarray,
    effects: np.ndarray,
    mean: np.ndarray,
    change: np.ndarray,
    first: int,
) -> None:
    zoom, x0, y0 = placing
    across = 1 if layout.n_columns == 1 else BLOCK
    # The coarser nodes under a block, read along its rows and then along its columns.
    line = np.empty(2 * BLOCK + 4)  # no grid is over twice as wide as a coarser one's
    slot = first
    for block in range(len(corners)):
        low = stencil(y0 + zoom * corners[block, 1], layout.n_columns)[0]
        last, n_last, _ = stencil(y0 + zoom * (corners[block, 1] + across - 1), layout.n_columns)
        for i in range(BLOCK):
            i0, ni, wx = stencil(x0 + zoom * (corners[block, 0] + i), layout.n_rows)
            for j in range(last + n_last - low):
                line[j] = 0.0
                for k in range(ni):
                    line[j] += wx[k] * coarser[_slot(directory, layout, i0 + k, low + j)]
            for j in range(across):
                j0, nj, wy = stencil(y0 + zoom * (corners[block, 1] + j), layout.n_columns)
                outer = 0.0
                for k in range(nj):
                    outer += wy[k] * line[j0 - low + k]
                own = responses[slot, 0] - responses[slot, 1] * outer
                for p in range(len(effects)):
                    own -= responses[slot, 2 + p] * effects[p]
                responses[slot, 0] = 0.0
                mean[slot] += own
                change[slot] = own + outer
                slot += 1


@parallel_kernel
def settle(
    directory: np.ndarray,
    layout: Layout,
    coarser: np.ndarray,
    placing: tuple[float, float, float],
    corners: np.ndarray,
    responses: np.ndarray,
    effects: np.ndarray,
    mean: np.ndarray,
    change: np.ndarray,
    first: int,
) -> None:
    """Move a scale's `mean`, using up its response to the residuals.

    `coarser` is the change in all coarser terms, at the slots of the scale that `directory` and
    `layout` describe, where our node (i, j) lies at placing[0]·(i, j) + placing[1:]. `effects` is
    the change in the covariates' effects. Our blocks have their low `corners` at these nodes, and
    their slots from `first`. `change` receives our change plus the coarser one.
    """
    size = BLOCK if layout.n_columns == 1 else BLOCK * BLOCK
    for task in prange((len(corners) + _BLOCKS_PER_TASK - 1) // _BLOCKS_PER_TASK):
        start = task * _BLOCKS_PER_TASK
        own, slot = corners[start : start + _BLOCKS_PER_TASK], first + start * size
        _settle_run(
            directory, layout, coarser, placing, own, responses, effects, mean, change, slot
        )

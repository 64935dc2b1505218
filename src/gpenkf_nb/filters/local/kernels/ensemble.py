"""The ensemble of one scale of the local filter: its update, and reading it.

Nodes are kept in blocks, and only near data. Each has a slot: a row of `members`, `responses` and
`mean`. The first slots hold the prior's periodic tile, which stands in for every missing block.
Members are anomalies, scaled so that a dot product is a covariance and the prior variance is one.

A row is one observation divided by its noise's standard deviation:
(residual, loading, covariates...). The loading multiplies this scale and all that is coarser.
A node has one response for each column of a row.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from gpenkf_nb.filters.common.runtime import inline_kernel, inner_kernel, kernel, parallel_kernel
from gpenkf_nb.filters.local.kernels.cubic import Weights, kept_share, stencil
from gpenkf_nb.filters.local.kernels.vectors import (
    NARROW,
    WIDE,
    at_most,
    narrow,
    put,
    steps,
    total,
    wide,
)

BLOCK_BITS = 3
BLOCK = 1 << BLOCK_BITS
_BLOCKS_PER_TASK = 8
_NODES_AT_ONCE = 56  # of an update, which then stay in the first cache from one pass to the next
_UNTAPERED = 0.5  # the share of an update's disc, by area, that gets the full update
_POINT = 4  # the row of scratch that holds a point's blend, after those of its four columns
_Four = tuple[int, int, int, int]
_Tables = tuple[np.ndarray, np.ndarray]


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
def _column(directory: np.ndarray, layout: Layout, i: int, j: int) -> _Four:
    return (
        _slot(directory, layout, i, j),
        _slot(directory, layout, i + 1, j),
        _slot(directory, layout, i + 2, j),
        _slot(directory, layout, i + 3, j),
    )


@inline_kernel
def _blend(out: _Tables, row: int, tables: _Tables, rows: _Four, w: Weights) -> None:
    """Write a weighted sum of four `rows`, of both the members and the responses."""
    (members, responses), (a, b, c, d) = tables, rows
    for k in range(0, members.shape[1], WIDE):
        run = w[0] * wide(members, a, k) + w[1] * wide(members, b, k)
        put(out[0], row, k, run + w[2] * wide(members, c, k) + w[3] * wide(members, d, k))
    for k in range(0, responses.shape[1], NARROW):
        few = w[0] * narrow(responses, a, k) + w[1] * narrow(responses, b, k)
        put(out[1], row, k, few + w[2] * narrow(responses, c, k) + w[3] * narrow(responses, d, k))


@inline_kernel
def _dot(w: Weights, values: np.ndarray, at: _Four) -> float:
    a, b, c, d = np.uint64(at[0]), np.uint64(at[1]), np.uint64(at[2]), np.uint64(at[3])
    return w[0] * values[a] + w[1] * values[b] + w[2] * values[c] + w[3] * values[d]


@inline_kernel
def _held(j0: int, count: int) -> _Four:
    """The rows of scratch that hold a stencil's lattice columns: their numbers modulo four."""
    step = int(count > 1)
    return j0 & 3, (j0 + step) & 3, (j0 + 2 * step) & 3, (j0 + 3 * step) & 3


@inline_kernel
def _blend_columns(blends: _Tables, columns: _Four, wy: Weights) -> float:
    """Into the row `_POINT`. Returns the members' variance there."""
    seen, variance = blends[0], 0.0
    _blend(blends, _POINT, blends, columns, wy)
    for k in range(0, seen.shape[1], WIDE):
        variance += total(wide(seen, _POINT, k) * wide(seen, _POINT, k))
    return variance


@inline_kernel
def _chord(
    directory: np.ndarray, layout: Layout, i: int, x: float, y: float, disc: _Tables, count: int
) -> int:
    """Add the nodes of row `i` within a radius of (x, y) to the `count` in `disc`: their slots, and
    their squared distances. Returns the new count. Entries past it are scratch."""
    (slots, squares), radius = disc, layout.radius
    half = np.sqrt(max(radius * radius - (i - x) * (i - x), 0.0))
    low, high = max(int(y - half + 1.0), 0), min(int(y + half + 1.0), layout.n_columns)
    within = (i & (BLOCK - 1)) << (0 if layout.n_columns == 1 else BLOCK_BITS)
    while low < high:  # a block at a time, in which slots are consecutive
        first = directory[np.uint64(i >> BLOCK_BITS), np.uint64(low >> BLOCK_BITS)]
        for j in range(BLOCK):
            slots[np.uint64(count + j)] = first + within + (low & (BLOCK - 1)) + j
        along = (low - y) + steps()
        put(squares, 0, count, (i - x) * (i - x) + along * along)
        stop = min((low | (BLOCK - 1)) + 1, high)
        count, low = count + stop - low, stop
    return count


@inline_kernel
def _move(nodes: _Tables, point: _Tables, disc: _Tables, count: int, factors: Weights) -> None:
    """Update the `count` nodes of `disc`. They are the inner loop, so that a run of the point's
    members stays in registers."""
    (members, responses), (seen, step), (slots, gains) = nodes, point, disc
    for n in range(count):
        gains[1, n] = 0.0
    for k in range(0, members.shape[1], WIDE):
        own = wide(seen, _POINT, k)
        for n in range(count):
            gains[1, n] += total(own * wide(members, slots[n], k))
    gain, shrink, edge, slope = factors
    for k in range(0, count, NARROW):
        t = at_most(1.0, edge + slope * narrow(gains, 0, k))
        put(gains, 0, k, gain * t * t * (3.0 + -2.0 * t) * narrow(gains, 1, k))
    for k in range(0, members.shape[1], WIDE):
        own = shrink * wide(seen, _POINT, k)
        for n in range(count):
            put(members, slots[n], k, gains[0, n] * own + wide(members, slots[n], k))
    for k in range(0, responses.shape[1], NARROW):
        few = narrow(step, _POINT, k)
        for n in range(count):
            put(responses, slots[n], k, gains[0, n] * few + narrow(responses, slots[n], k))


@inner_kernel
def _update_run(
    directory: np.ndarray,
    layout: Layout,
    members: np.ndarray,
    responses: np.ndarray,
    ratio: float,
    positions: np.ndarray,
    rows: np.ndarray,
) -> None:
    seen = np.empty((_POINT + 1, members.shape[1]), np.float32)
    step = np.empty((_POINT + 1, responses.shape[1]), np.float32)
    radius, edge = layout.radius, 1.0 / (1.0 - _UNTAPERED)
    size = _NODES_AT_ONCE + 2 * radius + BLOCK
    disc = np.empty(size, np.int64), np.empty((2, size), np.float32)
    for n in range(size):  # the scratch is computed with too, which stray bits could slow
        disc[1][0, n] = disc[1][1, n] = 0.0
    for point in range(len(rows)):
        x, y, loading = positions[point, 0], positions[point, 1], rows[point, 1]
        (i0, _, wx), (j0, nj, wy) = stencil(x, layout.n_rows), stencil(y, layout.n_columns)
        for j in range(j0, j0 + nj):
            _blend((seen, step), j & 3, (members, responses), _column(directory, layout, i0, j), wx)
        spread = _blend_columns((seen, step), _held(j0, nj), wy)
        variance = 1.0 + loading * loading * ratio * spread
        whiten = 1.0 / np.sqrt(variance)
        for column in range(rows.shape[1]):
            innovation = rows[point, column] - loading * step[_POINT, column]
            step[_POINT, column], rows[point, column] = innovation, innovation * whiten

        factors = ratio * loading / variance, -loading / (1.0 + whiten), edge, -edge / radius**2
        count: Any = np.int64(0)  # a literal would have the callees compiled twice
        last = min(int(x) + radius, layout.n_rows - 1)
        for i in range(int(x) - radius + 1, last + 1):
            count = _chord(directory, layout, i, x, y, disc, count)
            if count >= _NODES_AT_ONCE or i == last:
                _move((members, responses), (seen, step), disc, count, factors)
                count = 0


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
def read_mean(
    directory: np.ndarray, layout: Layout, mean: np.ndarray, positions: np.ndarray, out: np.ndarray
) -> None:
    """Add this scale's mean to `out`."""
    for point in range(len(out)):
        i0, _, wx = stencil(positions[point, 0], layout.n_rows)
        j0, nj, wy = stencil(positions[point, 1], layout.n_columns)
        for j in range(nj):
            out[point] += wy[j] * _dot(wx, mean, _column(directory, layout, i0, j0 + j))


@kernel
def read_variance(
    directory: np.ndarray,
    layout: Layout,
    members: np.ndarray,
    responses: np.ndarray,
    prior: tuple[float, tuple[float, float, float]],
    positions: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add this scale's variance to `out`, and pass `rows` on to the next coarser.

    `prior` is its variance, and its correlations as `kept_share` takes them.
    """
    # Points that share an x, as a map's do, share their lattice columns too.
    seen = np.empty((_POINT + 1, members.shape[1]), np.float32)
    response = np.empty((_POINT + 1, responses.shape[1]), np.float32)
    last_x, last_j0 = np.nan, 0
    (i0, _, wx), along_x = stencil(0.0, layout.n_rows), 0.0
    for point in range(len(rows)):
        x, loading = positions[point, 0], rows[point, 1]
        j0, nj, wy = stencil(positions[point, 1], layout.n_columns)
        if x != last_x:
            i0, _, wx = stencil(x, layout.n_rows)
            # Without the kept shares, the grid would show as a ripple in maps of the variance.
            last_x, last_j0, along_x = x, -4, prior[0] / kept_share(wx, prior[1])
        for j in range(j0, j0 + nj if j0 != last_j0 else j0):
            if not last_j0 <= j < last_j0 + nj:
                slots = _column(directory, layout, i0, j)
                _blend((seen, response), j & 3, (members, responses), slots, wx)
        last_j0, columns = j0, _held(j0, nj)
        variance = _blend_columns((seen, response), columns, wy)
        out[point] += loading * loading * variance * along_x / kept_share(wy, prior[1])
        for column in range(1, rows.shape[1]):
            rows[point, column] -= loading * response[_POINT, column]


@inner_kernel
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

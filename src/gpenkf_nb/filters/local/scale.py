"""One scale of the local filter: a Gaussian process as an ensemble on a grid."""

import math

import numpy as np

from gpenkf_nb.filters.common.runtime import thread_count
from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.kernels import ensemble, pooling
from gpenkf_nb.filters.local.kernels.ensemble import BLOCK, BLOCK_BITS, Layout
from gpenkf_nb.filters.local.kernels.vectors import NARROW, WIDE
from gpenkf_nb.filters.local.lattice import Extent, Lattice


class Scale:
    """Slots, rows and responses are explained in `kernels.ensemble`. Memory is taken by `start`."""

    SAVED = "corners", "members", "responses", "mean"

    def __init__(self, extent: Extent, lengthscale: float, n_members: int, n_covariates: int):
        self.lengthscale, self.n_members = lengthscale, n_members
        self.dimensions = 2 if extent[1] else 1
        # The prior repeats every two radii, so that no update meets a copy of its own pattern.
        period = math.isqrt(n_members) if extent[1] else n_members - 1
        radius = min(max(period // 2, 3), tuning.LONGEST_RADIUS[self.dimensions])
        plain = Lattice(extent, lengthscale / tuning.NODES_PER_LENGTHSCALE, 0)
        fineness = 2 if math.prod(plain.shape) < tuning.SMALL_GRID else 1
        self.radius = radius * fineness
        self.lattice = Lattice(extent, plain.spacing / fineness, self.radius)
        self.layout = Layout(*self.lattice.shape, self.radius)
        # Updates in tiles two radii apart cannot meet. A small grid needs small tiles to share out.
        side = 2 * radius
        n_rows, n_columns = (size // side + 1 for size in self.lattice.shape)
        cells = side * tuning.CELLS_PER_NODE // fineness
        self.tiling = pooling.Tiling(n_rows, n_columns, side, cells, 1 + fineness)
        lags = np.arange(self.radius + 1) * self.lattice.spacing / lengthscale
        self.correlations = np.exp(-(lags**2))
        self.n_responses = 2 + n_covariates
        self.widths = _padded(n_members, WIDE), _padded(self.n_responses)
        self.block_size = BLOCK**self.dimensions
        self.tile_size = (2 * self.radius) ** self.dimensions

    @property
    def n_bytes(self) -> int:
        """What the scale would take with data everywhere."""
        return math.prod(self.lattice.shape) * (4 * sum(self.widths) + 16)

    @property
    def n_slots(self) -> int:
        return self.tile_size + len(self.corners) * self.block_size

    @property
    def tile(self) -> np.ndarray:
        members = self.members[: self.tile_size, : self.n_members]
        return members.reshape(2 * self.radius, -1, self.n_members)

    def start(self, tile: np.ndarray) -> None:
        """Set every node to the prior, a `tile` from `draw_prior`."""
        self.directory = np.zeros([-(-size // BLOCK) for size in self.lattice.shape], np.int32)
        self.corners = np.empty((0, 2), np.int64)
        self.members, self.responses = (_aligned(self.tile_size, width) for width in self.widths)
        self.mean = np.zeros(self.tile_size)
        self.members[:, : self.n_members] = tile.reshape(self.tile_size, -1)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """Those that `restore` takes."""
        used = self.n_slots
        nodes = self.members[:used, : self.n_members], self.responses[:used, : self.n_responses]
        return dict(zip(self.SAVED, (self.corners, *nodes, self.mean[:used]), strict=True))

    def restore(self, corners: np.ndarray, *nodes: np.ndarray) -> None:
        self.start(nodes[0][: self.tile_size])
        self.add_blocks(corners)
        for own, saved in zip([*self.arrays.values()][1:], nodes, strict=True):
            own[...] = saved

    def draw_prior(self, rng: np.random.Generator) -> np.ndarray:
        """Members on a periodic tile, whose sample covariance is the prior's exactly.

        They are the covariance's leading Fourier modes, mixed by a random rotation.
        """
        period = 2 * self.radius
        steps = np.arange(period)
        power = np.fft.fft(self.correlations[np.minimum(steps, period - steps)]).real.clip(0)
        phase = 2 * np.pi * np.outer(steps, steps) / period
        modes = (np.cos(phase) + np.sin(phase)) * np.sqrt(power)
        if self.dimensions == 2:
            modes, power = np.kron(modes, modes), np.kron(power, power)
        modes = modes[:, np.argsort(-power, kind="stable")[: self.n_members - 1]]
        modes /= np.linalg.norm(modes, axis=1, keepdims=True)
        mixing = rng.standard_normal((self.n_members, modes.shape[1]))
        rotation = np.linalg.qr(mixing - mixing.mean(axis=0)).Q
        return (modes @ rotation.T).reshape(period, -1, self.n_members)

    def update(
        self, points: np.ndarray, rows: np.ndarray, ratio: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Assimilate `rows`. Return the points and rows for the next coarser scale, and the Gram
        matrix of what pooling removed, which speaks of the covariates alone."""
        keys = np.empty(len(points), np.int64)
        pooling.cell_keys(self.lattice.positions(points), self.tiling, keys)
        order, starts = pooling.group_by(keys)
        centres, pooled = np.zeros((len(starts) - 1, 2)), np.zeros((len(starts) - 1, rows.shape[1]))
        pooling.pool(points, rows, order, starts, centres, pooled)
        removed = rows.T @ rows - pooled.T @ pooled
        removed[1] = removed[:, 1] = 0  # as they would be but for rounding

        positions = self.lattice.positions(centres)
        self._cover(positions)
        runs = pooling.share_out(keys[order[starts[:-1]]], self.tiling, thread_count())
        nodes = self.directory, self.layout, self.members, self.responses
        ensemble.update(*nodes, ratio, positions, pooled, runs)
        return centres, pooled, removed

    def settle(
        self, coarser: "Scale", outer: np.ndarray, level: float, effects: np.ndarray
    ) -> np.ndarray:
        """Move the mean, given the changes in all `coarser` terms (`outer`, at its slots), in the
        `level` among them and in the `effects`. Return `outer` for the next finer scale."""
        zoom = self.lattice.spacing / coarser.lattice.spacing
        shift = coarser.lattice.margin - zoom * self.lattice.margin
        change = np.full(self.n_slots, level)
        ensemble.settle(
            coarser.directory,
            coarser.layout,
            outer,
            (zoom, shift, shift),
            self.corners,
            self.responses,
            effects,
            self.mean,
            change,
            self.tile_size,
        )
        return change

    def add_mean(self, points: np.ndarray, out: np.ndarray) -> None:
        positions = self.lattice.positions(points)
        ensemble.read_mean(self.directory, self.layout, self.mean, positions, out)

    def add_variance(
        self, points: np.ndarray, rows: np.ndarray, variance: float, out: np.ndarray
    ) -> None:
        """Add what is left of the prior `variance` to `out`, and pass `rows` on."""
        prior = variance, tuple(self.correlations[1:4].tolist())
        nodes = self.directory, self.layout, self.members, self.responses
        ensemble.read_variance(*nodes, prior, self.lattice.positions(points), rows, out)

    def nodes_of(self, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row and column of each node in the blocks at `corners`, in the order of slots."""
        i, j = np.divmod(np.arange(self.block_size), self.block_size // BLOCK)
        return (corners[:, :1] + i).ravel(), (corners[:, 1:] + j).ravel()

    def tile_slots(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        period = 2 * self.radius
        return i % period if self.dimensions == 1 else i % period * period + j % period

    def slots(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        first = self.directory[i >> BLOCK_BITS, j >> BLOCK_BITS]
        within = i % BLOCK * (self.block_size // BLOCK) + j % BLOCK
        return np.where(first, first + within, self.tile_slots(i, j))

    def add_blocks(self, corners: np.ndarray) -> None:
        """Give the blocks at `corners` slots of their own, holding the prior."""
        self._reserve(len(corners))
        start = self.n_slots
        self.corners = np.concatenate([self.corners, corners])
        stop = self.n_slots
        self.directory[tuple((corners >> BLOCK_BITS).T)] = np.arange(start, stop, self.block_size)
        self._copy_prior(corners, start)

    def _reserve(self, n_blocks: int) -> None:
        used = self.n_slots
        needed = used + n_blocks * self.block_size
        if needed <= len(self.mean):
            return
        capacity = max(needed, len(self.mean) * 3 // 2)
        old = self.members, self.responses, self.mean
        self.members, self.responses = (_aligned(capacity, width) for width in self.widths)
        self.mean = np.zeros(capacity)
        for grown, kept in zip((self.members, self.responses, self.mean), old, strict=True):
            grown[:used] = kept[:used]

    def forget(self) -> None:
        """Return to the prior. The mean stays until `settle`, and a response stands to undo it."""
        self._copy_prior(self.corners, self.tile_size)
        self.responses[:] = 0.0
        self.responses[:, 0] = -self.mean

    def _copy_prior(self, corners: np.ndarray, start: int) -> None:
        tile = self.members[: self.tile_size].copy()
        slots = self.tile_slots(*self.nodes_of(corners))
        tile.take(slots, axis=0, out=self.members[start : start + len(slots)], mode="clip")

    def _cover(self, positions: np.ndarray) -> None:
        if len(corners := self._missing(positions)):
            self.add_blocks(corners)

    def _missing(self, positions: np.ndarray) -> np.ndarray:
        """The corners of the blocks without slots that an update at `positions` may reach."""
        n_rows, n_columns = self.directory.shape
        reach = np.append(np.arange(1 - self.radius, self.radius, BLOCK), self.radius)
        i, j = positions.T.astype(np.int64)
        i = np.minimum((i + reach[:, None]) >> BLOCK_BITS, n_rows - 1) * n_columns
        j = ((j + reach[:, None]) >> BLOCK_BITS).clip(0, n_columns - 1)
        blocks = (i[:, None] + j).ravel()
        missing = blocks[self.directory.take(blocks) == 0]
        return np.column_stack(np.divmod(np.unique(missing), n_columns)) * BLOCK


def _padded(width: int, multiple: int = NARROW) -> int:
    return -(-width // multiple) * multiple


def _aligned(n_rows: int, width: int) -> np.ndarray:
    """Float32 zeros that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(n_rows * width + 16, np.float32)
    start = -raw.ctypes.data % 64 // 4
    return raw[start : start + n_rows * width].reshape(n_rows, width)

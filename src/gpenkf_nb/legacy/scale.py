"""One scale of the surface: an ensemble on a lattice, stored in blocks and only near data.

A node's slot is its row of `members`, `responses` and `mean`. The first slots hold the prior's
periodic tile, which stands in for every missing block. A dot product of members is a covariance.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from gpenkf_nb.filters.local.lattice import Lattice
from gpenkf_nb.legacy.grids import Extent, mixer, parts

BLOCK = 8
_NODES_PER_LENGTHSCALE = 1.5
_SMALL_GRID = 10_000  # one with fewer nodes has twice as many along each axis


class Layout:
    """Where nodes lie, and their slots, given the low `corners` of the stored blocks."""

    def __init__(self, extent: Extent, length: float, n_members: int, corners: np.ndarray) -> None:
        period, longest = (math.isqrt(n_members), 6) if extent[1] else (n_members - 1, 12)
        plain = Lattice(extent, length / _NODES_PER_LENGTHSCALE, 0)
        fineness = 2 if math.prod(plain.shape) < _SMALL_GRID else 1
        self.radius = min(max(period // 2, 3), longest) * fineness
        self.lattice = Lattice(extent, plain.spacing / fineness, self.radius)
        self.period = 2 * self.radius
        self.block_width, self.tile_width = (BLOCK, self.period) if extent[1] else (1, 1)
        self.tile_size = self.period * self.tile_width
        self.directory = np.zeros([-(-size // BLOCK) for size in self.lattice.shape], np.int32)
        firsts = self.tile_size + np.arange(len(corners)) * BLOCK * self.block_width
        self.directory[tuple(corners.T // BLOCK)] = firsts

    def tile_slots(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return i % self.period * self.tile_width + j % self.period

    def slots(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        first = self.directory[i >> 3, j >> 3]
        slots, missing = first + (i & 7) * self.block_width + (j & 7), first == 0
        slots[missing] = self.tile_slots(i[missing], j[missing])
        return slots


class Scale(Layout):
    def __init__(self, extent: Extent, arrays: Mapping[str, np.ndarray], index: int) -> None:
        self.members, self.responses, self.mean, corners = (
            arrays[f"scale{index}_{name}"] for name in ("members", "responses", "mean", "corners")
        )
        length, self.prior = arrays["learned_lengthscales"][index], arrays["learned_scales"][index]
        super().__init__(extent, length, self.members.shape[1], corners)
        lags = np.subtract.outer(np.arange(4), np.arange(4)) * self.lattice.spacing / length
        along = np.exp(-(lags**2))
        self._correlations = np.kron(along, along) if extent[1] else along

    def read(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, the variance, and the responses to the level and each effect (S, 1 + P)."""
        i, j, weights = self.lattice.taps(points)
        slots = self.slots(i, j)
        # In the nodes' own precision, or SciPy would convert all of them.
        blend = mixer(slots, weights.astype(self.members.dtype), len(self.mean))
        members = blend @ self.members
        variance = self.prior * np.einsum("ij,ij->i", members, members) / self._kept(weights)
        mean = np.einsum("ij,ij->i", self.mean[slots], weights)
        return mean, variance, (blend @ self.responses)[:, 1:]

    def interpolation(self, points: np.ndarray, loadings: np.ndarray) -> sparse.csr_array:
        """(points, all the lattice's nodes): how a point's error follows from theirs."""
        i, j, weights = self.lattice.taps(points)
        weights *= (loadings * np.sqrt(self.prior / self._kept(weights)))[:, None]
        return mixer(i * self.lattice.shape[1] + j, weights, math.prod(self.lattice.shape))

    def whiten(self, reading: sparse.csr_array) -> tuple[sparse.csr_array, int, Iterator]:
        """`reading` over the nodes that it uses, a number of white noises, and the map from those
        to the nodes' errors, as a matrix for each of their `parts`.

        The prior repeats from tile to tile, so members cannot serve as joint draws. Each node mixes
        them with weights from the noise within one tile of it, which keeps far places independent.
        """
        nodes, columns = np.unique(reading.indices, return_inverse=True)
        i, j = np.divmod(nodes.astype(np.int64), self.lattice.shape[1])
        tile = self.members[: self.tile_size]
        u, sizes, vt = np.linalg.svd(tile, full_matrices=False)
        held = sizes > 1e-5 * sizes[0]
        rotation = (u[:, held] @ vt[held]).T
        stride = self.lattice.shape[1] + self.period
        sources = np.unique((i * stride + j)[:, None] + np.arange(self.tile_width))
        sources = np.unique(sources[:, None] + stride * np.arange(self.period))

        def factor(part: slice) -> sparse.csr_array:
            down, across = (
                n[part, None] + (np.arange(size) - n[part, None] + self.radius) % size
                for n, size in ((i, self.period), (j, self.tile_width))
            )
            own = (down[:, :, None] * stride + across[:, None]).reshape(len(down), -1)
            weights = self.members[self.slots(i[part], j[part])] @ rotation
            return mixer(sources.searchsorted(own), weights, len(sources))

        used = sparse.csr_array((reading.data, columns, reading.indptr))
        return used, len(sources), map(factor, parts(len(nodes)))

    def _kept(self, weights: np.ndarray) -> np.ndarray:
        """The share of the prior's variance that interpolation keeps."""
        return np.einsum("ij,ij->i", weights @ self._correlations, weights)

"""The surface's errors as sparse linear maps of white noise, for questions about many places.

The ensemble's prior repeats from tile to tile, so its members cannot serve as joint draws. Here
each node mixes its members with weights that come from the white noise within one tile of it.
That keeps the covariance between neighbours, and leaves distant places independent.
"""

import numpy as np
from scipy import sparse

from gpenkf_nb.filters.local.scale import Scale


def interpolation(scale: Scale, points: np.ndarray, loadings: np.ndarray) -> sparse.csr_array:
    """(points, all the lattice's nodes): how a point's error follows from theirs."""
    i, j, weights = scale.lattice.taps(points)
    lags = scale.correlations[np.abs(np.subtract.outer(np.arange(4), np.arange(4)))]
    prior = lags if scale.dimensions == 1 else np.kron(lags, lags)
    weights *= (loadings / np.sqrt(np.einsum("ij,ij->i", weights @ prior, weights)))[:, None]
    n_rows, n_columns = scale.lattice.shape
    starts = np.arange(len(points) + 1) * weights.shape[1]
    entries = weights.ravel(), (i * n_columns + j).ravel(), starts
    return sparse.csr_array(entries, shape=(len(points), n_rows * n_columns))


def whiten(scale: Scale, reading: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Two factors whose product maps white noise to the errors of `reading`'s rows."""
    nodes, reading = _used_columns(reading)
    i, j = np.divmod(nodes, scale.lattice.shape[1])
    u, sizes, vt = np.linalg.svd(scale.tile.reshape(scale.tile_size, -1), full_matrices=False)
    held = sizes > 1e-5 * sizes[0]
    weights = scale.members[scale.slots(i, j), : scale.n_members] @ (u[:, held] @ vt[held]).T

    period = 2 * scale.radius
    windows = [
        n[:, None] + (np.arange(period) - n[:, None] + scale.radius) % period for n in (i, j)
    ]
    sources = windows[0]
    if scale.dimensions == 2:
        sources = windows[0][:, :, None] * (scale.lattice.shape[1] + period) + windows[1][:, None]
    starts = np.arange(len(nodes) + 1) * scale.tile_size
    factor = sparse.csr_array((weights.ravel(), sources.ravel(), starts))
    return reading, _used_columns(factor)[1]


def _used_columns(matrix: sparse.csr_array) -> tuple[np.ndarray, sparse.csr_array]:
    if matrix.shape[1] < 4 * matrix.nnz:  # quicker than sorting
        present = np.zeros(matrix.shape[1], bool)
        present[matrix.indices] = True
        used, columns = np.flatnonzero(present), (np.cumsum(present) - 1)[matrix.indices]
    else:
        used, columns = np.unique(matrix.indices, return_inverse=True)
    entries = matrix.data, columns, matrix.indptr
    return used.astype(np.int64), sparse.csr_array(entries, shape=(matrix.shape[0], len(used)))

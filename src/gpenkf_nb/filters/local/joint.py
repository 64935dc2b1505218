"""The errors of many predictions together, as sparse linear maps of white noise.

The ensemble's prior repeats from tile to tile, so its members cannot serve as joint draws. Here
each node mixes its members with weights that come from the white noise within one tile of it.
That keeps the covariance between neighbours, and leaves distant places independent.
"""

import numpy as np
from scipy import sparse

from gpenkf_nb.filters.local.kernels.covariance import KEYS, NOBODY, NOISE, Covariance
from gpenkf_nb.filters.local.neighbours import krige
from gpenkf_nb.filters.local.prediction import Local
from gpenkf_nb.filters.local.scale import Scale

_JITTER = 1e-6  # of a point's variance, so that two at one place can be conditioned on


def in_turn(
    covariance: Covariance, local: Local, earlier: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """A lower triangular matrix that makes the local errors independent, and their deviations then.

    Each point is conditioned on its neighbours and on the `earlier` points, as if those were known.
    """
    kriged, size = local.kriged, len(earlier)
    known = kriged.asked.copy()
    known[np.isnan(local.latest[0]), KEYS] = np.nan
    known[:, NOISE] = _JITTER * kriged.variance - local.nameless + 1e-20
    others = np.where(kriged.near == NOBODY, NOBODY, kriged.near + size)
    features, near = np.vstack([known, kriged.features]), np.hstack([others, earlier])
    given = krige(covariance, known, features, np.zeros(len(features)), near.astype(np.int32))
    weights, used = given.weights[:, others.shape[1] :], earlier != NOBODY
    entries = weights[used], earlier[used], np.append(0, used.sum(axis=1).cumsum())
    matrix = sparse.eye_array(size, format="csr") - sparse.csr_array(entries, shape=(size, size))
    return matrix, np.sqrt((given.variance - local.nameless).clip(0))


def gathering(columns: np.ndarray, weights: np.ndarray, width: int = 0) -> sparse.csr_array:
    """A matrix with these `weights` in each row, (S,) or (S, C), at these `columns`."""
    starts = np.arange(len(columns) + 1) * (columns.size // max(len(columns), 1))
    shape = len(columns), width or int(columns.max(initial=0)) + 1
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=shape)


def interpolation(scale: Scale, points: np.ndarray, loadings: np.ndarray) -> sparse.csr_array:
    """(points, all the lattice's nodes): how a point's error follows from theirs."""
    i, j, weights = scale.lattice.taps(points)
    lags = scale.correlations[np.abs(np.subtract.outer(np.arange(4), np.arange(4)))]
    prior = lags if scale.dimensions == 1 else np.kron(lags, lags)
    weights *= (loadings / np.sqrt(np.einsum("ij,ij->i", weights @ prior, weights)))[:, None]
    n_rows, n_columns = scale.lattice.shape
    return gathering(i * n_columns + j, weights, n_rows * n_columns)


def whiten(scale: Scale, reading: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Two factors whose product maps white noise to the errors of `reading`'s rows."""
    nodes, reading = used_columns(reading)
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
    return reading, used_columns(gathering(sources, weights))[1]


def used_columns(matrix: sparse.csr_array) -> tuple[np.ndarray, sparse.csr_array]:
    if matrix.shape[1] < 4 * matrix.nnz:  # quicker than sorting
        present = np.zeros(matrix.shape[1], bool)
        present[matrix.indices] = True
        used, columns = np.flatnonzero(present), (np.cumsum(present) - 1)[matrix.indices]
    else:
        used, columns = np.unique(matrix.indices, return_inverse=True)
    entries = matrix.data, columns, matrix.indptr
    return used.astype(np.int64), sparse.csr_array(entries, shape=(matrix.shape[0], len(used)))

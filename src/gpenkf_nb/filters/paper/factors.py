"""Two factorisations that stay sound when a covariance is close to singular."""

import numpy as np
import scipy.linalg

_UNSEEN = 1e-3  # a variance, over what the data can resolve, that changes no likelihood
_NEGLIGIBLE = (1e-14, 1e-4)  # of the largest variance: lost in rounding, and never to be missed


def square_root(covariance: np.ndarray, precision: float) -> np.ndarray:
    """Φ (K, M) with Φ·Φᵀ = `covariance`, but for what a node's best `precision` cannot show.

    A smooth kernel has few such columns, and everything that follows costs K²M instead of K³.
    """
    largest = covariance.diagonal().max()
    unseen = _UNSEEN / max(largest * precision, 1.0)
    tolerance = largest * np.clip(unseen, *_NEGLIGIBLE)
    factor, order, rank, _ = scipy.linalg.lapack.dpstrf(covariance.T, tolerance, lower=True)
    return np.tril(factor[:, :rank])[np.argsort(order)]


def absorb(root: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The Cholesky factor of I + ΦᵀAΦ, given Φ and AΦ."""
    inner, floor = root.T @ seen, 1.0
    while True:
        lower, failed = scipy.linalg.lapack.dpotrf(inner + floor * np.eye(len(inner)), lower=True)
        if not failed:
            return lower
        floor *= 10  # data without noise can leave more than I of rounding in ΦᵀAΦ

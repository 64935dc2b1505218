"""Telling a blunder from a place where the surface is wrong."""

import numpy as np

from gpenkf_nb.filters.local import tuning


def borne_out(suspects: np.ndarray, witnesses: np.ndarray) -> np.ndarray:
    """Whether half of each suspect's nearest other places err the same way.

    Both are rows of (x, y, error).
    """
    from scipy.spatial import KDTree

    # One to a place, so that a block of mistyped prices cannot vouch for itself.
    places = np.ascontiguousarray(witnesses[:, :2]).view(np.complex128).ravel()
    witnesses = witnesses[np.unique(places, return_index=True)[1]]
    count = min(tuning.WITNESSES + 1, len(witnesses))
    tree = KDTree(witnesses[:, :2], balanced_tree=False, compact_nodes=False)
    distances, nearest = tree.query(suspects[:, :2], list(range(1, count + 1)))
    elsewhere = distances > 0
    agree = (witnesses[nearest, 2] / suspects[:, 2:] > 1 / 3) & elsewhere
    return agree.sum(axis=1) >= np.maximum(elsewhere.sum(axis=1) / 2, 2)

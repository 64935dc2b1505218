"""Telling a blunder from a place where the surface is wrong."""

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.keys import group, site_keys

_LEAF_SIZE = 256  # suspects are few, so building the tree is the dearer part


def borne_out(suspects: np.ndarray, witnesses: np.ndarray) -> np.ndarray:
    """Whether half of each suspect's nearest other places err the same way.

    Both are rows of (x, y, error).
    """
    from scipy.spatial import KDTree

    # One to a place, so that a block of mistyped prices cannot vouch for itself.
    order, limits = group(site_keys(witnesses[:, :2]))
    witnesses = witnesses.take(np.sort(order[limits[:-1]]), axis=0)
    count = min(tuning.WITNESSES + 1, len(witnesses))
    tree = KDTree(witnesses[:, :2], _LEAF_SIZE, balanced_tree=False, compact_nodes=False)
    distances, nearest = tree.query(suspects[:, :2], list(range(1, count + 1)))
    elsewhere = distances > 0
    agree = (witnesses[nearest, 2] / suspects[:, 2:] > 1 / 3) & elsewhere
    return agree.sum(axis=1) >= np.maximum(elsewhere.sum(axis=1) / 2, 2)

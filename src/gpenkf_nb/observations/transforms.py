"""Choosing the transform under which the scatter of values is the same at every level."""

import numpy as np
from scipy.spatial import KDTree

_MOST_PAIRS, _FEWEST_PAIRS, _LEVELS = 50_000, 50, 8


def choose_transform(places: np.ndarray, steps: np.ndarray, values: np.ndarray) -> str | None:
    """By Tukey's spread-against-level plot, of each value and its nearest neighbour in its step.

    A spread that grows as the level calls for the logarithm, and as its root for the square root.
    """
    if (least := values.min()) < 0:
        return None
    points = np.column_stack([places / (np.ptp(places, axis=0).max() or 1), 10.0 * steps])
    points, firsts = np.unique(points, axis=0, return_index=True)
    if len(points) < _FEWEST_PAIRS:
        return None
    values, own = values[firsts], slice(None, None, len(points) // _MOST_PAIRS + 1)
    pairs = np.array([values[own], values[KDTree(points).query(points[own], [2])[1][:, 0]]])
    pairs = pairs[:, pairs.any(axis=0)]
    if pairs.shape[1] < _FEWEST_PAIRS:
        return None
    groups = np.array_split(pairs[:, np.argsort(pairs.sum(axis=0), kind="stable")], _LEVELS, axis=1)
    levels, spreads = np.array([[each.mean(), np.ptp(each, axis=0).mean()] for each in groups]).T
    if levels[-1] < 2 * levels[0] or not spreads.all():  # any transform would be nearly straight
        return None
    slope = np.polyfit(np.log(levels), np.log(spreads), 1)[0]
    if slope < 0.25:
        return None
    return "log" if slope > 0.75 and least > 0 else "sqrt"

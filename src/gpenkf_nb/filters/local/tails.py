"""The shape of the errors, from the filter's own on rows that it had yet to use.

The record is a histogram of errors over their predicted standard deviation. Its quantiles, unlike
a variance, stay right when the errors have heavy tails.
"""

import functools
import math
from statistics import NormalDist

import numpy as np

from gpenkf_nb.filters.local import tuning

_SIZES = np.concatenate([[0], np.geomspace(0.1, 400, 121)])
_EDGES = np.concatenate([-_SIZES[:0:-1], _SIZES])
_HALF = len(_SIZES) - 1
_GAUSSIAN = np.diff([0.5 * math.erfc(-edge / math.sqrt(2)) for edge in _EDGES])
_GAUSSIAN_95 = NormalDist().inv_cdf(0.975)
# ln(99th centile / upper quartile) of Student's t is close to this plus the slope over its degrees.
_GAUSSIAN_RATIO, _RATIO_SLOPE = math.log(3.45), 1.5
_FEWEST_DEGREES = 3.0


def blunder_limit(sizes: np.ndarray, counts: np.ndarray) -> float:
    """The size past which errors stand apart from the rest, given `counts` up to sorted `sizes`.

    A heavy tail has no gap, so the limit moves out along it, and leaves it whole.
    """
    below, limit = np.cumsum(counts), tuning.BLUNDER
    while True:
        within = below[max(int(np.searchsorted(sizes, limit, side="right")) - 1, 0)]
        wider = tuning.BLUNDER_GAP * sizes[np.searchsorted(below, 0.99 * within)]
        if wider <= limit:
            return float(limit)
        limit = wider


class Tails:
    """With nothing recorded, errors are Gaussian."""

    def __init__(self, counts: np.ndarray | None = None) -> None:
        self.counts = np.zeros(2 * _HALF) if counts is None else counts
        shape = self.counts + tuning.TAILS_PRIOR * _GAUSSIAN
        folded = shape[_HALF:] + shape[_HALF - 1 :: -1]
        self.limit = blunder_limit(_SIZES[1:], folded)
        ordinary = _SIZES[:-1] < self.limit
        self._below = _shares_below(shape * np.concatenate([ordinary[::-1], ordinary]))
        reach = np.interp(0.95, _shares_below(folded * ordinary), _SIZES)
        # The factor on every variance with which ±1.96 deviations would have covered 95%.
        self.widening = float(reach / _GAUSSIAN_95) ** 2 if self.counts.any() else 1.0

    def with_errors(self, scores: np.ndarray) -> "Tails":
        bins = np.searchsorted(_EDGES[1:-1], scores)
        new = np.bincount(bins, minlength=len(self.counts))
        kept = math.exp(-len(scores) / tuning.TAILS_MEMORY)
        return Tails(kept * self.counts + new)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Of an error over its widened deviation. Past the record, no less than Gaussian."""
        gaussian = np.reshape(_gaussian_quantiles(tuple(shares.ravel().tolist())), shares.shape)
        if not self.counts.any():
            return gaussian
        found = np.interp(shares, self._below, _EDGES) / math.sqrt(self.widening)
        rare = np.minimum(shares, 1 - shares) * self.counts.sum() < 1
        return np.where(rare & (np.abs(gaussian) > np.abs(found)), gaussian, found)

    @property
    def heaviness(self) -> float:
        """One over the degrees of a Student's t, by the lighter tail: skew is no reason to
        distrust a value, since that would move the mean."""
        far, near, middle, *upper = np.interp([0.01, 0.25, 0.5, 0.75, 0.99], self._below, _EDGES)
        ratio = 2 * min(middle - far, upper[1] - middle) / (upper[0] - near)
        return min(max((math.log(ratio) - _GAUSSIAN_RATIO) / _RATIO_SLOPE, 0), 1 / _FEWEST_DEGREES)


@functools.lru_cache(maxsize=4)
def _gaussian_quantiles(shares: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(map(NormalDist().inv_cdf, shares))


def _shares_below(counts: np.ndarray) -> np.ndarray:
    below = np.concatenate([[0], np.cumsum(counts)])
    return below / below[-1]

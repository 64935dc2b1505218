"""The shape of the errors, from a histogram of them over their predicted deviation."""

import numpy as np
from scipy.special import ndtr, ndtri

_SIZES = np.concatenate([[0], np.geomspace(0.1, 400, 121)])
_EDGES = np.concatenate([-_SIZES[:0:-1], _SIZES])
N_BINS = len(_EDGES) - 1
_PRIOR = 100 * np.diff(ndtr(_EDGES))
_BLUNDER, _BLUNDER_GAP = 6.0, 3.0  # in deviations, and in multiples of the 99th centile within


class Tails:
    """`widening` is the factor on every variance with which ±1.96 deviations covered 95%."""

    def __init__(self, counts: np.ndarray) -> None:
        self.total, shape = counts.sum(), counts + _PRIOR
        folded = shape[N_BINS // 2 :] + shape[N_BINS // 2 - 1 :: -1]
        # Blunders lie past a gap. A heavy tail has none, so the limit moves out along it.
        below, limit, wider = np.cumsum(folded), 0.0, _BLUNDER
        while wider > limit:
            limit, within = wider, below[_SIZES[1:].searchsorted(wider, side="right") - 1]
            wider = _BLUNDER_GAP * _SIZES[1 + below.searchsorted(0.99 * within)]
        ordinary = _SIZES[:-1] < limit
        self._below = _shares_below(shape * np.concatenate([ordinary[::-1], ordinary]))
        reach = np.interp(0.95, _shares_below(folded * ordinary), _SIZES)
        self.widening = float(reach / ndtri(0.975)) ** 2 if self.total else 1.0

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Of an error over its widened deviation. Past the record, no less than Gaussian."""
        gaussian = ndtri(shares)
        if not self.total:
            return gaussian
        found = np.interp(shares, self._below, _EDGES) / np.sqrt(self.widening)
        rare = np.minimum(shares, 1 - shares) * self.total < 1
        return np.where(rare & (np.abs(gaussian) > np.abs(found)), gaussian, found)


def _shares_below(counts: np.ndarray) -> np.ndarray:
    below = np.concatenate([[0], np.cumsum(counts)])
    return below / below[-1]

"""Keeping the 95% intervals honest, from the filter's own errors on data it has yet to use.

The record is a histogram of errors in units of their predicted standard deviation. A quantile of
it, unlike a variance, stays right when the errors have heavy tails.
"""

import numpy as np
from scipy.special import erf

from gpenkf_nb.filters.local.batch import Batch
from gpenkf_nb.filters.local.screening import IMPOSSIBLE
from gpenkf_nb.filters.local.surface import NOISE, Surface

_EDGES = np.concatenate([[0], np.geomspace(0.25, 64, 97)])
_GAUSSIAN_95 = 1.959964
_PRIOR_COUNT = 500
_MEMORY = 20_000
_MOST_PER_BATCH = 4096


def no_errors_yet() -> np.ndarray:
    return _PRIOR_COUNT * np.diff(erf(_EDGES / np.sqrt(2)))


def widening(record: np.ndarray) -> float:
    """The factor on every variance that would have covered 95% of the recorded errors."""
    below = np.concatenate([[0], np.cumsum(record)])
    return float(np.interp(0.95 * below[-1], below, _EDGES) / _GAUSSIAN_95) ** 2


def with_errors(record: np.ndarray, batch: Batch, surface: Surface) -> np.ndarray:
    """`record`, faded, plus the errors on a sample of `batch` of a `surface` widened by it."""
    sample = batch.sample(_MOST_PER_BATCH)
    mean, variance, unseen = surface.predict(sample.points, sample.covariates)
    scores = np.abs(sample.values - mean) / np.sqrt(variance + unseen + surface.variances[NOISE])
    counts = np.histogram(scores[scores < IMPOSSIBLE] * np.sqrt(widening(record)), _EDGES)[0]
    return record * min(_MEMORY / record.sum(), 1.0) + counts

"""The robust update: how far to believe each observation."""

import numpy as np

from gpenkf_nb.filters.local.batch import Batch
from gpenkf_nb.filters.local.neighbourhood import Neighbourhood, borne_out
from gpenkf_nb.filters.local.surface import NOISE, Surface

# In predictive standard deviations: where a weight starts to fall, and where it becomes zero.
_SURPRISING = 3.0
IMPOSSIBLE = 6.0


def weigh(batch: Batch, surface: Surface, nearby: Neighbourhood, *, first: bool) -> np.ndarray:
    """One for an ordinary observation, less for a surprising one, zero for an outlier."""
    noise = surface.variances[NOISE]
    errors = batch.values - surface.predict_mean(batch.points, batch.covariates)
    # Variances are dear, and only an error that is large against the noise alone needs one.
    rows = np.flatnonzero(errors**2 > _SURPRISING**2 * noise)
    if first:  # the effects' prior is so wide that it would excuse anything
        variance = np.full(len(rows), surface.variances.sum())
    else:
        moments = surface.predict(batch.points[rows], batch.covariates[rows])
        variance = moments.variance + moments.unseen + noise
    surprising = errors[rows] ** 2 > _SURPRISING**2 * variance
    rows, variance = rows[surprising], variance[surprising]

    weights = np.ones(batch.size)
    if len(rows):
        witnesses, elsewhere = nearby.witnesses(batch.points[rows])
        others = nearby.batch.take(witnesses.ravel())
        theirs = others.values - surface.predict_mean(others.points, others.covariates)
        alone = ~borne_out(errors[rows], theirs.reshape(witnesses.shape), elsewhere)
        rows, variance = rows[alone], variance[alone]
        # Add just the noise that would make the error no longer surprising.
        extra = (errors[rows] / _SURPRISING) ** 2 - variance
        possible = errors[rows] ** 2 < IMPOSSIBLE**2 * variance
        weights[rows] = possible * noise / (noise + extra)
    return weights

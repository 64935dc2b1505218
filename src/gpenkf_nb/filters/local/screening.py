"""The robust update: how far to believe each observation."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from gpenkf_nb.filters.local.batch import Batch
from gpenkf_nb.filters.local.sites import one_row_per_place
from gpenkf_nb.filters.local.surface import FIRST_SCALE, NOISE, Surface

# In predictive standard deviations: where a weight starts to fall, and where it becomes zero.
_SURPRISING = 3.0
_IMPOSSIBLE = 6.0
_WITNESSES = 8


class Screen:
    """Weighs observations against the surface, and against their neighbours in `company`."""

    def __init__(self, surface: Surface, company: Batch) -> None:
        self.surface = surface
        self.company = company

    def weights(self, batch: Batch, *, first: bool) -> np.ndarray:
        """One for an ordinary observation, less for a surprising one, zero for an outlier."""
        surface, noise = self.surface, self.surface.variances[NOISE]
        weights = np.ones(batch.size)
        errors = batch.values - surface.predict_mean(batch.points, batch.covariates)
        # Variances are dear, and only errors that are large against the noise alone need one.
        least = noise + surface.variances[FIRST_SCALE:].sum() * first
        rows = np.flatnonzero(errors**2 > _SURPRISING**2 * least)
        if first:
            # The effects' prior is so wide that it would excuse anything.
            variance = np.full(len(rows), surface.variances.sum())
        else:
            moments = surface.predict(batch.points[rows], batch.covariates[rows])
            variance = moments.variance + moments.unseen + noise
        surprising = errors[rows] ** 2 > _SURPRISING**2 * variance
        rows, variance = rows[surprising], variance[surprising]
        if len(rows):
            alone = ~self._witnessed(batch.points[rows], errors[rows])
            rows, variance = rows[alone], variance[alone]
            # Add just the noise that would make the error no longer surprising.
            extra = (errors[rows] / _SURPRISING) ** 2 - variance
            possible = errors[rows] ** 2 < _IMPOSSIBLE**2 * variance
            weights[rows] = possible * noise / (noise + extra)
        return weights

    def _witnessed(self, points: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Whether half the nearest other places err the same way: then the surface is wrong."""
        places, tree = self._places
        count = min(_WITNESSES + 1, len(places))
        distances, nearest = tree.query(points, k=np.arange(1, count + 1))
        others = self.company.take(places[nearest.ravel()])
        theirs = others.values - self.surface.predict_mean(others.points, others.covariates)
        agree = theirs.reshape(nearest.shape) / errors[:, None] > 1 / 3
        elsewhere = distances > 0
        return (agree & elsewhere).sum(axis=1) >= np.maximum(elsewhere.sum(axis=1) / 2, 2)

    @cached_property
    def _places(self) -> tuple[np.ndarray, KDTree]:
        # One row a place, so that a block of mistyped prices cannot vouch for itself.
        points = self.company.points
        places = one_row_per_place(points)
        return places, KDTree(points[places], leafsize=32, balanced_tree=False, compact_nodes=False)

"""The robust update: how far to believe each observation."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from gpenkf_nb.filters.local.batch import Batch
from gpenkf_nb.filters.local.sites import one_row_per_place
from gpenkf_nb.filters.local.surface import NOISE, Surface

# In predictive standard deviations: where a weight starts to fall, and where it becomes zero.
_SURPRISING = 3.0
IMPOSSIBLE = 6.0
_WITNESSES = 8


def quick_tree(points: np.ndarray) -> KDTree:
    """A tree that is cheap to build, for when queries are few."""
    return KDTree(points, leafsize=32, balanced_tree=False, compact_nodes=False)


class Company:
    """The observations at hand, which can bear witness to a surprising one."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch

    def witnesses(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each point, rows at the nearest places, and which of those are not its own."""
        places, tree = self._places
        count = min(_WITNESSES + 1, len(places))
        distances, nearest = tree.query(points, k=np.arange(1, count + 1))
        return places[nearest], distances > 0

    @cached_property
    def _places(self) -> tuple[np.ndarray, KDTree]:
        # One row a place, so that a block of mistyped prices cannot vouch for itself.
        places = one_row_per_place(self.batch.points)
        return places, quick_tree(self.batch.points.take(places, axis=0))


def borne_out(errors: np.ndarray, theirs: np.ndarray, elsewhere: np.ndarray) -> np.ndarray:
    """Whether half the witnesses err the same way, so that the fault is in what was expected."""
    agree = (theirs / errors[:, None] > 1 / 3) & elsewhere
    return agree.sum(axis=1) >= np.maximum(elsewhere.sum(axis=1) / 2, 2)


def weigh(batch: Batch, surface: Surface, company: Company, *, first: bool) -> np.ndarray:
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
        witnesses, elsewhere = company.witnesses(batch.points[rows])
        others = company.batch.take(witnesses.ravel())
        theirs = others.values - surface.predict_mean(others.points, others.covariates)
        alone = ~borne_out(errors[rows], theirs.reshape(witnesses.shape), elsewhere)
        rows, variance = rows[alone], variance[alone]
        # Add just the noise that would make the error no longer surprising.
        extra = (errors[rows] / _SURPRISING) ** 2 - variance
        possible = errors[rows] ** 2 < IMPOSSIBLE**2 * variance
        weights[rows] = possible * noise / (noise + extra)
    return weights

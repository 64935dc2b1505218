"""Moving all the walks together, to fit one batch."""

import functools
from collections.abc import Sequence

import numpy as np

from gpenkf_nb.filters.common.runtime import side_by_side
from gpenkf_nb.filters.local.kernels import splines
from gpenkf_nb.filters.local.kernels.covariance import NOBODY
from gpenkf_nb.filters.local.neighbours import Kriged
from gpenkf_nb.filters.local.walks import Walk

_MOST_ITERATIONS = 60
_CONVERGED = 3e-4  # the χ² still to gain, for each row


class _Analysis:
    """One walk's side of `move_walks`. Its unknowns are the changes from its knot `first` on."""

    def __init__(self, walk: Walk, kriged: Kriged, precision: np.ndarray) -> None:
        self.walk, chains = walk, walk.chains
        earliest = walk.times_of(kriged.asked).min()
        self.first = max(int(chains.times.searchsorted(earliest, side="right")) - 1, 0)
        self.stencils = walk.stencils(kriged.asked, chains.times[self.first :])
        self.columns = np.ascontiguousarray(kriged.asked[:, walk.columns])
        old, new = kriged.carried(walk.columns, walk.cell)
        self.carried = old if old.any() else None
        self.before = chains.means(self.first)[self.first :].copy()
        # Each node is told the precision with which the rows would see a flat change around it.
        self.precisions = np.zeros(self.before.shape)
        loadings = self.columns - old - new
        splines.spread(walk.fields(self.precisions), self.stencils, loadings**2, precision)
        chains.add_precisions(self.first, self.precisions)

    def read(self, change: np.ndarray) -> np.ndarray:
        """(2, rows): at the rows themselves, and as their old neighbours carry it."""
        own, carried = both = np.zeros((2, len(self.columns)))
        splines.read(self.walk.fields(change), self.stencils, self.columns, own)
        if self.carried is not None:
            splines.read(self.walk.fields(change), self.stencils, self.carried, carried)
        return both

    def spread(self, own: np.ndarray, carried: np.ndarray, forces: np.ndarray) -> None:
        splines.spread(self.walk.fields(forces), self.stencils, self.columns, own)
        if self.carried is not None:
            splines.spread(self.walk.fields(forces), self.stencils, self.carried, carried)


def move_walks(
    walks: Sequence[Walk], kriged: Kriged, errors: np.ndarray, precision: np.ndarray
) -> np.ndarray:
    """Move all the `walks` together to fit the `errors` of the kriging. Returns what is left.

    The means are found by conjugate gradients, with each walk's own smoother as its preconditioner.
    """
    from scipy import sparse

    if not walks:
        return errors
    size = len(errors)
    parts = side_by_side(lambda walk: _Analysis(walk, kriged, precision), walks, size)
    new = (kriged.near >= kriged.n_old) & (kriged.near != NOBODY)
    entries = (
        kriged.weights[new],
        kriged.near[new] - kriged.n_old,
        np.append(0, new.sum(1).cumsum()),
    )
    within = sparse.csr_array(entries, shape=(size, size))
    transposed = within.T
    limits = np.cumsum([0] + [part.before.size for part in parts]).tolist()

    def split(vector: np.ndarray) -> list[tuple[_Analysis, np.ndarray]]:
        pairs = zip(parts, limits, limits[1:], strict=False)
        return [(part, vector[a:b].reshape(part.before.shape)) for part, a, b in pairs]

    def observe(change: np.ndarray) -> np.ndarray:
        readings = side_by_side(lambda each: each[0].read(each[1]), split(change), size)
        own, carried = functools.reduce(np.add, readings)
        return own - within @ own - carried

    def forces_of(left: np.ndarray) -> np.ndarray:
        weighted, forces = precision * left, np.zeros(limits[-1])
        own, carried = weighted - transposed @ weighted, -weighted
        side_by_side(lambda each: each[0].spread(own, carried, each[1]), split(forces), size)
        return forces

    # `held` vectors are the old precision matrix times their namesakes, which is never formed.
    lumped = np.concatenate([part.precisions.ravel() for part in parts])
    change, held_change, direction, held_direction = np.zeros((4, limits[-1]))
    residual, last = forces_of(errors), np.inf
    for _ in range(_MOST_ITERATIONS):
        responses = [part.walk.chains.respond(part.first, own) for part, own in split(residual)]
        response = np.concatenate(responses, axis=None)
        gain = residual @ response
        if gain < _CONVERGED * max(size, 1000):
            break
        direction = response + gain / last * direction
        held_direction = residual - lumped * response + gain / last * held_direction
        seen, last = observe(direction), gain
        step = gain / (direction @ held_direction + seen @ (precision * seen))
        change, held_change = change + step * direction, held_change + step * held_direction
        residual = residual - step * (held_direction + forces_of(seen))
        errors = errors - step * seen
    for (part, moved), (_, held) in zip(split(change), split(held_change), strict=True):
        part.walk.chains.settle(part.first, held + part.precisions * (part.before + moved))
    return errors

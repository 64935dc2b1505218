"""Finding error that the ensemble's spread does not own up to.

A filter that is right about its own error has independent innovations. Where those near one node
keep the same sign, the estimate there is off by more than the spread says.

`sums` is (K, sides, 3). For each side of each node it holds the totals of capped innovations, of
innovations and of ones, each over the innovation's variance.
"""

import numpy as np

from gpenkf_nb.filters.paper import tuning

_AXES_WITH_SIDES = 3


def empty_sums(nodes: np.ndarray) -> np.ndarray:
    return np.zeros((len(nodes), 2 ** min(nodes.shape[1], _AXES_WITH_SIDES), 3))


def count(
    sums: np.ndarray, nodes: np.ndarray, offsets: np.ndarray, surprise: np.ndarray, sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add innovations of `surprise` standard deviations `sd`, made at `offsets` from `nodes`.

    Returns the nodes that are now plainly off, and by how much. Their totals start again.
    """
    above = offsets[:, :_AXES_WITH_SIDES] > 0
    sides = above @ (1 << np.arange(above.shape[1]))
    terms = (
        np.array([np.minimum(np.maximum(surprise, -tuning.CAP), tuning.CAP), surprise, 1 / sd]) / sd
    )
    np.add.at(sums, (nodes, sides), terms.T)
    capped, plain, weight = sums[nodes].sum(axis=1).T
    alarmed = capped**2 > tuning.ALARM**2 * weight
    if not alarmed.any():
        return nodes[:0], plain[:0]
    off, first = np.unique(nodes[alarmed], return_index=True)
    sums[off] = 0.0
    return off, (plain / weight)[alarmed][first]


def variance(sums: np.ndarray) -> float:
    """The mean square of the error that raised no alarm, or that lies between the nodes."""
    return max(_beyond_chance(sums.sum(axis=1)), _beyond_chance(sums.reshape(-1, 3)))


def _beyond_chance(totals: np.ndarray) -> float:
    capped, _, weight = totals.T
    squares = float(weight @ weight)
    excess = float(capped @ capped - weight.sum()) - tuning.CHANCE * (2 * squares) ** 0.5
    return tuning.UNSEEN * excess / squares if excess > 0 else 0.0

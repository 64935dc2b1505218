"""A final model's history as fields, within a budget of questions.

Two cubes differ by what changed between them, and also by what the filter learned of places that
it did not yet know. The second can be the greater, so a history is asked of the final model.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from gpenkf_nb.cubes.grids import Cells
from gpenkf_nb.plots.fields import Field, centres, channels, spaced, total
from gpenkf_nb.plots.scene import Averages

# From some of a basket's rows, the group of each and some dates: the mean, its deviation and that
# of its change, each (groups, dates), as `Posterior.averages` gives them.
Average = Callable[[np.ndarray, np.ndarray, list[int]], tuple[np.ndarray, ...]]

_MOST_AVERAGES = 2_000_000  # groups times dates, each of which takes a dozen numbers to work out
_PROBES = 12
_ROWS_FOR_CORRELATION = 600


def follow_map(
    last: Field,
    ask: Callable[[np.ndarray, list[int]], np.ndarray],
    level: np.ndarray,
    knots: list[int],
    most_nodes: int,
) -> Field:
    """What to add to the `last` map to have any date's. It is asked on a coarser grid.

    `ask(points, dates)` gives (dates, 3, points) of `channels`. `level` is the mean
    over the map at every date, but for a constant.
    """
    cells, numbers = _coarser(last, most_nodes)
    nodes = centres(cells, numbers)
    values = ask(nodes, knots)
    values[:, 0] -= values[-1, 0]
    # Variances are those that were asked, with the last map's finer detail laid on them.
    nearest = KDTree(last.points, balanced_tree=False).query(nodes)[1]
    values[:, 1:] -= last.patterns[1:, -1][:, nearest]
    return Field.through(numbers, knots, values, level - level[-1], cells)


def follow_sites(
    maps: Sequence[Field],
    numbers: np.ndarray,
    points: np.ndarray,
    knots: list[int],
    own: np.ndarray,
) -> Field:
    """What these sites add to the `maps`, to have their `own` (knots, 3, sites) of `channels`."""
    offsets = own - [total(maps, date, *points.T) for date in knots]
    return Field.through(numbers, knots, offsets, np.zeros_like(maps[0].level))


def follow_areas(
    average: Average, weights: np.ndarray, kinds: np.ndarray, areas: np.ndarray, n_dates: int
) -> dict[int, Averages]:
    """For each of the `kinds`, numbered from 0, of the rows of a basket.

    `areas` (divisions, rows) are numbers among a scene's places, or -1. The model is asked only of
    the parts into which all the divisions together cut the basket.
    """
    distinct, parts = np.unique(np.vstack([kinds, areas]), axis=1, return_inverse=True)
    sizes, knots = (
        np.bincount(parts, weights),
        spaced(n_dates, _MOST_AVERAGES // distinct.shape[1] + 2),
    )
    history = np.array(average(np.arange(len(parts)), parts, knots))
    means, deviations = history[0], history[1:]
    commonest = np.where(distinct[0] == np.bincount(kinds).argmax(), distinct[1:], -1)
    correlations = np.array(
        [
            _correlation(average, parts, each, sizes, deviations[..., -1], n_dates)
            for each in commonest
        ]
    )
    divisions = np.zeros(areas.max() + 2, int)  # of each area
    divisions[distinct[1:]] = np.arange(len(areas))[:, np.newaxis]
    found, probes = {}, _probe(average, kinds, n_dates)
    for kind, (level, unshared) in probes.items():
        own = distinct[0] == kind
        whole = np.average(means[own], axis=0, weights=sizes[own])
        level += np.interp(range(n_dates), knots, whole - level[knots])
        numbers, counts, shares = _shares(np.where(own, distinct[1:], -1), sizes)
        alike = correlations[divisions[numbers]].T[..., np.newaxis]
        apart = np.array([shares.power(2) @ sd**2 for sd in deviations])
        together = np.array([(shares @ sd) ** 2 for sd in deviations])
        values = channels(shares @ means, *(apart + alike * (together - apart)))
        field = Field.through(numbers, knots, values.transpose(2, 0, 1), level)
        found[kind] = Averages(field, counts, unshared)
    return found


def _coarser(fine: Field, most_nodes: int) -> tuple[Cells, np.ndarray]:
    """A grid over the same ground, and its nodes from which the field's cells interpolate."""
    assert fine.cells
    stride = max(np.sqrt(len(fine.numbers) / most_nodes), 1.0)
    while True:
        counts = [int(np.ceil((len(axis) - 1) / stride)) + 1 for axis in fine.cells]
        axes = [np.linspace(a[0], a[-1], n) for a, n in zip(fine.cells, counts, strict=True)]
        across, up = map(np.interp, fine.points.T, axes, map(range, counts))
        needed = np.zeros(counts[::-1], bool)
        for rows in (np.floor(up), np.ceil(up)):
            for columns in (np.floor(across), np.ceil(across)):
                needed[rows.astype(int), columns.astype(int)] = True
        if needed.sum() <= max(most_nodes, 4):
            return Cells(*axes), np.flatnonzero(needed)
        stride *= 1.1


def _shares(
    areas: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    """The `areas` (divisions, parts) that are used, their sizes, and each part's share of each."""
    inside = np.nonzero(areas >= 0)[1]
    numbers, area = np.unique(areas[areas >= 0], return_inverse=True)
    totals = np.bincount(area, sizes[inside], len(numbers))
    shares = sizes[inside] / totals[area], (area, inside)
    return numbers, totals, sparse.csr_array(shares, (len(numbers), len(sizes)))


def _correlation(
    average: Average,
    parts: np.ndarray,
    division: np.ndarray,
    sizes: np.ndarray,
    deviations: np.ndarray,
    n_dates: int,
) -> np.ndarray:
    """Between the errors of an area's parts: of the last value, and of the change over all dates.

    It is what gives a few areas, which are asked whole, their true variances.
    """
    numbers, _, shares = _shares(division[np.newaxis], sizes)
    several = np.random.default_rng(0).permutation(np.flatnonzero(np.diff(shares.indptr) > 1))
    if not len(several):
        return np.ones(2)
    n_rows = (shares[several] > 0) @ np.bincount(parts)
    few = np.sort(several[: n_rows.cumsum().searchsorted(_ROWS_FOR_CORRELATION) + 1])
    rows = np.flatnonzero(np.isin(division[parts], numbers[few]))
    true = average(rows, numbers[few].searchsorted(division[parts[rows]]), [0, n_dates - 1])
    variances = np.square(true)[1:, :, -1].T
    apart, together = shares[few].power(2) @ deviations.T**2, (shares[few] @ deviations.T) ** 2
    excess, most = ((each - apart) / (together + 1e-300) for each in (variances, together))
    return np.clip(excess.sum(axis=0) / (most.sum(axis=0) + 1e-300), 0, 1)


def _probe(average: Average, kinds: np.ndarray, n_dates: int) -> dict[int, np.ndarray]:
    """From a few single places of each kind, by date: their mean, and `Averages.unshared`."""
    members = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
    rows = np.concatenate([each[spaced(len(each), _PROBES)] for each in members])
    mean, sd, change_sd = average(rows, np.arange(len(rows)), [*range(n_dates)])
    found = np.array([mean, change_sd**2 / (sd**2 + sd[:, :1] ** 2 + 1e-300)])
    return {int(kind): found[:, kinds[rows] == kind].mean(axis=1) for kind in np.unique(kinds)}

"""Choosing a few rows from which to predict each of a sample, for learning the variances."""

import numpy as np

from gpenkf_nb.filters.common.runtime import side_by_side
from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.batch import Batch
from gpenkf_nb.filters.local.keys import group

NOBODY = -1


class Runs:
    """The rows that share each key, in a random order. Rows without a key stand alone."""

    def __init__(self, keys: np.ndarray, shuffled: np.ndarray) -> None:
        self.order = shuffled[group(keys[shuffled])[0]]
        ordered = keys[self.order]
        first = np.concatenate([[True], (ordered[1:] != ordered[:-1]) | (ordered[1:] == 0)])
        self.starts = np.flatnonzero(first)
        self.sizes = np.diff(self.starts, append=len(keys))
        self.run, self.rank = np.empty((2, len(keys)), np.int64)
        self.run[self.order] = np.cumsum(first) - 1
        self.rank[self.order] = np.arange(len(keys)) - self.starts[self.run[self.order]]

    @property
    def n_repeats(self) -> int:
        return len(self.order) - len(self.starts)

    def mates(self, rows: np.ndarray, count: int) -> np.ndarray:
        """(S, count) other rows with each one's key."""
        run, steps = self.run[rows, None], np.arange(1, count + 1)
        found = self.order[self.starts[run] + (self.rank[rows, None] + steps) % self.sizes[run]]
        return np.where(steps < self.sizes[run], found, NOBODY)


def roams(keys: np.ndarray, column: int) -> bool:
    """Whether the ids of `column` recur at other sites, as a sensor's do and a home's do not."""
    given = keys[keys[:, column] != 0][:, [column, 0]]
    given = given[np.argsort(given[:, 0], kind="stable")]
    again, moved = (given[1:] == given[:-1]).T
    return bool((again & ~moved).sum() > tuning.ROAMING_SHARE * again.sum())


def choose_groups(batch: Batch, points: np.ndarray, runs: list[Runs], n_old: int) -> np.ndarray:
    """Rows of indices: neighbours, or `NOBODY`, and then a target from after the first `n_old`.

    Targets are predicted from mates of each key and the nearest other sites, and then from ever
    sparser sites, which inform the coarse scales.
    """
    from scipy.spatial import KDTree

    sites = runs[0]
    firsts = sites.order[sites.starts]
    sparseness = batch.draws[firsts] * 2**20 % 1  # the later digits owe nothing to a site's size
    targets = n_old + np.argsort(-batch.draws[n_old:])
    near_targets = np.zeros(len(targets), bool)
    near_targets[: tuning.NEAR_TARGETS] = True
    for run in runs:
        repeated = np.flatnonzero(run.sizes[run.run[targets]] > 1)
        near_targets[repeated[: tuning.REPEAT_TARGETS]] = True
    counts = [2 * tuning.MATES] + [tuning.MATES] * (len(runs) - 1)
    counts = [count if run.n_repeats else 0 for run, count in zip(runs, counts, strict=True)]
    size = min(tuning.NEIGHBOURS + sum(counts[1:]) // 2, batch.size - 1)
    afforded = min(len(targets) // tuning.ROWS_PER_SPARSE_TARGET, tuning.NEAR_TARGETS)
    n_sparse = max(afforded, tuning.SPARSE_TARGETS)
    rounds = [(np.arange(len(firsts)), targets[near_targets])]
    threshold, taken = 1 / tuning.THINNING, len(rounds[0][1])
    while len(among := np.flatnonzero(sparseness < threshold)) > tuning.NEIGHBOURS:
        turns = taken + np.arange(min(n_sparse, 2 * len(among), len(targets)))
        rounds.append((among, targets.take(turns, mode="wrap")))
        threshold, taken = threshold / tuning.THINNING, taken + len(turns)

    def groups_of(number: int) -> np.ndarray:
        among, chosen = rounds[number]
        places = points.take(firsts[among], axis=0)
        tree = KDTree(places, balanced_tree=False, compact_nodes=False)
        near = among[tree.query(points[chosen], list(range(1, min(size + 1, len(among)) + 1)))[1]]
        picks = sites.order[sites.starts[near] + chosen[:, None] % sites.sizes[near]]
        candidates = np.where(near == sites.run[chosen, None], NOBODY, picks)
        if not number:
            mates = [run.mates(chosen, count) for run, count in zip(runs, counts, strict=True)]
            candidates = _without_repeats(np.hstack([*mates[::-1], candidates]))
        return _without_copies(batch, np.column_stack([_first(candidates, size), chosen]))

    return np.concatenate(side_by_side(groups_of, range(len(rounds))))


def _without_repeats(candidates: np.ndarray) -> np.ndarray:
    columns = candidates.T.copy()
    for column in range(1, len(columns)):
        columns[column, (columns[:column] == columns[column]).any(axis=0)] = NOBODY
    return columns.T


def _first(candidates: np.ndarray, count: int) -> np.ndarray:
    """Those of each row that are somebody, and `NOBODY` if there are too few."""
    candidates = np.pad(candidates, [(0, 0), (0, count)], constant_values=NOBODY)
    order = np.argsort(candidates == NOBODY, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(candidates, order, axis=1)


def _without_copies(batch: Batch, groups: np.ndarray) -> np.ndarray:
    """A row entered twice would say that there is no noise."""
    columns = groups.T.copy()
    values, sites, times = batch.values[columns], batch.keys[columns, 0], batch.times[columns]
    for column in range(len(columns) - 1):
        later = slice(column + 1, None)
        same = (values[later] == values[column]) & (columns[later] != NOBODY)
        same &= (sites[later] == sites[column]) & (times[later] == times[column])
        columns[column, same.any(axis=0)] = NOBODY
    return columns.T

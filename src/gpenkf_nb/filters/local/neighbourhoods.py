"""Choosing a few rows from which to predict each of a sample, for learning the variances."""

import numpy as np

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
    groups: list[np.ndarray] = []
    among, threshold, taken = np.arange(len(firsts)), 1.0, 0
    while not groups or len(among) > tuning.NEIGHBOURS:
        turns = taken + np.arange(min(n_sparse, 2 * len(among), len(targets)))
        chosen = targets.take(turns, mode="wrap") if groups else targets[near_targets]
        tree = KDTree(points[firsts[among]], balanced_tree=False, compact_nodes=False)
        near = among[tree.query(points[chosen], list(range(1, min(size + 1, len(among)) + 1)))[1]]
        picks = sites.order[sites.starts[near] + chosen[:, None] % sites.sizes[near]]
        candidates = np.where(near == sites.run[chosen, None], NOBODY, picks)
        if not groups:
            mates = [run.mates(chosen, count) for run, count in zip(runs, counts, strict=True)]
            candidates = np.hstack([*mates[::-1], candidates])
        groups.append(np.column_stack([_first_distinct(candidates, size), chosen]))
        threshold, taken = threshold / tuning.THINNING, taken + len(chosen)
        among = among[sparseness[among] < threshold]
    found = np.concatenate(groups)
    return _without_copies(batch, found)


def _first_distinct(candidates: np.ndarray, count: int) -> np.ndarray:
    candidates = np.pad(candidates, [(0, 0), (0, count)], constant_values=NOBODY)
    for column in range(1, candidates.shape[1] - count):
        repeated = (candidates[:, :column] == candidates[:, column, None]).any(axis=1)
        candidates[repeated, column] = NOBODY
    order = np.argsort(candidates == NOBODY, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(candidates, order, axis=1)


def _without_copies(batch: Batch, groups: np.ndarray) -> np.ndarray:
    """A row entered twice would say that there is no noise."""
    values, sites, times = batch.values[groups], batch.keys[groups, 0], batch.times[groups]
    for column in range(groups.shape[1] - 1):
        later = slice(column + 1, None)
        same = (values[:, later] == values[:, column, None]) & (groups[:, later] != NOBODY)
        if same.any():
            same &= sites[:, later] == sites[:, column, None]
            same &= times[:, later] == times[:, column, None]
            groups[same.any(axis=1), column] = NOBODY
    return groups

"""The lasting offsets of busy sites, as the finest stage of the ensemble's cascade.

A site is a scale of one node, with rows and responses as in `kernels.ensemble`.
"""

import numpy as np


class Sites:
    """`sums` (sites, columns) are of the rows times their loadings, by sorted `keys`."""

    def __init__(self, keys: np.ndarray, points: np.ndarray, sums: np.ndarray, mean: np.ndarray):
        self.keys, self.points, self.sums, self.mean = keys, points, sums, mean

    @classmethod
    def none(cls, n_columns: int) -> "Sites":
        return cls(np.empty(0), np.empty((0, 2)), np.empty((0, n_columns)), np.empty(0))

    def find(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows whose sites are known, and those sites."""
        found = self.keys.searchsorted(keys)
        rows = np.flatnonzero(np.append(self.keys, np.nan)[found] == keys)
        return rows, found[rows]

    def variances(self, prior: float) -> np.ndarray:
        return prior / (1 + prior * self.sums[:, 1])

    def update(
        self, keys: np.ndarray, points: np.ndarray, rows: np.ndarray, prior: float
    ) -> np.ndarray:
        """Assimilate `rows`, and return them whitened."""
        distinct, firsts, own = np.unique(keys, return_index=True, return_inverse=True)
        self._include(distinct, points[firsts])
        sites = self.find(distinct)[1]
        added = np.column_stack([np.bincount(own, rows[:, 1] * column) for column in rows.T])
        variances, precision = self.variances(prior)[sites, None], added[:, 1:2] + 1e-300
        seen = added / precision
        whitened = (seen - variances * self.sums[sites]) / np.sqrt(1 + precision * variances)
        self.sums[sites] += added
        return rows + rows[:, 1:2] * (whitened - seen)[own]

    def settle(self, outer: np.ndarray, effects: np.ndarray, prior: float) -> None:
        """Move the means, given the changes in all coarser terms and in the effects."""
        left = self.sums[:, 0] - self.sums[:, 1] * outer - self.sums[:, 2:] @ effects
        self.mean += self.variances(prior) * left
        self.sums[:, 0] = 0.0

    def forget(self, prior: float) -> None:
        """Return to the prior. The mean stays until `settle`, and a response stands to undo it."""
        self.sums[:] = 0.0
        self.sums[:, 0] = -self.mean / prior

    def _include(self, keys: np.ndarray, points: np.ndarray) -> None:
        new = np.delete(np.arange(len(keys)), self.find(keys)[0])
        if len(new):
            at = self.keys.searchsorted(keys[new])
            self.keys = np.insert(self.keys, at, keys[new])
            self.points = np.insert(self.points, at, points[new], 0)
            self.sums, self.mean = np.insert(self.sums, at, 0.0, 0), np.insert(self.mean, at, 0.0)

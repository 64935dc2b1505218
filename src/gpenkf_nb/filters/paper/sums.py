"""All the data so far, in a size that never grows.

With H the interpolation from the nodes, the products of the columns of [H, 1, y] are sufficient for
any Gaussian prior on the nodes, and do not depend on the order of the rows.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from gpenkf_nb.filters.paper import tuning
from gpenkf_nb.filters.paper.basis import Basis
from gpenkf_nb.filters.paper.factors import absorb, square_root


@dataclass
class Sums:
    gram: np.ndarray  # (K + 2, K + 2): the weighted products
    moments: np.ndarray  # the number of rows, and the sums of w, w·y and w·y²
    origin: float  # y is counted from here, so that its squares keep their digits
    sample: np.ndarray  # (n, D + 3): a lot, X, y and w, for the rows that drew the lowest lots

    @classmethod
    def empty(cls, basis: Basis) -> "Sums":
        size, n_columns = basis.nodes.shape
        return cls(np.zeros((size + 2, size + 2)), np.zeros(4), 0.0, np.empty((0, n_columns + 3)))

    @property
    def count(self) -> float:
        return float(self.moments[0])

    @property
    def mean_weight(self) -> float:
        return float(self.moments[1] / self.count) if self.count else 1.0

    def mean_and_sd(self) -> tuple[float, float]:
        """Of y."""
        mean, square = self.moments[2:] / (self.moments[1] or 1.0)
        return float(self.origin + mean), float(max(square - mean**2, 0.0) ** 0.5)

    def rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """X, y and w of the sample."""
        return self.sample[:, 1:-2], self.sample[:, -2], self.sample[:, -1]

    def add(
        self, basis: Basis, X: np.ndarray, y: np.ndarray, w: np.ndarray, rng: np.random.Generator
    ) -> None:
        if len(y) and not self.count:
            self.origin = float(np.median(y))
        moved, step = y - self.origin, tuning.NUMBERS_AT_ONCE // len(self.gram)
        self.moments += len(y), w.sum(), w @ moved, w @ moved**2
        for start in range(0, len(y), step):
            part = slice(start, start + step)
            weights = basis.weights(basis.to_unit(X[part]))
            columns = np.column_stack([weights, np.ones(len(weights)), moved[part]])
            columns *= np.sqrt(w[part, None])
            # In place, and only the lower triangle.
            scipy.linalg.blas.dsyrk(1.0, columns.T, 1.0, self.gram.T, overwrite_c=True)
        rows = np.vstack([self.sample, np.column_stack([rng.random(len(y)), X, y, w])])
        self.sample = rows[np.argsort(rows[:, 0], kind="stable")[: tuning.SAMPLE]]

    def standardised(self, centre: float, scale: float) -> tuple[np.ndarray, np.ndarray, float]:
        """HᵀWH, HᵀWz and zᵀWz, for z = (y − centre)/scale."""
        gram, to_z = self._whole(), np.array([self.origin - centre, 1.0]) / scale
        square = max(to_z @ gram[-2:, -2:] @ to_z, 0.0) + tuning.LEAST_NOISE * self.moments[1]
        return np.ascontiguousarray(gram[:-2, :-2]), gram[:-2, -2:] @ to_z, float(square)

    def blur(self, step: np.ndarray, kept: float) -> None:
        """Move on to a new function: the old one is `kept` times it, plus a random step.

        `step` is that step's covariance over the noise's.
        """
        gram = self._whole()
        root = square_root(step, gram.diagonal()[:-2].max())
        seen = gram[:, :-2] @ root
        lower = absorb(root, seen[:-2])
        lost = scipy.linalg.solve_triangular(lower, seen.T, lower=True, check_finite=False)
        self.gram, self.sample = np.tril(gram - lost.T @ lost), self.sample[:0]
        self.gram[:-2] *= kept
        self.gram[:, :-2] *= kept

    def fade(self, share: float) -> None:
        """Count every row so far as `share` of a row."""
        self.gram *= share
        self.moments *= share

    def _whole(self) -> np.ndarray:
        whole = self.gram + self.gram.T
        np.fill_diagonal(whole, self.gram.diagonal())
        return whole

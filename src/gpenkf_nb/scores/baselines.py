"""Two simple predictors that a filter has to beat."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

N_NEIGHBOURS = 10
WINDOW = 250_000
_N_TRIALS = 2_000
# Rows that all have one value would otherwise give an infinite density.
_SMALLEST_SD = 0.01


class Prediction(NamedTuple):
    """The mean and standard deviation of each new row's value."""

    mean: np.ndarray
    sd: np.ndarray


class Constant:
    """The mean and standard deviation of every training row so far."""

    def __init__(self) -> None:
        self.count = 0
        self._sum = 0.0
        self._sum_of_squares = 0.0

    def learn(self, values: np.ndarray) -> None:
        self.count += len(values)
        self._sum += float(values.sum())
        self._sum_of_squares += float(np.square(values).sum())

    def predict(self, n_rows: int) -> Prediction:
        """Needs two training rows."""
        mean = self._sum / self.count
        variance = (self._sum_of_squares - self._sum * mean) / (self.count - 1)
        sd = max(variance, _SMALLEST_SD**2) ** 0.5
        return Prediction(np.full(n_rows, mean), np.full(n_rows, sd))


class NearestNeighbours:
    """The mean of the ten nearest among the latest training rows.

    The window bounds time and memory, and keeps the neighbours' values current.
    It always holds the whole of the latest batch.
    """

    def __init__(self, threads: int, window: int = WINDOW) -> None:
        self._threads = threads
        self._window = window
        self._places = np.empty((0, 2))
        self._values = np.empty(0)
        self._n_latest = 0

    def learn(self, places: np.ndarray, values: np.ndarray) -> None:
        keep = max(self._window, len(places))
        self._places = np.concatenate([self._places, places])[-keep:]
        self._values = np.concatenate([self._values, values])[-keep:]
        self._n_latest = len(places)

    def predict(self, places: np.ndarray) -> tuple[Prediction, np.ndarray]:
        """Also gives the distance to the farthest neighbour. Needs two training rows."""
        tree = KDTree(self._places, balanced_tree=False, compact_nodes=False)
        distances, neighbours = self._query(tree, places, N_NEIGHBOURS)
        mean = self._values[neighbours].mean(axis=1)
        return Prediction(mean, np.full(len(places), self._error(tree))), distances[:, -1]

    def _error(self, tree: KDTree) -> float:
        """The RMSE of predicting some of the latest training rows, each from the others."""
        first = max(0, tree.n - max(self._n_latest, _N_TRIALS))
        trials = np.unique(np.linspace(first, tree.n - 1, _N_TRIALS).astype(int))
        _, neighbours = self._query(tree, self._places[trials], N_NEIGHBOURS + 1)
        left_out = neighbours == trials[:, np.newaxis]
        # Where many rows share a place, a row need not be among its own nearest.
        left_out[~left_out.any(axis=1), -1] = True
        means = self._values[neighbours].mean(axis=1, where=~left_out)
        return max(float(np.sqrt(np.mean((means - self._values[trials]) ** 2))), _SMALLEST_SD)

    def _query(self, tree: KDTree, places: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        return tree.query(places, k=min(k, tree.n), workers=self._threads)

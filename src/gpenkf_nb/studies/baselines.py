"""Two simple predictors of log price that a filter has to beat."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

N_NEIGHBOURS = 10
WINDOW = 250_000
_N_TRIALS = 2_000
# Sales that all have one price would otherwise give an infinite density.
_SMALLEST_SD = 0.01


class Prediction(NamedTuple):
    """The mean and standard deviation of each new sale's log price."""

    mean: np.ndarray
    sd: np.ndarray


class Constant:
    """The mean and standard deviation of every training sale so far."""

    def __init__(self) -> None:
        self.count = 0
        self._sum = 0.0
        self._sum_of_squares = 0.0

    def learn(self, log_prices: np.ndarray) -> None:
        self.count += len(log_prices)
        self._sum += float(log_prices.sum())
        self._sum_of_squares += float(np.square(log_prices).sum())

    def predict(self, n_sales: int) -> Prediction:
        """Needs two training sales."""
        mean = self._sum / self.count
        variance = (self._sum_of_squares - self._sum * mean) / (self.count - 1)
        sd = max(variance, _SMALLEST_SD**2) ** 0.5
        return Prediction(np.full(n_sales, mean), np.full(n_sales, sd))


class NearestNeighbours:
    """The mean of the ten nearest among the latest training sales.

    The window bounds time and memory, and keeps the neighbours' prices current.
    It always holds the whole of the latest batch.
    """

    def __init__(self, threads: int, window: int = WINDOW) -> None:
        self._threads = threads
        self._window = window
        self._places = np.empty((0, 2))
        self._log_prices = np.empty(0)
        self._n_latest = 0

    def learn(self, places: np.ndarray, log_prices: np.ndarray) -> None:
        keep = max(self._window, len(places))
        self._places = np.concatenate([self._places, places])[-keep:]
        self._log_prices = np.concatenate([self._log_prices, log_prices])[-keep:]
        self._n_latest = len(places)

    def predict(self, places: np.ndarray) -> tuple[Prediction, np.ndarray]:
        """Also gives the distance to the farthest neighbour. Needs two training sales."""
        tree = KDTree(self._places, balanced_tree=False, compact_nodes=False)
        distances, neighbours = self._query(tree, places, N_NEIGHBOURS)
        mean = self._log_prices[neighbours].mean(axis=1)
        return Prediction(mean, np.full(len(places), self._error(tree))), distances[:, -1]

    def _error(self, tree: KDTree) -> float:
        """The RMSE of predicting some of the latest training sales, each from the others."""
        first = max(0, tree.n - max(self._n_latest, _N_TRIALS))
        trials = np.unique(np.linspace(first, tree.n - 1, _N_TRIALS).astype(int))
        _, neighbours = self._query(tree, self._places[trials], N_NEIGHBOURS + 1)
        left_out = neighbours == trials[:, np.newaxis]
        # Where many sales share a postcode, a sale need not be among its own nearest.
        left_out[~left_out.any(axis=1), -1] = True
        means = self._log_prices[neighbours].mean(axis=1, where=~left_out)
        return max(float(np.sqrt(np.mean((means - self._log_prices[trials]) ** 2))), _SMALLEST_SD)

    def _query(self, tree: KDTree, places: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        return tree.query(places, k=min(k, tree.n), workers=self._threads)

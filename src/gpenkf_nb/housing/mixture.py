"""The price of a home that may be of any of several types."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpenkf_nb.housing.predictions import NORMAL, PROBABILITIES, Prediction

_HALVINGS = 12  # of a gap in log price of about one


class Mixture(NamedTuple):
    """An entry for each type of each home. Ranges are of 95%, in log price."""

    homes: np.ndarray
    shares: np.ndarray
    said: Prediction

    def expected_price(self) -> np.ndarray:
        return self._mean(np.exp(self.said.log_expected))

    def variance(self) -> np.ndarray:
        """Of one sale."""
        gaps = self.said.mean - self._mean(self.said.mean)[self.homes]
        return self._mean(self.said.sd**2 + gaps**2)

    def typical_range(self) -> list[np.ndarray]:
        return self._range(np.sqrt(self.said.variance), NORMAL)

    def sale_range(self) -> list[np.ndarray]:
        return self._range(self.said.sd, self.said.errors)

    def _range(self, sd: np.ndarray, errors: np.ndarray) -> list[np.ndarray]:
        """`errors` are the quantiles at `PROBABILITIES`, in deviations."""

        def below(logs: np.ndarray) -> np.ndarray:
            scores = (logs[self.homes] - self.said.mean) / sd
            return self._mean(np.interp(scores, errors, PROBABILITIES, 0.0, 1.0))

        own = {p: self.said.mean + sd * np.interp(p, PROBABILITIES, errors) for p in (0.025, 0.975)}
        return [self._solve(below, level, ends) for level, ends in own.items()]

    def _solve(
        self, below: Callable[[np.ndarray], np.ndarray], level: float, own: np.ndarray
    ) -> np.ndarray:
        """By bisection. A mixture's quantile lies among its parts' `own`."""
        low, high = self._mean(own), self._mean(own)
        np.minimum.at(low, self.homes, own)
        np.maximum.at(high, self.homes, own)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_under = below(middle) < level
            low, high = np.where(is_under, middle, low), np.where(is_under, high, middle)
        return (low + high) / 2

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.homes, self.shares * values)

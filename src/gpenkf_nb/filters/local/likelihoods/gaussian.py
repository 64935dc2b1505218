"""Values that are the process plus noise, as they are or once transformed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from gpenkf_nb.errors import InputError

_NORMAL_SCORES = np.linspace(-6, 6, 241)
_SHARES = np.array([NormalDist().cdf(score) for score in _NORMAL_SCORES])
_FARTHEST_NODE = 4.0  # deviations. Past this a few errors would rule a mean on a log scale


@dataclass
class Gaussian:
    """What is known of new observations at some rows.

    The process has this `mean` and `variance` there, and noise adds the variance `scatter`.
    `errors` gives the quantiles of an observation's error over its standard deviation.
    """

    mean: np.ndarray
    variance: np.ndarray
    scatter: np.ndarray
    errors: Callable[[np.ndarray], np.ndarray]
    exposure: np.ndarray | float = 1.0

    @classmethod
    def observe(cls, y: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `values` and `counts` of rows, or an error that names what cannot be taken."""
        return y, np.empty((len(y), 0))

    def moments(self) -> np.ndarray:
        """(3, S) in y's units: the mean, its variance, and what a new observation adds to that."""
        return np.array([self.mean, self.variance, self.scatter])

    def expected(self, process: np.ndarray) -> np.ndarray:
        """The mean of an observation, were the `process` (..., S) known."""
        return process

    def quantile(self, share: float) -> np.ndarray:
        return self._back(self.mean + self.errors(np.array([share])) * self.sd)

    def above(self, limit: np.ndarray) -> np.ndarray:
        """The probability that a new observation exceeds `limit`."""
        from scipy.special import ndtr

        return ndtr(-np.interp(self.score(limit), self._error_table, _NORMAL_SCORES))

    def score(self, y: np.ndarray) -> np.ndarray:
        """How many standard deviations `y` is above what was expected."""
        return (self._forward(y) - self.mean) / self.sd

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(self.variance + self.scatter)

    @staticmethod
    def _forward(y: np.ndarray) -> np.ndarray:
        return y

    @staticmethod
    def _back(values: np.ndarray) -> np.ndarray:
        return values

    @cached_property
    def _error_table(self) -> np.ndarray:
        return np.maximum.accumulate(self.errors(_SHARES))

    def _over_noise(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The mean of a `function` of the noise, whose shape is the errors' (Duan's smearing)."""
        nodes = self._error_table[::4].clip(-_FARTHEST_NODE, _FARTHEST_NODE)
        weights = np.exp(-(_NORMAL_SCORES[::4] ** 2) / 2)
        weights, sd = weights / weights.sum(), np.sqrt(self.scatter)
        pairs = zip(nodes - weights @ nodes, weights, strict=True)
        return np.sum([weight * function(node * sd) for node, weight in pairs], axis=0)


class Log(Gaussian):
    @classmethod
    def observe(cls, y: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cure = "Use transform='sqrt' if zeros are real, or leave those rows out."
        refuse(y, y <= 0, "transform='log' needs values above zero", cure)
        return super().observe(np.log(y), exposure)

    def moments(self) -> np.ndarray:
        mean, spread = self.expected(self.mean + self.variance / 2), grow(self.variance)
        noise = self._over_noise(lambda noise: grow(2 * noise)) / self._over_noise(grow) ** 2
        return np.array([mean, mean**2 * (spread - 1), mean**2 * spread * (noise - 1).clip(0)])

    def expected(self, process: np.ndarray) -> np.ndarray:
        return grow(process) * self._over_noise(grow)

    @staticmethod
    def _forward(y: np.ndarray) -> np.ndarray:
        return np.log(y, out=np.full(y.shape, -np.inf), where=y > 0)

    @staticmethod
    def _back(values: np.ndarray) -> np.ndarray:
        return grow(values)


class Sqrt(Gaussian):
    @classmethod
    def observe(cls, y: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cure = "Leave those rows out, or leave the transform out."
        refuse(y, y < 0, "transform='sqrt' needs values of zero or more", cure)
        return super().observe(np.sqrt(y), exposure)

    def moments(self) -> np.ndarray:
        def of_square(variance: np.ndarray) -> np.ndarray:
            return 4 * self.mean**2 * variance + 2 * variance**2

        own = of_square(self.variance)
        whole = of_square(self.variance + self._over_noise(np.square))
        return np.array([self.expected(self.mean) + self.variance, own, whole - own])

    def expected(self, process: np.ndarray) -> np.ndarray:
        return process**2 + self._over_noise(np.square)

    @staticmethod
    def _forward(y: np.ndarray) -> np.ndarray:
        return np.sqrt(y, out=np.full(y.shape, -np.inf), where=y >= 0)

    @staticmethod
    def _back(values: np.ndarray) -> np.ndarray:
        return values.clip(0) ** 2


def grow(logs: np.ndarray) -> np.ndarray:
    """The exponential, kept small enough to be squared and multiplied."""
    return np.exp(np.minimum(logs, 150))


def refuse(values: np.ndarray, bad: np.ndarray, need: str, cure: str, name: str = "y") -> None:
    if bad.any():
        raise InputError(
            f"{need}, but {name} has {np.count_nonzero(bad):,} that are not, such as "
            f"{values[bad][0]:g}. {cure}"
        )

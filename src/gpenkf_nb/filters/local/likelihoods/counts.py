"""Counts and presence. Each row stands in the filter as the Gaussian one that would have the same
effect on it: expectation propagation (Minka, 2001)."""

import numpy as np

from gpenkf_nb.filters.local.likelihoods.gaussian import Gaussian, grow, refuse

_NODES = np.linspace(-7, 7, 43)  # in deviations, for integrals over a bell
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_NEWTON_STEPS = 12
_LEAST_PRECISION = 1e-3  # of a row, times the variance of its prediction


class Counted(Gaussian):
    """The noise is added to the process before the link, so it is the overdispersion."""

    @classmethod
    def level(cls, counts: np.ndarray) -> float:
        """The flat process that would give these `counts` (S, 2), with their exposures."""
        raise NotImplementedError

    @classmethod
    def _log_likelihood(cls, y: np.ndarray, process: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    @classmethod
    def _slopes(cls, y: np.ndarray, process: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood's first derivative, and minus its second."""
        raise NotImplementedError

    @classmethod
    def match(
        cls, counts: np.ndarray, weights: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The value and variance of each stand-in, and how far it moves a prediction of this
        `mean` and `variance` that has not used the row."""
        y, shift = counts[:, 0], np.zeros(len(mean))
        mean_with_exposure = mean + np.log(counts[:, 1])
        for _ in range(_NEWTON_STEPS):
            slope, curvature = cls._slopes(y, mean_with_exposure + shift)
            precision = weights * curvature + 1 / variance
            shift += np.minimum((weights * slope - shift / variance) / precision, 2.0)
        shifts = shift + _NODES[:, None] / np.sqrt(precision)
        logs = weights * cls._log_likelihood(y, mean_with_exposure + shifts)
        logs -= shifts**2 / (2 * variance)
        shares = np.exp(logs - logs.max(axis=0))
        shift = (shares * shifts).sum(axis=0) / shares.sum(axis=0)
        left = (shares * (shifts - shift) ** 2).sum(axis=0) / shares.sum(axis=0)
        gain = np.maximum(variance / (left + 1e-300) - 1, _LEAST_PRECISION)
        return mean + shift * (1 + 1 / gain), variance / gain, shift

    def quantile(self, share: float) -> np.ndarray:
        """The least whole number that so many observations do not exceed."""
        low, high = np.full(len(self.mean), -1.0), np.zeros(len(self.mean))
        rows = np.arange(len(low))
        while len(rows := rows[self._is_short(rows, high[rows], share) & (high[rows] < 2**50)]):
            low[rows], high[rows] = high[rows], 4 * high[rows] + 1
        while len(rows := np.flatnonzero(high - low > 1)):
            middle = np.ceil((low[rows] + high[rows]) / 2)
            short = self._is_short(rows, middle, share)
            low[rows[short]], high[rows[~short]] = middle[short], middle[~short]
        return high

    def _is_short(self, rows: np.ndarray, limit: np.ndarray, share: float) -> np.ndarray:
        moments = self.mean[rows], self.variance[rows], self.scatter[rows]
        exposure = np.broadcast_to(self.exposure, self.mean.shape)[rows]
        return type(self)(*moments, self.errors, exposure).above(limit) > 1 - share

    def score(self, y: np.ndarray) -> np.ndarray:
        """The normal score of the middle of the value's own step of probability."""
        from scipy.special import ndtri

        return -ndtri(((self.above(y) + self.above(y - 1)) / 2).clip(1e-15, 1 - 1e-15))


class Poisson(Counted):
    @classmethod
    def observe(cls, y: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cure = "For a rate, give the count as y and its denominator as exposure."
        refuse(y, (y < 0) | (y % 1 > 0), "family='poisson' needs whole numbers from zero", cure)
        need = "A count above zero needs an exposure above zero"
        refuse(exposure, (exposure == 0) & (y > 0), need, "Correct those rows.", "exposure")
        return np.zeros(len(y)), np.column_stack([y, np.maximum(exposure, 1e-100)])

    @classmethod
    def level(cls, counts: np.ndarray) -> float:
        return float(np.log((counts[:, 0].sum() + 0.5) / counts[:, 1].sum()))

    @classmethod
    def _log_likelihood(cls, y: np.ndarray, process: np.ndarray) -> np.ndarray:
        return y * process - grow(process)

    @classmethod
    def _slopes(cls, y: np.ndarray, process: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rate = grow(process)
        return y - rate, rate

    def moments(self) -> np.ndarray:
        mean, spread = self.expected(self.mean + self.variance / 2), grow(self.variance)
        further = mean + mean**2 * spread * (grow(self.scatter) - 1)
        return np.array([mean, mean**2 * (spread - 1), further])

    def expected(self, process: np.ndarray) -> np.ndarray:
        return self.exposure * grow(process + self.scatter / 2)

    def above(self, limit: np.ndarray) -> np.ndarray:
        """A count exceeds k if the wait for its (k + 1)th event, a gamma variable, is under its
        rate. The integral is over the narrower of those two, in logarithms."""
        from scipy.special import gammainc, ndtr

        events, sd = np.floor(limit).clip(0) + 1, self.sd
        mean = self.mean + np.log(np.maximum(self.exposure, 1e-100))
        by_rate, by_wait, total = np.zeros((3, len(mean)))
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            by_rate += weight * gammainc(events, grow(mean + node * sd))
            step = (node - 1) * 1.5 / np.sqrt(events)  # the wait's long tail is to the left
            density = np.exp(events * (step - np.expm1(step)))
            by_wait += density * ndtr((mean - np.log(events) - step) / sd)
            total += density
        return np.where(limit < 0, 1.0, np.where(events * sd**2 < 1, by_rate, by_wait / total))


class Bernoulli(Counted):
    """With the probit link."""

    @classmethod
    def observe(cls, y: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cure = "Give one row for each trial, or weigh a row of 0 and a row of 1 by their counts."
        refuse(y, (y != 0) & (y != 1), "family='bernoulli' needs values of 0 or 1", cure)
        return np.zeros(len(y)), np.column_stack([y, np.ones(len(y))])

    @classmethod
    def level(cls, counts: np.ndarray) -> float:
        from scipy.special import ndtri

        return float(ndtri((counts[:, 0].sum() + 0.5) / (len(counts) + 1)))

    @classmethod
    def _log_likelihood(cls, y: np.ndarray, process: np.ndarray) -> np.ndarray:
        from scipy.special import log_ndtr

        return log_ndtr((2 * y - 1) * process)

    @classmethod
    def _slopes(cls, y: np.ndarray, process: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sign = 2 * y - 1
        ratio = np.exp(-(process**2) / 2 - cls._log_likelihood(y, process)) / np.sqrt(2 * np.pi)
        return sign * ratio, ratio * (ratio + sign * process)

    def moments(self) -> np.ndarray:
        from scipy.special import owens_t

        mean, whole = self.above(np.zeros(1)), 1 + self.sd**2
        slope = np.sqrt((whole - self.variance) / (whole + self.variance))
        further = 2 * owens_t(self.mean / np.sqrt(whole), slope)
        return np.array([mean, (mean * (1 - mean) - further).clip(0), further])

    def expected(self, process: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        return ndtr(process / np.sqrt(1 + self.scatter))

    def above(self, limit: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        return np.where(limit < 0, 1.0, ndtr(self.mean / np.sqrt(1 + self.sd**2)) * (limit < 1))

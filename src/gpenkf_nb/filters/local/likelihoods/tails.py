"""How observations scatter about the model: their tails, and how far to trust a surprising one."""

import math
from functools import cached_property
from statistics import NormalDist

import numpy as np

from gpenkf_nb.filters.local import tuning

_NORMAL = NormalDist()
_PRIOR = np.array([_NORMAL.inv_cdf((rank + 0.5) / 100) for rank in range(100)])
# ln(99th centile / upper quartile) of Student's t is close to this plus the slope over its degrees.
_GAUSSIAN_RATIO, _RATIO_SLOPE = math.log(3.45), 1.5
_DEGREES = 2.0 ** np.arange(-2, 11)
_SLOPE_RIDGE = 200  # rows' worth of belief that the learned scatter by covariate is right


def usual_values(values: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
    """Which `values` do not stand apart, and their range if they are sparse: mostly one value, as
    rain is mostly zero. The others are then judged among themselves, or all would look wrong."""
    middle = np.quantile(values, 0.5, method="lower")
    distinct, counts = np.unique(values[:: len(values) // tuning.SETTLED + 1], return_counts=True)
    sparse = counts.max() > len(values[:: len(values) // tuning.SETTLED + 1]) / 3
    errors = values - (distinct[counts.argmax()] if sparse else middle)
    if sparse and 0 < np.count_nonzero(errors) < tuning.WITNESSES <= counts.max():
        return errors == 0, (1.0, 0.0)
    limit = _limit(errors[errors != 0])
    centre = float(values[0] - errors[0])
    return np.abs(errors) <= limit, (centre - limit, centre + limit) if sparse else (1.0, 0.0)


def _limit(errors: np.ndarray, least_deviation: float = 0.0) -> float:
    """The size past which one of these `errors` stands apart from the rest."""
    sizes = np.sort(np.abs(errors))
    if not len(sizes):
        return 0.0
    deviation = max(1.4826 * sizes[len(sizes) // 2], least_deviation)  # were most of them Gaussian
    limit = tuning.BLUNDER * deviation
    # A heavy tail has no gap, so the limit moves out along it, and leaves it whole.
    while True:
        within = np.searchsorted(sizes, limit, side="right")
        if (wider := tuning.BLUNDER_GAP * sizes[int(0.99 * within)]) <= limit:
            return float(limit)
        limit = wider


class Tails:
    """What a sample of the filter's errors, each on a row that it had yet to use, says of the next.

    A column of `sample` holds an error over its standard deviation, and then its context: its
    neighbours' χ², their count, its local variance, and its main covariates. Where neighbours are
    more varied than the model expects, so is a new row, as in a Student-t process.
    """

    def __init__(self, sample: np.ndarray | None = None) -> None:
        self.sample = (
            np.empty((3, 0)) if sample is None else sample[:, -tuning.TAILS_MEMORY :].copy()
        )

    def with_errors(self, sample: np.ndarray) -> "Tails":
        step = sample.shape[1] // tuning.TAILS_MEMORY + 1
        return Tails(np.hstack([self.sample.reshape(len(sample), -1), sample[:, ::step]]))

    @cached_property
    def degrees(self) -> float:
        """Those under which the errors' sizes are likeliest, by a Laplace law, which heavy tails
        sway less than they do a Gaussian one."""
        scores, misfits, counts = self.sample[:3, np.abs(self.sample[0]) <= _limit(self.sample[0])]
        if self.size < len(_PRIOR) or not np.any(counts):
            return float(_DEGREES[-1])
        widths = np.sqrt((_DEGREES[:, None] + misfits) / (_DEGREES[:, None] + counts))
        losses = np.log(np.mean(np.abs(scores) / widths, axis=1) + 1e-300) + np.log(widths).mean(1)
        return float(_DEGREES[losses.argmin()])

    @property
    def size(self) -> int:
        return self.sample.shape[1]

    def factor(self, context: np.ndarray) -> np.ndarray:
        """On local variances. Only as much variance as the sample's rows had is widened, since
        errors between close readings say nothing of a forecast's."""
        factor = self.widening * self.local_factor(context)
        seen = np.minimum(self._usual_variance / (context[2] + 1e-300), 1)
        return np.minimum(factor, 1 + (factor - 1) * seen)

    @cached_property
    def _usual_variance(self) -> float:
        return float(np.quantile(self.sample[3], 0.9)) if self.size else np.inf

    def local_factor(self, context: np.ndarray) -> np.ndarray:
        """On the variance of rows in this `context`. Over the sample it averages one."""
        return self._by_context(context) / self._mean_factor

    @cached_property
    def _mean_factor(self) -> float:
        return float(self._by_context(self.sample[1:]).mean()) if self.size else 1.0

    def _by_context(self, context: np.ndarray) -> np.ndarray:
        factor = (self.degrees + context[0]) / (self.degrees + context[1])
        for slope, covariate in zip(self._slopes, context[3:], strict=False):
            factor = factor * np.exp(np.clip(slope * covariate, -1, 1))
        return factor

    @cached_property
    def _slopes(self) -> np.ndarray:
        """Of the factor's logarithm, by covariate. The likelihood fits variances, which overstate
        the usual error of a kind with heavier tails. Square roots of the errors do not."""
        (scores, misfits, counts), main = self.sample[:3], self.sample[4:]
        if not main.size:
            return np.empty(0)
        roots = (scores**2 * (self.degrees + counts) / (self.degrees + misfits)).clip(
            1e-12, 25
        ) ** 0.25
        main = main - main.mean(axis=1, keepdims=True)
        gram = main @ main.T + _SLOPE_RIDGE * np.eye(len(main))
        return 4 * np.linalg.solve(gram, main @ roots) / roots.mean()

    @cached_property
    def _sorted(self) -> np.ndarray:
        return np.sort(
            np.append(self.sample[0] / self.local_factor(self.sample[1:]) ** 0.5, _PRIOR)
        )

    @cached_property
    def limit(self) -> float:
        """The deviations past which an error stands apart."""
        return _limit(self._sorted, 1.0)

    @cached_property
    def widening(self) -> float:
        """The factor on variances with which ±1.96 deviations would have covered 95%."""
        sizes = np.sort(np.abs(self._sorted))
        return float(sizes[int(0.95 * len(sizes))] / 1.96) ** 2 if self.size else 1.0

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Of an error over its widened deviation. Past the sample, no less than Gaussian."""
        gaussian = np.reshape([_NORMAL.inv_cdf(share) for share in shares.flat], shares.shape)
        found = self._quantiles(shares) / math.sqrt(self.widening)
        rare = np.minimum(shares, 1 - shares) * self.size < 1
        return np.where(rare & (np.abs(gaussian) > np.abs(found)), gaussian, found)

    def doubt(self, errors: np.ndarray, variances: np.ndarray, own_share: np.ndarray) -> np.ndarray:
        """The variance to add to each row: as Student's t would.

        The degrees are those of the lighter tail, since doubting skew would move the mean.
        Where noise and offsets have a small `own_share` in the variance, a surprise is likelier to
        be of the place, and real.
        """
        far, near, middle, *upper = self._quantiles(np.array([0.01, 0.25, 0.5, 0.75, 0.99]))
        ratio = 2 * min(middle - far, upper[1] - middle) / max(upper[0] - near, 1e-9)
        heaviness = (math.log(max(ratio, 1)) - _GAUSSIAN_RATIO) / _RATIO_SLOPE
        # Errors over a scale that a few neighbours gave have some heaviness by that alone.
        heaviness = np.clip(heaviness - np.mean(1 / (self.degrees + self.sample[2])), 0, 1 / 3)
        excess = np.maximum(errors**2 - self.widening * variances, 0)
        return excess * heaviness * np.sqrt(np.minimum(own_share, 1))

    def _quantiles(self, shares: np.ndarray) -> np.ndarray:
        scores = self._sorted
        return np.interp(shares * len(scores) - 0.5, np.arange(len(scores)), scores)


def drowning(errors: np.ndarray) -> np.ndarray:
    """The doubt that leaves a row with no effect."""
    return np.minimum(tuning.DROWNED * errors**2, 1e30)


def are_witnessed(errors: np.ndarray, others: np.ndarray, rate: float) -> np.ndarray:
    """Whether several of the `others` (S, M), the residuals of each row's neighbours, lie far out
    on the side of its error. It takes more of them where a high `rate` of rows are outliers."""
    agreeing = (others / errors[:, None] > 1 / 3).sum(axis=1)
    return agreeing >= round(tuning.WITNESSES + 3 * rate * others.shape[1])

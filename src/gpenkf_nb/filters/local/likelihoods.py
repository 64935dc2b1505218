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


def ordinary(errors: np.ndarray) -> np.ndarray:
    """Which `errors` do not stand apart from the rest."""
    sizes = np.sort(np.abs(errors))
    deviation = 1.4826 * sizes[len(sizes) // 2]  # were most of them Gaussian
    return np.abs(errors) <= (
        deviation * _blunder_limit(sizes / deviation) if deviation else np.inf
    )


def _blunder_limit(sizes: np.ndarray) -> float:
    """A heavy tail has no gap, so the limit moves out along sorted `sizes`, and leaves it whole."""
    limit = tuning.BLUNDER
    while True:
        within = np.searchsorted(sizes, limit, side="right")
        wider = tuning.BLUNDER_GAP * sizes[int(0.99 * within)]
        if wider <= limit:
            return float(limit)
        limit = wider


class Tails:
    """What a sample of the filter's errors, each on a row that it had yet to use, says of the next.

    `sample` (3, S) holds each error over its standard deviation, its neighbours' χ², and their
    count. Where neighbours are more varied than the model expects, so is a new row: that is a
    Student-t process (Shah, Wilson and Ghahramani, 2014), whose degrees are learned here.
    """

    def __init__(self, sample: np.ndarray | None = None) -> None:
        self.sample = (
            np.empty((3, 0)) if sample is None else sample[:, -tuning.TAILS_MEMORY :].copy()
        )

    def with_errors(self, scores: np.ndarray, misfits: np.ndarray, counts: np.ndarray) -> "Tails":
        new = np.array([scores, misfits, counts])[:, :: len(scores) // tuning.TAILS_MEMORY + 1]
        return Tails(np.hstack([self.sample, new]))

    @cached_property
    def degrees(self) -> float:
        """Those under which the errors' sizes are likeliest, by a Laplace law, which heavy tails
        sway less than they do a Gaussian one."""
        scores, misfits, counts = self.sample[:, ordinary(self.sample[0])] if self.size else [0] * 3
        if self.size < len(_PRIOR) or not np.any(counts):
            return float(_DEGREES[-1])
        widths = np.sqrt((_DEGREES[:, None] + misfits) / (_DEGREES[:, None] + counts))
        losses = np.log(np.mean(np.abs(scores) / widths, axis=1) + 1e-300) + np.log(widths).mean(1)
        return float(_DEGREES[losses.argmin()])

    @property
    def size(self) -> int:
        return self.sample.shape[1]

    def local_factor(self, misfits: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """On the variance of a row whose neighbours have these χ²."""
        return (self.degrees + misfits) / (self.degrees + counts)

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, float]:
        """The ordinary errors, and the size past which one is a blunder."""
        scores = self.sample[0] / np.sqrt(self.local_factor(*self.sample[1:]))
        scores = np.append(scores, _PRIOR)
        sizes = np.sort(np.abs(scores))
        scale = max(1.4826 * sizes[len(sizes) // 2], 1.0)
        limit = scale * _blunder_limit(sizes / scale)
        return np.sort(scores[np.abs(scores) <= limit]), limit

    def are_blunders(self, errors: np.ndarray, variances: np.ndarray) -> np.ndarray:
        return errors**2 > self._sorted[1] ** 2 * variances

    @cached_property
    def widening(self) -> float:
        """The factor on variances with which ±1.96 deviations would have covered 95%."""
        sizes = np.sort(np.abs(self._sorted[0]))
        return float(sizes[int(0.95 * len(sizes))] / 1.96) ** 2 if self.size else 1.0

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Of an error over its widened deviation. Past the sample, no less than Gaussian."""
        gaussian = np.reshape([_NORMAL.inv_cdf(share) for share in shares.flat], shares.shape)
        found = self._quantiles(shares) / math.sqrt(self.widening)
        rare = np.minimum(shares, 1 - shares) * self.size < 1
        return np.where(rare & (np.abs(gaussian) > np.abs(found)), gaussian, found)

    def doubt(
        self, errors: np.ndarray, variances: np.ndarray, noise_share: np.ndarray
    ) -> np.ndarray:
        """The variance to add to each row: as Student's t would, or for a blunder enough to drown
        it. The degrees are those of the lighter tail, since doubting skew would move the mean.
        Where noise has a small share in the variance, a surprise is likelier to be real.
        """
        far, near, middle, *upper = self._quantiles(np.array([0.01, 0.25, 0.5, 0.75, 0.99]))
        ratio = 2 * min(middle - far, upper[1] - middle) / max(upper[0] - near, 1e-9)
        heaviness = np.clip((math.log(max(ratio, 1)) - _GAUSSIAN_RATIO) / _RATIO_SLOPE, 0, 1 / 3)
        excess = (
            np.maximum(errors**2 - self.widening * variances, 0) * heaviness * np.sqrt(noise_share)
        )
        blunder = self.are_blunders(errors, variances)
        return np.where(blunder, np.minimum(tuning.DROWNED * errors**2, 1e30), excess)

    def _quantiles(self, shares: np.ndarray) -> np.ndarray:
        scores = self._sorted[0]
        return np.interp(shares * len(scores) - 0.5, np.arange(len(scores)), scores)

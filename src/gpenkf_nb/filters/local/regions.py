"""How places part from one another: a random walk for every cell of a pyramid, at every size.

Each size has a usual rate, about which its cells' own rates scatter, so that one district may boom
while the rest keep still. Errors are summed by cell and by stretch of time, a knot, so late
rows and new rates only mean filtering the knots again.
"""

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.kernels import kalman, linear
from gpenkf_nb.filters.local.level import between
from gpenkf_nb.filters.local.pyramid import Pyramid, by_cell, coarsen, contrasts, parents

_LOG_RATES = np.arange(-6.0, 9.5)  # candidates, about the usual rate
_CELLS_TO_LEARN = 512
Levels = list[np.ndarray]  # for each size, finest first, (..., 2, I, J): means and variances


class Regions:
    """Knot k holds the rows whose time over `width` rounds down to `bins[k]`.

    `sums` (K, 2, I, J) are the precision and that times the error, over the `local` variance.
    `rates` are every cell's, finest first, in the same unit.
    `moments` (K, 2) are each knot's precision, and that times the time.
    """

    def __init__(self, pyramid: Pyramid, local: float, span: float) -> None:
        self.pyramid, self.local, self.span = pyramid, local, span
        self._limits = np.cumsum([0] + [n_rows * n for n_rows, n in pyramid.shapes[:-1]])
        self.rates = np.full(self._limits[-1], tuning.REGION_RATE / span)
        self.width = 1.01 * span / tuning.KNOTS
        self.bins, self.moments = np.empty(0), np.empty((0, 2))
        self.sums = np.empty((0, 2, *pyramid.shape), np.float32)
        self.refresh()

    @property
    def times(self) -> np.ndarray:
        return self.moments[:, 1] / self.moments[:, 0]

    @property
    def rates_by_size(self) -> list[np.ndarray]:
        parts = zip(self._limits, self._limits[1:], self.pyramid.shapes, strict=False)
        return [self.rates[low:high].reshape(shape) for low, high, shape in parts]

    @property
    def total_rates(self) -> np.ndarray:
        """Of all sizes together, on the finest cells."""
        return self.pyramid.combine(self.rates_by_size)

    def refresh(self, start: int = 0) -> None:
        """Forget the filter's states from knot `start` on. They are found again when needed."""
        self._states: list[Levels] = self._states[:start] if start else []
        if not start:
            self._total_rates = self.total_rates
        self._fields: tuple[int, np.ndarray] | None = None

    def record(
        self, points: np.ndarray, times: np.ndarray, errors: np.ndarray, precision: np.ndarray
    ) -> None:
        ends = np.concatenate([[times.min(), times.max()], self.bins * self.width])
        while np.ptp(ends) > tuning.KNOTS * self.width:
            self.width *= 2
            self._regroup(np.floor(self.bins / 2))
        precision, bins = precision * self.local, np.floor(times / self.width)
        distinct = np.unique(bins)
        if not np.isin(distinct, self.bins).all():
            self._regroup(self.bins, distinct)
        knots = np.searchsorted(self.bins, bins)
        low, high = knots.min(), knots.max() + 1
        where = (knots - low) * self.pyramid.size + self.pyramid.cells(points)
        shape = high - low, *self.pyramid.shape
        for index, weights in enumerate((precision, precision * errors / np.sqrt(self.local))):
            self.sums[low:high, index] += np.bincount(where, weights, np.prod(shape)).reshape(shape)
        for index, weights in enumerate((precision, precision * times)):
            self.moments[low:high, index] += np.bincount(knots - low, weights)
        self.refresh(low)

    def learn(self, span: float) -> None:
        """The rates, from how cells have moved against their siblings."""
        self.span, usual, finer = span, tuning.REGION_RATE / span, 0.0
        gaps = np.diff(self.times, prepend=self.times[0])
        precision, weighted = self.sums.astype(np.float64).transpose(1, 0, 2, 3)
        liveliness = []
        for rates in self.rates_by_size:
            values, weights = (a.reshape(len(gaps), -1).T for a in contrasts(precision, weighted))
            seen = weights.sum(axis=1)
            best = np.argsort(-seen, kind="stable")[: min(np.count_nonzero(seen), _CELLS_TO_LEARN)]
            # A cell less its three siblings' mean has a third more variance than the cell.
            choices = (usual * np.exp(_LOG_RATES) + finer) * 4 / 3
            misfits = np.empty((len(best), len(choices)))
            kalman.score_walks(gaps, weights[best], values[best], 1.0, choices, misfits)
            typical, own = _shrunk(misfits)
            rates[:] = usual * typical
            rates.flat[best] = usual * own
            liveliness.append((rates - usual * typical).clip(0))
            finer = (finer + usual * typical) / 4
            precision, weighted = coarsen(precision), coarsen(weighted)
        # A boom does not fill its cell evenly, and the parts are too small to show that alone.
        for rates, parent in zip(self.rates_by_size, liveliness[1:], strict=False):
            rates += tuning.INHERITED_RATE * parents(parent, rates.shape)
        self.refresh()

    def read(self, points: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance, given every row."""
        if not self.pyramid.depth:
            return np.zeros(len(times)), np.zeros(len(times))
        before, after, part, unseen = between(self.times, times)
        first, fields = self.fields_from(int(before.min()))
        mean, variance = out = np.empty((2, len(times)))
        knots = before - first, after - first, part
        linear.read_between(fields, points, self.pyramid.side, knots, out)
        if unseen.any():
            variance += self._total_rates.take(self.pyramid.cells(points)) * unseen
        return mean * np.sqrt(self.local), variance * self.local

    def smooth(self, first: int = 0) -> tuple[Levels, list[np.ndarray]]:
        """Each size's states from knot `first` on, given every row, and the smoother's gains."""
        self._filter()
        gaps = np.append(np.diff(self.times[first:]), 0)[:, None, None]
        levels, all_gains = [], []
        for level, rate in enumerate(self.rates_by_size):
            states = np.array([state[level] for state in self._states[first:]], np.float64)
            variances = states[:, 1]
            predicted = variances + rate * gaps
            gains = variances / predicted
            for t in range(len(states) - 2, -1, -1):
                variances[t] += gains[t] ** 2 * (variances[t + 1] - predicted[t])
            levels.append(states)
            all_gains.append(gains)
        for t in range(len(gaps) - 2, -1, -1):
            self._pull_back(first + t, [states[t : t + 2, 0] for states in levels])
        return levels, all_gains

    def _pull_back(self, knot: int, means: Levels) -> None:
        """Move each size's mean at `knot`, the first of its pair, towards that at the next.

        The rows have fixed the sizes' sum better than any one of them, so they move together.
        """
        pyramid, gap = self.pyramid, self.times[knot + 1] - self.times[knot]
        pulls, variances = [], []
        for pair, prior, rate in zip(means, self._priors(knot), self.rates_by_size, strict=True):
            gain = prior / (prior + rate * gap)
            pulls.append(gain * (pair[1] - pair[0]))
            variances.append(gain * rate * gap)
        recent = slice(max(knot + 1 - tuning.BINDING_KNOTS, 0), knot + 1)
        precision = self.sums[recent, 0].sum(axis=0, dtype=np.float64)
        steps = pyramid.estimate(precision, -precision * pyramid.combine(pulls), variances)[0]
        for pair, pull, step in zip(means, pulls, steps, strict=True):
            pair[0] += pull + step

    def _priors(self, knot: int) -> list[np.ndarray]:
        """Each size's variance at `knot`, given the earlier ones."""
        if not knot:
            # The surface holds each place's mean over time, from which a walk starts this far.
            return [rate * (self.span / 3) for rate in self.rates_by_size]
        gap, last = self.times[knot] - self.times[knot - 1], self._states[knot - 1]
        return [state[1] + rate * gap for state, rate in zip(last, self.rates_by_size, strict=True)]

    def fields_from(self, first: int) -> tuple[int, np.ndarray]:
        """The first knot, `first` or an earlier one, and all sizes together (I, J, knots·2)."""
        if self._fields is None or self._fields[0] > first:
            self._fields = first, by_cell(self.pyramid.combine(self.smooth(first)[0]))
        return self._fields

    def _filter(self) -> None:
        pyramid = self.pyramid
        for knot in range(len(self._states), len(self.bins)):
            last = self._states[-1] if knot else [np.zeros((2, *s)) for s in pyramid.shapes[:-1]]
            means = [state[0] for state in last]
            precision, weighted = self.sums[knot].astype(np.float64)
            steps, variances = pyramid.estimate(
                precision, weighted - precision * pyramid.combine(means), self._priors(knot)
            )
            moved = zip(means, steps, variances, strict=True)
            self._states.append([np.array([mean + step, v]) for mean, step, v in moved])

    def _regroup(self, bins: np.ndarray, further: np.ndarray | None = None) -> None:
        """Give the knots these `bins`, merging any that share one, and add empty knots."""
        merged = np.unique(bins if further is None else np.append(bins, further))
        sums = np.zeros((len(merged), *self.sums.shape[1:]), np.float32)
        moments = np.zeros((len(merged), 2))
        for old, new in enumerate(np.searchsorted(merged, bins)):
            sums[new] += self.sums[old]
            moments[new] += self.moments[old]
        self.bins, self.sums, self.moments = merged, sums, moments
        if further is None:
            self.refresh()


def _shrunk(misfits: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean rate of a cell about which nothing is known, and of each that has `misfits`."""
    prior = np.exp(-0.5 * (np.subtract.outer(_LOG_RATES, _LOG_RATES) / tuning.CELL_RATE_SD) ** 2)
    prior /= prior.sum(axis=1, keepdims=True)
    likelihood = np.exp((misfits.min(axis=1, keepdims=True) - misfits) / 2)
    support = np.log(likelihood @ prior.T).sum(axis=0) - (_LOG_RATES / tuning.RATE_SD) ** 2 / 2
    odds = np.exp(support - support.max())
    centre = odds @ _LOG_RATES / odds.sum()
    chances = np.exp(-0.5 * ((_LOG_RATES - centre) / tuning.CELL_RATE_SD) ** 2)
    posterior, rates = likelihood * chances, np.exp(_LOG_RATES)
    return chances @ rates / chances.sum(), posterior @ rates / posterior.sum(axis=1)

"""How the level and the covariates' effects move: random walks, and a trend that fades.

The state (level, effects..., trend) is small, so it is filtered and smoothed exactly. All that the
rows of one time say of it is kept as a step, so late rows and new rates only mean filtering again.
"""

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.kernels import kalman
from gpenkf_nb.filters.local.kernels import steps as by_step

# The order of `Level.rates`. The first four are a variance a unit of time, the trend's variance,
# its fade, and the factor on the steps' noise. Each effect's variance a unit of time follows.
WALK, TREND, FADE, DISPERSION, EFFECTS = range(5)
_WIDE = 1e4  # the first level's variance over the local one: the surface shares that constant
_MOST_ITERATIONS = 12


def usual_rates(local: float, span: float, n_effects: int) -> np.ndarray:
    level = [tuning.LEVEL_RATE * local / span, tuning.TREND_RATE * local / span**2]
    effects = [tuning.EFFECT_RATE * local / span] * n_effects
    return np.array([*level, tuning.TREND_FADE / span, 1.0, *effects])


def group_times(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times of the steps that rows at `times` make, and each row's step."""
    distinct, steps = _distinct(times)
    if len(distinct) <= tuning.STEPS_PER_BATCH:
        return distinct, steps
    bins = ((times - distinct[0]) / np.ptp(distinct) * tuning.STEPS_PER_BATCH).astype(np.int64)
    steps = np.unique(bins, return_inverse=True)[1]
    return np.bincount(steps, times) / np.bincount(steps), steps


def _distinct(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if times.min() == times.max():
        return times[:1], np.zeros(len(times), np.int64)
    distinct = np.unique(times)
    return distinct, distinct.searchsorted(times)


class Level:
    """A `design` has a column of ones, and one for each effect that moves.

    `sums` (T, m, m + 1) hold each step's weighted design, times the design and the errors.
    `local` and `span` are the local variance and the stream's length when the rates were learned.
    """

    def __init__(self, n_effects: int, local: float, span: float) -> None:
        self.local, self.span, self.rates = local, span, usual_rates(local, span, n_effects)
        self.times, self.sums = np.empty(0), np.empty((0, n_effects + 1, n_effects + 2))
        self.refresh()

    def refresh(self, start: int = 0) -> None:
        """Filter again from step `start` on, after a change to `sums` or `rates`."""
        size = len(self.rates) - EFFECTS + 2
        if not start:
            self._rows, self._means = self.sums[:0], np.zeros((1, size))
            self._covariances = self._first_covariance(self.rates)[None]
        count = len(self.times) - start
        self._rows = np.concatenate([self._rows[:start], _square_roots(self.sums[start:])])
        self._means, self._covariances = (
            np.concatenate([known[: start + 1], np.empty((count, *known.shape[1:]))])
            for known in (self._means, self._covariances)
        )
        self._run(self.rates, self._means, self._covariances, start)
        self._smoothed: tuple[int, np.ndarray, np.ndarray, np.ndarray] | None = None

    def record(
        self, times: np.ndarray, design: np.ndarray, errors: np.ndarray, precision: np.ndarray
    ) -> None:
        new_times, steps = group_times(times)
        size = design.shape[1]
        sums = np.zeros((len(new_times), size, size + 1))
        by_step.add_up(steps, design, errors, precision, sums)
        start = int(np.searchsorted(self.times, new_times[0]))
        self.times, where = np.unique(np.append(self.times, new_times), return_inverse=True)
        old, self.sums = self.sums, np.zeros((len(self.times), size, size + 1))
        self.sums[where[: len(old)]] = old
        np.add.at(self.sums, where[len(old) :], sums)
        if len(self.times) > tuning.MOST_STEPS:
            self._merge_old_steps()
            start = 0
        self.refresh(start)

    def learn(self, local: float, span: float) -> None:
        """Move the rates to their most probable values."""
        from scipy.optimize import minimize

        self.local, self.span = local, span
        usual = usual_rates(local, span, len(self.rates) - EFFECTS)
        widths = np.full(len(usual), tuning.RATE_SD)
        widths[[FADE, DISPERSION]] = tuning.TREND_FADE_SD, tuning.DISPERSION_SD
        pivots = np.einsum("tii->ti", self._rows[:, :, :-1]) ** 2
        count = np.count_nonzero(pivots > 1e-6 * pivots[:, :1])
        means, covariances = self._means.copy(), self._covariances.copy()

        def misfit(scores: np.ndarray) -> float:
            rates = usual * np.exp(scores * widths)
            covariances[0] = self._first_covariance(rates)
            fit = self._run(rates, means, covariances, 0) + count * np.log(rates[DISPERSION])
            return float(fit + scores @ scores)

        start = (np.log(self.rates / usual) / widths).clip(-8, 8)
        options = {"maxiter": _MOST_ITERATIONS, "eps": 1e-4, "gtol": 0.5, "ftol": 1e-6}
        limits = [(-8, 8)] * len(usual)
        best = minimize(misfit, start, method="L-BFGS-B", bounds=limits, options=options)
        self.rates = usual * np.exp(best.x * widths)
        self.refresh()

    def read(self, times: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distinct, steps = _distinct(times)
        mean, variance = out = np.empty((2, len(design)))
        by_step.read(steps, design, *self.states(distinct), out)
        return mean, variance

    def states(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the level and effects at `times`, given every row."""
        size = len(self.rates) - EFFECTS + 1
        means, covariances = np.empty((len(times), size)), np.empty((len(times), size, size))
        ahead = times >= self.times[-1]
        step, shock = self._transitions(times[ahead] - self.times[-1])
        means[ahead] = (step @ self._means[-1])[:, :-1]
        covariances[ahead] = (step @ self._covariances[-1] @ step.mT + shock)[:, :-1, :-1]
        if not ahead.all():
            before, after, part, unseen = between(self.times, times[~ahead])
            first, mean, covariance, gains = self._smooth(int(before.min()))
            a, b, u = before - first, after - first, part[:, None, None]
            means[~ahead] = ((1 - u[:, 0]) * mean[a] + u[:, 0] * mean[b])[:, :-1]
            cross = np.where((a < b)[:, None, None], gains[a] @ covariance[b], covariance[b])
            mixed = (1 - u) ** 2 * covariance[a] + u**2 * covariance[b]
            mixed += u * (1 - u) * (cross + cross.mT) + self._transitions(unseen)[1]
            covariances[~ahead] = mixed[:, :-1, :-1]
        return means, covariances

    def cross_covariances(self, times: np.ndarray, base: float) -> np.ndarray:
        """The covariance of the level and effects at each of `times` with those at `base`."""
        first, _, covariance, gains = self._smooth(0)
        count, size = len(self.times), covariance.shape[1]

        def reach(when: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
            before, after, part, _ = between(self.times, when)
            onward = self._transitions(np.maximum(when - self.times[-1], 0))[0]
            u = part[:, None, None]
            return [(before, (1 - u) * onward), (after, u * onward)]

        total = np.zeros((len(times), size, size))
        for (step,), (weight,) in reach(np.array([base])):
            with_step = np.empty((count, size, size))
            with_step[step], chain = covariance[step], np.eye(size)
            for earlier in range(step - 1, first - 1, -1):
                with_step[earlier] = gains[earlier] @ with_step[earlier + 1]
            for later in range(step + 1, count):
                chain = chain @ gains[later - 1]
                with_step[later] = (chain @ covariance[later]).T
            for steps, weights in reach(times):
                total += weights @ with_step[steps] @ weight.T
        return total[:, :-1, :-1]

    def draw_errors(self, times: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """(T, states, count): joint draws of the error of `states`, at sorted distinct `times`."""
        before, after, part, unseen = between(self.times, times)
        first, _, covariances, gains = self._smooth(int(before.min()))
        own = covariances.copy()
        own[:-1] -= gains[:-1] @ covariances[1:] @ gains[:-1].mT
        path = draw_normal(own, count, rng)
        for t in range(len(path) - 2, -1, -1):
            path[t] += gains[t] @ path[t + 1]
        ahead = times > self.times[-1]
        unseen[ahead] = np.diff(times[ahead], prepend=self.times[-1])
        step, shock = self._transitions(unseen)
        errors, u = draw_normal(shock, count, rng), part[:, None, None]
        errors[~ahead] += ((1 - u) * path[before - first] + u * path[after - first])[~ahead]
        latest = path[-1]
        for t in np.flatnonzero(ahead).tolist():
            latest = errors[t] = errors[t] + step[t] @ latest
        return errors[:, :-1]

    def _smooth(self, first: int) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
        """Rauch, Tung and Striebel's backward pass, as far as step `first` at least."""
        if self._smoothed is None or self._smoothed[0] > first:
            means, covariances = (
                self._means[first + 1 :].copy(),
                self._covariances[first + 1 :].copy(),
            )
            step, shock = self._transitions(np.append(np.diff(self.times[first:]), 0))
            predicted = step @ covariances @ step.mT + shock
            unit = np.sqrt(np.einsum("tii->ti", predicted))[:, :, None]
            scaled = predicted / unit / unit.mT + 1e-12 * np.eye(step.shape[1])
            gains = (np.linalg.solve(scaled, step @ covariances / unit) / unit).mT
            for t in range(len(means) - 2, -1, -1):
                means[t] += gains[t] @ (means[t + 1] - step[t] @ means[t])
                covariances[t] += gains[t] @ (covariances[t + 1] - predicted[t]) @ gains[t].T
            self._smoothed = first, means, covariances, gains
        return self._smoothed

    def _run(
        self, rates: np.ndarray, means: np.ndarray, covariances: np.ndarray, start: int
    ) -> float:
        moves = _moves(rates, np.diff(self.times, prepend=self.times[:1]))
        return kalman.run(moves, self._rows / np.sqrt(rates[DISPERSION]), means, covariances, start)

    def _first_covariance(self, rates: np.ndarray) -> np.ndarray:
        return np.diag([_WIDE * self.local, *rates[EFFECTS:] * self.span, rates[TREND]])

    def _transitions(self, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moves = _moves(self.rates, gaps)
        identity = np.eye(moves.shape[1] - 3)
        step, shock = np.tile(identity, (len(gaps), 1, 1)), moves[:, 3:, None] * identity
        step[:, 0, -1], step[:, -1, -1] = moves[:, 0], moves[:, 1]
        shock[:, 0, -1] = shock[:, -1, 0] = moves[:, 2]
        return step, shock

    def _merge_old_steps(self) -> None:
        old = len(self.times) - tuning.MOST_STEPS // 4
        times, steps = group_times(self.times[:old])
        sums = np.zeros((len(times), *self.sums.shape[1:]))
        np.add.at(sums, steps, self.sums[:old])
        self.times = np.append(times, self.times[old:])
        self.sums = np.concatenate([sums, self.sums[old:]])


def between(
    knots: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For each time, the knots either side, its share of the way between them, and the time for
    which a free walk would have the variance that a walk pinned at the knots has there."""
    following = np.searchsorted(knots, times, side="right")
    before, after = np.maximum(following - 1, 0), np.minimum(following, len(knots) - 1)
    gap, since = knots[after] - knots[before], times - knots[before]
    part = np.divide(since, gap, out=np.zeros(len(times)), where=gap > 0)
    return before, after, part, np.abs(since) * (1 - part)


def draw_normal(covariances: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """(..., size, count), for covariances that may be singular and in mixed units."""
    unit = np.sqrt(np.einsum("...ii->...i", covariances).clip(1e-300))[..., None]
    values, vectors = np.linalg.eigh((covariances / unit / unit.mT).clip(-1, 1))
    white = rng.standard_normal((*values.shape, count))
    return unit * (vectors @ (np.sqrt(values.clip(0))[..., None] * white))


def _moves(rates: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The exact steps of the model over `gaps`, as `kalman.run` takes them."""
    fade, trend = rates[FADE], rates[TREND]
    x = fade * gaps
    lost = -np.expm1(-x)
    summed = np.where(x < 1e-3, x**3 / 3, x - lost - lost**2 / 2)
    moves = np.empty((len(gaps), len(rates) + 1))
    moves[:, 0], moves[:, 1], moves[:, 2] = lost / fade, 1 - lost, trend * lost**2 / fade
    moves[:, 3] = rates[WALK] * gaps + 2 * trend * summed / fade**2
    moves[:, 4:-1] = gaps[:, None] * rates[EFFECTS:]
    moves[:, -1] = trend * lost * (2 - lost)
    return moves


def _square_roots(sums: np.ndarray) -> np.ndarray:
    """Rows of unit noise that say what `sums` do."""
    gram = sums[:, :, :-1]
    ridge = 1e-10 * np.einsum("tii->t", gram) + 1e-280
    lower = np.linalg.cholesky(gram + ridge[:, None, None] * np.eye(gram.shape[1]))
    rows = np.concatenate([lower.mT, np.linalg.solve(lower, sums[:, :, -1:])], axis=2)
    return np.ascontiguousarray(rows)

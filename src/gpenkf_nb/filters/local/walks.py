"""Terms that are wide, and move or multiply a column: B-splines whose weights are Markov chains.

Independent weights on quadratic B-splines ℓ apart have very nearly the covariance exp(−d²/ℓ²).
"""

import math
from typing import NamedTuple, Self

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.chains import Chains, Dynamics
from gpenkf_nb.filters.local.kernels import splines
from gpenkf_nb.filters.local.kernels.covariance import TIME
from gpenkf_nb.filters.local.kernels.splines import Stencils
from gpenkf_nb.filters.local.neighbours import Cell
from gpenkf_nb.filters.local.prior import Prior
from gpenkf_nb.filters.local.terms.term import Term

_CLOSER = 0.75  # than ℓ: splines a whole ℓ apart could not follow a strong pattern's peaks
_MOST_ACROSS = 80  # nodes, each of which keeps a dozen numbers for every knot
_SQUARED_WEIGHTS = 0.55  # the mean sum of squares of a point's three weights along an axis


class Record(NamedTuple):
    """All that a walk has seen. `precisions` and `forces` are (times, chains)."""

    interval: float
    times: np.ndarray
    precisions: np.ndarray
    forces: np.ndarray

    def scaled(self, factor: float) -> "Record":
        """For weights that are `factor` times as large."""
        return self._replace(precisions=self.precisions / factor**2, forces=self.forces / factor)


class Walk:
    """A term with one node keeps every time apart. Others have knots `interval` apart."""

    def __init__(self, prior: Prior, term: Term, old: Record | None = None) -> None:
        data, self.term, self.columns = prior.data, term, prior.columns[term.columns]
        self.spacing = max(_CLOSER * (term.length or 0), data.side / _MOST_ACROSS)
        rows, columns = (
            math.ceil(side / self.spacing - 1e-9) + 2 if term.length and side else 1
            for side in prior.extent
        )
        self.shape = rows, columns
        self.reach = min(rows, 3), min(columns, 3)
        self.width = self.columns.stop - self.columns.start
        self.interval = 0.0
        if term.memory and (term.length or term.columns):
            self.interval = max(min(data.span, term.memory) / tuning.KNOTS, data.tick)
        relaxing = 1 / term.memory if term.memory else 0.0
        fading = 1 / term.trend if term.trend else 1e6 * relaxing or 1.0
        variance = term.variance / _SQUARED_WEIGHTS ** ((rows > 1) + (columns > 1))
        self.n_chains = rows * columns * self.width
        if not old or old.forces.shape[1] != self.n_chains:
            old = Record(self.interval, np.empty(0), *np.empty((2, 0, self.n_chains)))
        self.interval = old.interval
        self.chains = Chains(Dynamics(variance, relaxing, fading), *old[1:])
        self.cell = Cell(term.length, max(self.interval, data.step) if term.memory else None)

    @property
    def is_of_time_alone(self) -> bool:
        return not self.term.length and self.term.columns != "covariates"

    @property
    def record(self) -> Record:
        return Record(self.interval, *self.chains.evidence)

    def times_of(self, features: np.ndarray) -> np.ndarray:
        return features[:, TIME] if self.term.memory else np.zeros(len(features))

    def include(self, features: np.ndarray) -> Self:
        """Make sure of knots on either side of these rows' times."""
        times = np.unique(self.times_of(features))
        if self.interval:
            steps = times / self.interval
            times = np.union1d(np.floor(steps), np.ceil(steps)) * self.interval
        self.chains.include(times)
        return self

    def stencils(self, features: np.ndarray, knots: np.ndarray) -> Stencils:
        taps, shares = np.empty((len(features), 2), np.int64), np.zeros((len(features), 7))
        out = Stencils(taps, shares, self.shape[1], self.reach)
        splines.place(features, self.spacing, self.shape, knots, out)
        return out

    def reading(self, features: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(S, taps): the chains that each row reads at its time, and their weights."""
        taps, shares, *_ = self.stencils(features, np.zeros(1))
        i, j, c = np.indices((*self.reach, self.width)).reshape(3, -1)
        chains = (taps[:, :1] + i * self.shape[1] + j) * self.width + c
        return chains, shares[:, i] * shares[:, 3 + j] * columns[:, c]

    def means_at(self, times: np.ndarray, chains: np.ndarray) -> np.ndarray:
        """(times, chains), as `add_mean` reads them."""
        if not self.chains.size:
            return np.zeros((len(times), len(chains)))
        features = np.zeros((len(times), TIME + 1))
        features[:, TIME] = times
        stencils, (a, b, _) = self.stencils(features, self.chains.times), self._beyond(features)
        before, part = stencils.taps[:, 1], stencils.shares[:, 6:]
        means = self.chains.means(int(before.min()))
        early, late = (
            means.take(each, axis=0, mode="clip")[:, chains]
            for each in (before, before + (part[:, 0] > 0))
        )
        between = early + part * (late - early)
        return between if a is None else a * between + b * self.chains.latest[0][1, chains]

    def fields(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), -1, self.width)

    def add_mean(self, features: np.ndarray, out: np.ndarray) -> None:
        chains, columns = self.chains, np.ascontiguousarray(features[:, self.columns])
        if not chains.size or not len(features):
            return
        stencils, (a, b, *_) = self.stencils(features, chains.times), self._beyond(features)
        means = self.fields(chains.means(int(stencils.taps[:, 1].min())))
        splines.read(means, stencils, columns if a is None else columns * a, out)
        if b is not None and b.any():
            stencils.taps[:, 1], stencils.shares[:, 6] = 0, 0.0
            splines.read(self.fields(chains.latest[0][1:]), stencils, columns * b, out)

    def add_variance(self, features: np.ndarray, loadings: np.ndarray, out: np.ndarray) -> None:
        chains, squares = self.chains, loadings**2
        if not chains.size:
            out += self.term.variance * squares.sum(axis=1)
            return
        stencils, (a, b, added) = self.stencils(features, chains.times), self._beyond(features)
        before, part = stencils.taps[:, 1], stencils.shares[:, 6]
        # Between knots a chain strays from the straight line, as a Brownian bridge does.
        gaps = chains.times.take(before + 1, mode="clip") - chains.times[before]
        strayed = chains.dynamics.moves(gaps * part * (1 - part))[:, 3] if part.any() else 0.0
        scale = self.term.variance / chains.dynamics.variance
        out += scale * (strayed + (0.0 if added is None else added)) * squares.sum(axis=1)
        stencils.shares[:, :6] **= 2
        variances = self.fields(chains.variances(int(before.min())))
        splines.read(variances, stencils, squares if a is None else squares * a * a, out)
        if b is not None and b.any():
            before[:], part[:] = 0, 0.0
            for entry, factor in ((1, 2 * a * b), (2, b * b)):
                splines.read(
                    self.fields(chains.latest[1][entry, None]), stencils, squares * factor, out
                )

    def _beyond(self, features: np.ndarray) -> tuple:
        """For times outside the knots: the factors on the nearest value and on the latest trend,
        and the variance that is added. None if there are no such times."""
        times, knots = self.times_of(features), self.chains.times
        if knots[0] <= times.min() and times.max() <= knots[-1]:
            return None, None, None
        ahead, behind = np.maximum(times - knots[-1], 0), np.maximum(knots[0] - times, 0)
        gaps = ahead + behind  # a map's cells share one
        a, b, _, added = self.chains.dynamics.moves(gaps if np.ptp(gaps) else gaps[:1]).T[:4]
        # The first trend is not kept, so before it the value alone is the guide.
        dynamics, early = self.chains.dynamics, behind > 0
        a = np.where(early, a + b * dynamics.relaxing, a)
        added = np.where(early, dynamics.variance * (1 - a * a), added)
        return a[:, None], np.where(early, 0.0, b)[:, None], added.clip(0)

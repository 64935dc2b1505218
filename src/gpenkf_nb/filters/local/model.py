"""The parts of the local filter's state, and what they say together."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.common.runtime import side_by_side
from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.batch import Places, by_place
from gpenkf_nb.filters.local.drift import Drift
from gpenkf_nb.filters.local.inherited import InheritedDrift
from gpenkf_nb.filters.local.lattice import Extent
from gpenkf_nb.filters.local.local_effects import LocalEffects
from gpenkf_nb.filters.local.noise import Scatter
from gpenkf_nb.filters.local.pyramid import Pyramid
from gpenkf_nb.filters.local.surface import Reading, Surface
from gpenkf_nb.filters.local.tails import Tails

_POINTS_AT_ONCE = 16_384  # few enough to stay in cache from one scale to the next


class Lasting(NamedTuple):
    """What all but the drift says. `factors` multiply the noise and the offsets' variances.

    `by_place` is the part of them that `variance` has had too.
    """

    surface: Reading
    mean: np.ndarray
    variance: np.ndarray
    factors: np.ndarray
    by_place: np.ndarray


@dataclass
class Model:
    extent: Extent
    surface: Surface
    effects: LocalEffects
    scatter: Scatter
    tails: Tails
    drift: Drift | None = None
    inherited: InheritedDrift | None = None
    n_outliers: int = 0
    n_recorded: int = 0  # rows whose errors have taught the scatter and the local effects
    n_solved: int = 0  # as many, when those were last solved

    @classmethod
    def around(cls, extent: Extent, surface: Surface, pyramid: Pyramid) -> "Model":
        count = len(surface.centring.unit)
        return cls(extent, surface, LocalEffects(pyramid, count), Scatter(pyramid, count), Tails())

    @property
    def pyramid(self) -> Pyramid:
        return self.scatter.pyramid

    def read_lasting(self, places: Places, loadings: list[np.ndarray] | None = None) -> Lasting:
        parts = _parts(len(places.times))
        if loadings is not None or len(parts) < 2:
            return self._read_lasting(places, loadings)
        found = side_by_side(self._read_lasting, [*map(places.take, parts)])
        readings, *others = zip(*found, strict=True)
        return Lasting(Reading.joined(readings), *map(np.concatenate, others))

    def _read_lasting(self, places: Places, loadings: list[np.ndarray] | None = None) -> Lasting:
        reading = self.surface.read(places, loadings)
        mean, variance = self.effects.read(places.points, reading.contrasts)
        design = self.surface.centring.standard(places.covariates)
        of_place = self.scatter.by_place(places.points)
        variance = of_place * reading.variance + variance
        factors = of_place * self.scatter.by_covariate(design)
        return Lasting(reading, reading.mean + mean, variance, factors, of_place)

    def read_drift(self, places: Places) -> tuple[np.ndarray, np.ndarray]:
        if self.drift:
            return self.drift.read(places)
        # Every row so far has the time zero, and nothing says how long a unit of time is.
        rate = tuning.LEVEL_RATE * self.surface.learned.local
        return np.zeros(len(places.times)), rate * np.log1p(np.abs(places.times))

    def predict(self, places: Places, seen: np.ndarray | None = None) -> np.ndarray:
        """(3, S): the mean, its variance, and the further variance of a new observation.

        The offset of a site not yet seen, or of an id not given, is part of the last.
        `seen` receives the surface's `Reading.seen`.
        """
        moments = np.empty((3, len(places.times)))
        order = by_place(places.points.clip(0, self.extent))

        def predict(part: slice) -> None:
            *moments[:, order[part]], history = self._predict(places.take(order[part]))
            if seen is not None:
                seen[..., order[part]] = history

        self._in_parts(predict, places.times)
        moments[1:] *= self.tails.widening
        return moments

    def map(self, points: np.ndarray, time: float) -> np.ndarray:
        """The first two of `predict`, with no offsets and every covariate zero."""
        moments, zeros = np.empty((2, len(points))), np.zeros((1, len(self.surface.centring.unit)))
        times = np.full(len(points), time)

        def predict(part: slice) -> None:
            inside = points[part].clip(0, self.extent)
            keys = np.zeros((len(self.surface.offsets), len(inside)), np.uint64).T
            moments[:, part] = self._predict(Places(inside, zeros, times[part], keys))[:2]

        self._in_parts(predict, times)
        moments[1] *= self.tails.widening
        return moments

    def _in_parts(self, task: Callable[[slice], None], times: np.ndarray) -> None:
        parts = _parts(len(times))
        if self.drift and len(parts) > 1:
            self.drift.look_back_to(times.min())  # so that the threads only read it
        side_by_side(task, parts)

    def _predict(self, asked: Places) -> tuple[np.ndarray, ...]:
        places, learned = (
            asked._replace(points=asked.points.clip(0, self.extent)),
            self.surface.learned,
        )
        reading, mean, variance, factors, _ = self._read_lasting(places)
        named = places.keys.T != 0
        named[0] = reading.seen[0, 0] > 0
        variance = variance + factors * (reading.offsets * named).sum(axis=0)
        scatter = factors * (learned.noise + (reading.offsets * ~named).sum(axis=0))

        # Past the bounds there are no nodes: fade from the edge to the prior.
        outside = np.unique(np.flatnonzero(places.points != asked.points) // 2)
        if len(outside):
            beyond = np.hypot(*((asked.points - places.points)[outside] @ learned.matrix).T)
            kept = np.exp(-(np.minimum(beyond / learned.lengthscales[0], 10) ** 2))
            far_mean, far_variance = self.surface.read_afar(places.covariates[outside])
            mean[outside] += (1 - kept) * (far_mean - mean[outside])
            variance[outside] += (1 - kept**2) * (far_variance - variance[outside])

        moved, unsure = self.read_drift(places)
        if self.inherited:
            old_mean, old_variance = self.inherited.read(places.points)
            moved, unsure = moved + old_mean, unsure + (0 if self.drift else old_variance)
        return mean + moved, variance + unsure, scatter, reading.seen


def _parts(size: int) -> list[slice]:
    """Like ones, in pairs. They do not depend on the number of threads."""
    count = 2 * -(-size // (2 * _POINTS_AT_ONCE)) if size >= tuning.WORTH_A_THREAD else min(size, 1)
    return [slice(size * part // count, size * (part + 1) // count) for part in range(count)]

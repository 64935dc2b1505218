"""The order of the local filter's steps for one batch: drift, learn, screen, assimilate."""

from dataclasses import dataclass

import numpy as np

from gpenkf_nb.filters.local import calibration
from gpenkf_nb.filters.local.batch import Batch, empty_batch
from gpenkf_nb.filters.local.drift import Drift
from gpenkf_nb.filters.local.learning import Belief, first_guess, learn
from gpenkf_nb.filters.local.neighbourhood import Neighbourhood
from gpenkf_nb.filters.local.scale import Scale
from gpenkf_nb.filters.local.screening import weigh
from gpenkf_nb.filters.local.surface import FIRST_SCALE, Moments, Surface

# The variances are learned again after this many observations. Until the first time, they change
# so much that the filter keeps what it has seen, and starts again whenever that grows by half.
_WINDOW = 4096
_RESTART_GROWTH = 1.5
# How many older observations are kept as distant neighbours, for learning the coarse scales.
_RESERVOIR = 1024
# Drift is measured against the variances, which take this many observations to guess.
_BEFORE_DRIFT = 30
_CHUNK_GROWTH = 8
_SMALLEST_CHUNK = 64
_POINTS_AT_ONCE = 16_384  # few enough to stay in cache from one scale to the next


@dataclass(frozen=True)
class Design:
    """What is fixed before any data. `given` holds the variances, NaN for those to be learned."""

    extent: tuple[float, float]
    lengthscales: np.ndarray
    given: np.ndarray
    n_members: int
    n_covariates: int
    robust: bool

    def scales(self) -> list[Scale]:
        return [
            Scale(self.extent, lengthscale, self.n_members, self.n_covariates)
            for lengthscale in self.lengthscales
        ]


class Cascade:
    surface: Surface
    belief: Belief

    def __init__(self, design: Design, rng: np.random.Generator) -> None:
        self.design = design
        self.rng = rng
        self.drift: Drift | None = None
        self.kept = empty_batch(design.n_covariates)
        self.n_learned = 0  # the rows of `kept` that the variances already reflect
        self.settled = False
        self.n_outliers = 0
        self.errors = calibration.no_errors_yet()

    def step(
        self, points: np.ndarray, values: np.ndarray, covariates: np.ndarray, elapsed: float
    ) -> None:
        batch = Batch(points, values, covariates, self.rng.random(len(values)))
        if self.drift or (elapsed and self._has_a_scale):
            batch = self._without_drift(batch, elapsed)
        if not batch.size:
            return
        self.kept = self.kept.then(batch)
        nearby = Neighbourhood(self.kept, self.design.extent)
        if self.settled:
            if self.kept.size - self.n_learned >= _WINDOW:
                self._learn_more(nearby)
        elif self.kept.size >= min(_RESTART_GROWTH * self.n_learned, _WINDOW):
            self._restart(nearby)
            self._assimilate(nearby.batch, nearby, first=True)
            return
        self._assimilate(batch, nearby, first=False)

    def predict(self, points: np.ndarray, covariates: np.ndarray) -> Moments:
        edge = np.clip(points, 0, self.design.extent)
        moments = self.surface.predict(edge, covariates)
        # Past the bounds there are no nodes: fade from the edge to the prior.
        outside = np.flatnonzero((edge != points).any(axis=1))
        if len(outside):
            beyond = np.hypot(*(points[outside] - edge[outside]).T) / self.design.lengthscales[0]
            kept = np.exp(-(np.minimum(beyond, 10) ** 2))
            afar = self.surface.predict_afar(covariates[outside])
            for moment, far, share in zip(moments, afar, (kept, kept**2, kept**2), strict=True):
                moment[outside] = share * moment[outside] + (1 - share) * far
        return self._with_drift(moments, edge)

    def map(self, xs: np.ndarray, ys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance on a grid, with no site offsets and every covariate zero."""
        mean, variance = np.empty((2, len(xs), len(ys)))
        step = max(_POINTS_AT_ONCE // len(ys), 1)
        for start in range(0, len(xs), step):
            part = slice(start, start + step)
            points = np.stack(np.meshgrid(xs[part], ys, indexing="ij"), axis=-1).reshape(-1, 2)
            zeros = np.zeros((len(points), self.design.n_covariates))
            moments = self._with_drift(self.surface.predict(points, zeros, sites=False), points)
            mean[part], variance[part] = (moment.reshape(-1, len(ys)) for moment in moments[:2])
        return mean, variance

    def _with_drift(self, moments: Moments, points: np.ndarray) -> Moments:
        if self.drift:
            moments.mean[:] += self.drift.read(points)
            moments.variance[:] += self.drift.read_variance(points)
        return moments

    @property
    def _has_a_scale(self) -> bool:
        """Whether the variances are known well enough to measure drift against."""
        return self.n_learned >= _BEFORE_DRIFT and bool(np.ptp(self.kept.values))

    def _without_drift(self, batch: Batch, elapsed: float) -> Batch:
        if self.drift is None:
            self.drift = Drift(self.design.extent, self.design.lengthscales[0])
            self.drift.count(self.kept.points)
        self.drift.update(self.surface, batch, elapsed)
        self.drift.count(batch.points)
        if elapsed:
            # Finer scales and sites are taken to change at the same pace as regions do.
            pace = self.drift.rates[1:].sum() / self.surface.variances[FIRST_SCALE:].sum()
            self.surface.forget(min(pace * elapsed, 0.2))
        return batch._replace(values=batch.values - self.drift.read(batch.points))

    def _restart(self, nearby: Neighbourhood) -> None:
        design, prior = self.design, first_guess(self.kept)
        vague = Belief.vague(prior.spread, design.given)
        self.belief, effects = learn(vague, prior, nearby, 0, design.lengthscales)
        scales = design.scales()
        tiles: dict[int, np.ndarray] = {}
        for scale in scales:
            if scale.radius not in tiles:
                tiles[scale.radius] = scale.draw_prior(self.rng)
            scale.start(tiles[scale.radius])
        prior = prior._replace(effects=effects)
        self.surface = Surface(scales, prior, self.belief.for_filter())
        self.n_outliers, self.n_learned = 0, self.kept.size
        self.errors = calibration.no_errors_yet()
        if self.kept.size >= _WINDOW:
            self.settled = bool(np.ptp(self.kept.values))
            self._thin()

    def _learn_more(self, nearby: Neighbourhood) -> None:
        design, surface = self.design, self.surface
        prior = surface.prior._replace(effects=surface.linear[1:])
        self.belief, _ = learn(
            self.belief.faded(prior.spread), prior, nearby, self.n_learned, design.lengthscales
        )
        self._adopt_variances()
        self._thin()

    def _adopt_variances(self) -> None:
        self.surface.variances = self.belief.for_filter()
        if self.belief.free.all():  # scaling all of them alike leaves the mean as it is
            self.surface.variances *= calibration.widening(self.errors)

    def _thin(self) -> None:
        draws = self.kept.draws
        self.kept = self.kept.take(
            np.flatnonzero(draws < np.partition(draws, _RESERVOIR)[_RESERVOIR])
        )
        self.n_learned = self.kept.size

    def _assimilate(self, batch: Batch, nearby: Neighbourhood, *, first: bool) -> None:
        """Go in growing random chunks. The early ones give the later a surface to be screened
        against, and leave them residuals that the coarse scales hardly slope."""
        limits = [1.0]
        while limits[0] * batch.size >= _CHUNK_GROWTH * _SMALLEST_CHUNK:
            limits.insert(0, limits[0] / _CHUNK_GROWTH)
        for low, high in zip([0.0, *limits], limits, strict=False):
            chunk = batch.take(np.flatnonzero((batch.draws >= low) & (batch.draws < high)))
            if chunk.size and not first and self.belief.free.all():
                self.errors = calibration.with_errors(self.errors, chunk, self.surface)
                self._adopt_variances()
            weights = np.ones(chunk.size)
            if self.design.robust:
                weights = weigh(chunk, self.surface, nearby, first=first)
            self.n_outliers += int(np.count_nonzero(weights == 0))
            if weights.any():
                self.surface.assimilate(chunk, weights)
                first = False

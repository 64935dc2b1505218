"""A running filter in the user's units: it sums the data, fits to the sums, and filters between.

A fit learns the kernel and the noise from all the data so far, and draws the members afresh from
the posterior of g. It is due when the batches since the last one have told enough, or surprised.
"""

from dataclasses import dataclass, field

import numpy as np

from gpenkf_nb.filters.common.validation import LARGEST_VALUE
from gpenkf_nb.filters.paper import ensemble, learning, tuning
from gpenkf_nb.filters.paper.basis import Basis
from gpenkf_nb.filters.paper.ensemble import Ensemble
from gpenkf_nb.filters.paper.grid import Grid, grid_around
from gpenkf_nb.filters.paper.kernels.correlation import SQUARED_EXPONENTIAL, correlation
from gpenkf_nb.filters.paper.likelihood import Likelihood, Posterior
from gpenkf_nb.filters.paper.options import Settings
from gpenkf_nb.filters.paper.sums import Sums


@dataclass
class Stream:
    settings: Settings
    rng: np.random.Generator
    warming: bool  # the grid is our own, and still follows the data
    basis: Basis = field(init=False)
    summed: Basis = field(init=False)  # the same, unless it has too many nodes to sum on
    sums: Sums = field(init=False)
    state: Ensemble = field(init=False)
    # What the last fit found. All but the first two are in standardised units.
    centre: float = 0.0
    scale: float = 1.0
    theta: np.ndarray = field(init=False)
    kernels: np.ndarray = field(init=False)  # (D + 1, N): draws of log v and log ℓ
    doubt: np.ndarray = field(init=False)  # modes of g that come from not knowing θ
    rest: np.ndarray = field(init=False)  # modes of the posterior that the members have no room for
    unresolved: float = 0.0  # the variance of the function about the interpolated nodes
    remote: float = np.inf  # detail missed by irregular nodes counts where it exceeds this
    noise: float = 1.0
    haste: float = 0.0  # the log of the factor by which the drift's variance seems understated
    walked: float = 0.0  # what drift has added to a fixed v; one that is learned follows the data
    # What is left to arrive before the next fit.
    rows_due: float = 0.0
    news_due: float = 0.0
    alarm: float = 0.0

    def lay(self, grid: Grid) -> None:
        given = self.settings
        lengths = np.array(given.lengthscale) if given.wholly_fixed else None
        self.basis = Basis(grid, given.kernel, given.n_members, lengths)
        self.summed = self.basis.coarsened(given.n_members)
        self.sums, self.rows_due, self.theta = Sums.empty(self.summed), 0.0, np.empty(0)

    @property
    def bounds(self) -> np.ndarray | None:
        """Where observations must lie; None while a grid of our own can still move."""
        return None if self.warming else self.basis.grid.bounds

    @property
    def is_blank(self) -> bool:
        return not self.sums.count

    def learn(self, X: np.ndarray, y: np.ndarray, w: np.ndarray) -> None:
        if not len(y) and len(self.theta):
            return
        if self.warming and len(y):
            X, y, w = map(np.concatenate, zip(self.sums.rows(), (X, y, w), strict=True))
            self.lay(grid_around(X))
            self.warming = len(y) < tuning.WARM_UP * min(X.shape[1], 2)
        given = self.settings
        drifting = given.drift and self.sums.count >= (
            1 if given.wholly_fixed else tuning.STILL_ROWS
        )
        if drifting:
            self._drift(self.basis.to_unit(X), (y - self.centre) / self.scale, w)
        self.rows_due -= len(y)
        if self.rows_due > 0 or drifting:
            self._filter(self.basis.to_unit(X), (y - self.centre) / self.scale, w)
        self.sums.add(self.summed, X, y, w, self.rng)
        if self.rows_due <= 0 or self.news_due <= 0 or self.alarm > tuning.ALARM:
            self._fit()

    def _drift(self, points: np.ndarray, y: np.ndarray, w: np.ndarray) -> None:
        """Forecast on the sums, which has no sampling error, and see if the step was enough."""
        given, lengths = self.settings, np.exp(self.theta[1:-1])
        step = self.summed.node_correlation(lengths)
        size, kept = (given.drift / self.scale) ** 2 * np.exp(self.haste), 1.0
        if given.wholly_fixed:
            self.walked += size
            kept -= size / (np.exp(self.theta[0]) + self.walked)
        else:
            step += tuning.FINER_DRIFT * (self.summed.node_correlation(lengths / 2) - step)
        self.sums.blur(step * size * kept / np.exp(self.theta[-1]), kept)
        likelihood = self._likelihood()
        self._draw(likelihood.posterior(self.theta), likelihood.gram)
        if not given.wholly_fixed:
            some = self.rng.permutation(len(y))[: tuning.CHUNK]
            mean, modes = self._mean_and_modes(points[some])
            sd = np.sqrt(np.exp(self.theta[-1]) / w[some])
            change = tuning.HASTE_RATE * learning.spread_step(
                modes / sd[:, None], (y[some] - mean) / sd
            )
            self.haste = float(np.clip(self.haste + min(change, 1.0), 0.0, tuning.MOST_HASTE))

    def _filter(self, points: np.ndarray, y: np.ndarray, w: np.ndarray) -> None:
        given, squares = self.settings, []
        ensemble.forecast(self.state, given.method, self.rng)
        for start in range(0, len(y), tuning.CHUNK):
            part = slice(start, start + tuning.CHUNK)
            lost = (self._rest_at(points[part]) ** 2).sum(axis=1)
            noise = np.exp(self.theta[-1]) / w[part] + lost
            shape = (len(noise) * (given.analysis == "perturbed"), given.n_members)
            batch = (points[part], y[part], np.sqrt(noise), ensemble.centred(self.rng, shape))
            surprise, sd = ensemble.analyse(self.state, self.basis, given.method, *batch)
            self.news_due -= float((1 - sd**-2 + tuning.LOST_NEWS * lost / noise).sum())
            self.alarm = max(self.alarm + float((surprise**2 - tuning.TOLERATED).sum()), 0.0)
            squares.append(surprise**2)
        jump = float(np.median(np.concatenate(squares))) if given.drift else 0.0
        if jump > tuning.JUMP and self.alarm > tuning.ALARM and not given.wholly_fixed:
            self.sums.fade(jump**-2)

    def _likelihood(self) -> Likelihood:
        literal = self.settings.wholly_fixed
        return Likelihood(self.summed, self.sums, self.centre, self.scale, literal, self.walked)

    def _fit(self) -> None:
        given, weight, before = self.settings, self.sums.mean_weight, self.scale
        self._standardise()
        likelihood = self._likelihood()
        search = learning.Search(likelihood, given, self.scale, weight)
        start = self.theta.copy() if len(self.theta) else search.guess
        if len(self.theta):
            start[[0, -1]] += 2 * np.log(before / self.scale)
        fit = search.climb(start)
        misfit = self._misfit(fit.posterior)
        # A climb cannot leave "all is noise" for detail that is much finer than its ℓ.
        short = tuning.SMOOTH_REACH * self.summed.spacing
        doubted = misfit[0] > tuning.CHANCE * misfit[1] or self.alarm > tuning.ALARM
        if (
            doubted
            and not given.lengthscale
            and (np.exp(fit.posterior.theta[1:-1]) > 2 * short).any()
        ):
            other = search.climb(np.r_[search.guess[0], np.log(short), search.guess[-1]])
            if other.cost < fit.cost:
                fit, misfit = other, self._misfit(other.posterior)

        self.theta, self.doubt = fit.posterior.theta, fit.doubt
        draws = fit.spread @ ensemble.white_rows(fit.spread.shape[1], given.n_members, self.rng)
        self.kernels = (self.theta[:, None] + draws - np.median(draws, axis=1, keepdims=True))[:-1]
        known = self._draw(fit.posterior, likelihood.gram)
        self._split_scatter(likelihood.covariance(self.theta)[1], *misfit, known)
        share = tuning.NEWS[1] * len(self.summed.nodes) / tuning.NODES_FOR_MOST_NEWS
        self.news_due = float(np.clip(share, *tuning.NEWS)) * max(known, 1.0)
        self.rows_due, self.alarm = self.sums.count, 0.0

    def _split_scatter(self, detail: float, misfit: float, error: float, known: float) -> None:
        """Divide τ² between noise and function, by the kernel's `detail` and by the `misfit`."""
        given, total, weight = self.settings, float(np.exp(self.theta[-1])), self.sums.mean_weight
        scattered = self.basis.grid.shape is None
        if scattered and not given.wholly_fixed:
            self.remote = tuning.REMOTE * detail
        # The mean variance of the fit, which is also what fitting took out of the misfit.
        fitted = total / weight * known / max(self.sums.count, 1.0)
        # Scattered nodes are expected to miss some of the function; a regular grid is not.
        margin, detail = tuning.CHANCE * error, (1 - tuning.ALIASED) * detail
        least = misfit + fitted if scattered and np.isfinite(error) else misfit - margin
        most = misfit + fitted + (margin if scattered or np.isinf(error) else 0.0)
        if self.basis.family == SQUARED_EXPONENTIAL and not given.wholly_fixed:
            # Its detail swings a hundredfold with ℓ, so the data must bear it out.
            detail = max(min(detail, most), tuning.TOO_SMOOTH * fitted)
        if given.noise_variance is None:
            self.unresolved = min(max(detail, least), total / weight)
            self.noise = max(total - weight * self.unresolved, tuning.LEAST_NOISE_SHARE * total)
        else:
            self.noise = given.noise_variance / self.scale**2
            self.unresolved = max(detail, (total - self.noise) / weight)

    def _standardise(self) -> None:
        (mean, sd), given = self.sums.mean_and_sd(), self.settings
        self.centre = mean
        varied = sd > max(1e-14 * abs(mean), 1 / LARGEST_VALUE)
        self.scale = sd if varied else (given.variance or max(mean**2, 1.0)) ** 0.5
        if not varied and given.noise_variance is None and self.sums.count > tuning.EQUAL_ROWS:
            self.sums.fade(tuning.EQUAL_ROWS / self.sums.count)
        if given.wholly_fixed and given.variance:
            self.scale = given.variance**0.5
            self.centre = mean if abs(mean) > tuning.FAR_LEVEL * self.scale else 0.0

    def _misfit(self, posterior: Posterior) -> tuple[float, float]:
        X, y, w = self.sums.rows()
        points = self.summed.to_unit(X)
        fitted = self.summed.interpolate(posterior.mean[:, None], points)[:, 0]
        return learning.misfit(self.summed, points, (y - self.centre) / self.scale - fitted, w)

    def _draw(self, posterior: Posterior, gram: np.ndarray) -> float:
        """Draw the members. Returns how many numbers the data have settled."""
        given, modes = self.settings, posterior.whiten(posterior.root)
        known = float(np.vdot(modes, posterior.whiten(posterior.seen)))
        modes = np.hstack([modes, self.doubt])
        room = ensemble.room(self.basis, given.n_members)
        if modes.shape[1] > room:  # few members should go on regions where data are rare
            crowd = gram.diagonal() / (gram.diagonal().mean() or 1.0)
            weighted = modes * np.sqrt(0.2 + crowd[:, None].clip(0))
            modes = modes @ np.linalg.eigh(weighted.T @ weighted)[1][:, ::-1]
        self.rest = np.ascontiguousarray(modes[:, room:])
        moments = np.column_stack([posterior.mean, modes[:, :room]])
        if self.summed is not self.basis:
            moments = self.summed.interpolate(moments, self.basis.nodes)
        self.state = ensemble.draw(
            self.basis, moments, given.n_members, given.wholly_fixed, self.rng
        )
        return known

    def _rest_at(self, points: np.ndarray) -> np.ndarray:
        if not self.rest.size:
            return np.empty((len(points), 0))
        return self.summed.weights(points) @ self.rest

    def _mean_and_modes(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        members = ensemble.predict_members(self.state, self.basis, points)
        mean = members.mean(axis=1)
        anomalies = (members - mean[:, None]) / np.sqrt(members.shape[1] - 1)
        return mean, np.hstack([anomalies, self._rest_at(points)])

    def moments(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The function at X: its mean, modes (S, M) that points share, and the variance left."""
        points = self.basis.to_unit(X)
        edge = points.clip(0.0, 1.0)
        mean, modes = self._mean_and_modes(edge)

        # Beyond the bounds the members know nothing, so the prior takes over from the edge.
        variance, lengths = np.exp(self.theta[0]), np.exp(self.theta[1:-1])
        known = correlation(self.basis.family, (((points - edge) / lengths) ** 2).sum(axis=1))
        left = self.unresolved + (1 - known**2) * (max(1.0, variance) + mean**2)
        if np.isfinite(self.remote):
            among = self.basis.node_correlation(lengths)
            missed = self.basis.missed(lengths, edge, self.basis.weights(edge), among)
            left += np.maximum(variance * missed - self.remote, 0.0)
        return self.centre + self.scale * known * mean, self.scale * modes, self.scale**2 * left

    def noise_variance(self) -> float:
        return self.scale**2 * self.noise

    def hyperparameters(self) -> np.ndarray:
        """Each member's v, ℓ for each axis and σ² as rows, in the user's units."""
        variance, *lengths = np.exp(self.kernels)
        variance *= self.scale**2
        nugget = variance * np.exp(self.state.eta[-1] - self.state.eta[0])
        return np.vstack([variance, lengths * self.basis.width[:, None], nugget])

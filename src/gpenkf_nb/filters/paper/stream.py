"""A running filter in the user's units: its warm-up, its scaling of y, and what it saves.

The prior needs the scale of y, which a first batch of a few points cannot give. So the first
observations are kept, and the filter starts again from a better prior each time they grow fourfold.

A later jump in the learned noise may mean that the function has left that prior behind. Then
observations are gathered again, and a prior fitted to their errors is added to the ensemble.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from gpenkf_nb.filters.common.validation import LARGEST_VALUE
from gpenkf_nb.filters.paper import ensemble, misfit, tuning
from gpenkf_nb.filters.paper.basis import Basis
from gpenkf_nb.filters.paper.ensemble import Ensemble
from gpenkf_nb.filters.paper.grid import Grid, grid_around
from gpenkf_nb.filters.paper.kernels.correlation import correlation
from gpenkf_nb.filters.paper.options import Settings
from gpenkf_nb.filters.paper.prior import Prior, fit_prior

_PREDICTIONS_AT_ONCE = 2**21  # points × members


@dataclass
class Stream:
    settings: Settings
    own_grid: bool  # laid around the data, not given
    basis: Basis
    rng: np.random.Generator
    kept: np.ndarray  # (n, D + 1): X and y, gathered to fit a prior to
    wanted: int = 1  # how many to gather; zero when none are
    warming: bool = True
    least_noise: float = 1.0  # since the last fit
    centre: float = 0.0
    scale: float = 1.0
    _state: Ensemble | None = None

    @classmethod
    def begin(
        cls, settings: Settings, grid: Grid | None, n_columns: int, rng: np.random.Generator
    ) -> "Stream":
        laid = grid or grid_around(np.zeros((1, n_columns)))
        basis = Basis(laid, settings.kernel, settings.n_members)
        return cls(settings, grid is None, basis, rng, np.empty((0, n_columns + 1)))

    @property
    def bounds(self) -> np.ndarray | None:
        """Where observations must lie; None while a grid of our own can still move."""
        return None if self.own_grid and self.warming else self.basis.grid.bounds

    @property
    def state(self) -> Ensemble:
        assert self._state is not None
        return self._state

    @property
    def _enough(self) -> int:
        return tuning.WARM_UP * min(len(self.basis.low), 2)

    @property
    def _wholly_given(self) -> bool:
        given = self.settings
        return not self.own_grid and None not in (
            given.variance,
            given.lengthscale,
            given.noise_variance,
        )

    def learn(self, X: np.ndarray, y: np.ndarray) -> None:
        if not len(y) and self._state is not None:
            return
        if self.wanted:
            self.kept = np.vstack([self.kept, np.column_stack([X, y])])
        due = 0 < self.wanted <= len(self.kept)
        if self.warming and (due or self.own_grid or self._state is None):
            self._restart()
        elif due:
            self._repair()
        else:
            drift = self.settings.drift / self.scale
            ensemble.forecast(self.state, self.settings.method, drift, self.rng)
            self._assimilate(X, y)
        self.least_noise = min(self.least_noise, self.state.noise)
        if not self.wanted and self.state.noise > tuning.NOISE_JUMP * self.least_noise:
            self.wanted = self._enough // 2

    def _assimilate(self, X: np.ndarray, y: np.ndarray) -> None:
        if len(y) > tuning.CHUNK:  # so that each chunk is a fair sample, even of sorted data
            order = self.rng.permutation(len(y))
            X, y = X[order], y[order]
        points, standard = self._to_standard(X, y)
        ensemble.assimilate(self.state, self.basis, self.settings, points, standard, self.rng)

    def _restart(self) -> None:
        X, y = np.ascontiguousarray(self.kept[:, :-1]), self.kept[:, -1]
        if self.own_grid and len(y):
            self.basis = Basis(grid_around(X), self.settings.kernel, self.settings.n_members)
        varied = self._standardise(y)
        sample = self.rng.permutation(len(y))[: self._enough]
        points, standard = self._to_standard(X[sample], y[sample])
        prior = self._prior(points, standard)
        self._state = ensemble.draw(self.basis, prior, points, self.settings, self.rng)
        self._replay(points, standard)

        if not varied:  # equal targets say nothing of the scale, however many there are
            self.kept = self.kept[sample]
        elif len(y) < self._enough and not self._wholly_given:
            self.wanted = min(4 * len(y), self._enough)
        else:
            self.kept, self.wanted, self.warming = self.kept[:0].copy(), 0, False

    def _repair(self) -> None:
        kept = self.kept[self.rng.permutation(len(self.kept))[: self._enough]]
        points, standard = self._to_standard(kept[:, :-1], kept[:, -1])
        ensemble.reopen(self.state, self.basis, self.settings, points, standard, self.rng)
        self._replay(points, standard)
        self.kept, self.wanted = self.kept[:0].copy(), 0

    def _replay(self, points: np.ndarray, standard: np.ndarray) -> None:
        """Learn from all that is kept, given a standardised sample of it."""
        if self.settings.noise_variance is None and len(standard) >= tuning.TOO_FEW_TO_FIT:
            ensemble.allow_for_grid(self.state, self.basis, points, standard)
        self._assimilate(self.kept[:, :-1], self.kept[:, -1])
        self.least_noise = self.state.noise

    def _to_standard(self, X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.ascontiguousarray(self.basis.to_unit(X)), (y - self.centre) / self.scale

    def _standardise(self, y: np.ndarray) -> bool:
        """Set the centre and scale of y, and say whether they are known."""
        if self.settings.variance is not None:
            self.centre, self.scale = 0.0, self.settings.variance**0.5
            return True
        self.centre = float(y.mean()) if len(y) else 0.0
        varied = len(y) > 1 and np.ptp(y) > max(1e-14 * abs(self.centre), 1 / LARGEST_VALUE)
        self.scale = float(y.std(ddof=1)) if varied else max(abs(self.centre), 1.0)
        return bool(varied)

    def _prior(self, points: np.ndarray, y: np.ndarray) -> Prior:
        fixed = self.settings
        lengths = None if fixed.lengthscale is None else fixed.lengthscale / self.basis.width
        prior = fit_prior(self.basis, points, y, lengths, fixed.isotropic)
        if fixed.variance is not None:
            prior = dataclasses.replace(
                prior, variances=prior.variances / prior.variances.sum(), level=0.0
            )
        if fixed.noise_variance is not None:
            prior = dataclasses.replace(prior, noise=fixed.noise_variance / self.scale**2)
        return prior

    def predict(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of the function at X."""
        points = self.basis.to_unit(X)
        edge = points.clip(0.0, 1.0)
        mean, variance = np.empty(len(X)), np.empty(len(X))
        step = _PREDICTIONS_AT_ONCE // self.settings.n_members
        for start in range(0, len(X), step):
            part = slice(start, start + step)
            members = ensemble.predict_members(self.state, self.basis, edge[part])
            mean[part], variance[part] = members.mean(axis=1), members.var(axis=1, ddof=1)
        variance += misfit.variance(self.state.misfit_sums)

        # Beyond the bounds the members know nothing, so the prior takes over from the edge.
        lengths = np.exp(self.state.eta_start[1:-1, 0]) / self.state.reach[:, 0]
        known = correlation(self.basis.family, (((points - edge) / lengths) ** 2).sum(axis=1))
        unknown = max(1.0, np.exp(self.state.eta_start[0, 0])) + mean**2
        variance += (1 - known**2) * unknown
        return self.centre + self.scale * known * mean, self.scale**2 * variance

    def noise_variance(self) -> float:
        """σ²_obs, less the part that `predict` already counts as error in the function."""
        noise = self.state.noise
        if self.settings.noise_variance is None:
            noise = max(noise - misfit.variance(self.state.misfit_sums), 0.1 * noise)
        return self.scale**2 * noise

    def hyperparameters(self) -> np.ndarray:
        """Each member's v, ℓ and σ² as rows, in the user's units."""
        values = np.exp(self.state.eta)
        values[[0, -1]] *= self.scale**2
        values[1:-1] *= (self.basis.width / self.state.reach[:, 0])[: len(values) - 2, None]
        return values

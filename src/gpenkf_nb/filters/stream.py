"""A running filter in the user's units: its warm-up, its scaling of y, and what it saves.

The prior needs the scale of y, which a first batch of a few points cannot give. So the first
observations are kept, and the filter starts again from a better prior each time they grow fourfold.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpenkf_nb.filters import ensemble
from gpenkf_nb.filters.basis import Basis
from gpenkf_nb.filters.ensemble import Ensemble
from gpenkf_nb.filters.grid import Grid, describe, grid_around
from gpenkf_nb.filters.misfit import Misfit
from gpenkf_nb.filters.prior import Prior, fit_prior
from gpenkf_nb.filters.settings import Settings
from gpenkf_nb.numerics.correlation import correlation

_WARM_UP = 100  # observations for each input column, up to two
_PREDICTIONS_AT_ONCE = 2**21  # points × members


@dataclass
class Stream:
    settings: Settings
    own_grid: bool  # laid around the data, not given
    basis: Basis
    rng: np.random.Generator
    kept: np.ndarray  # (n, D + 1): the warm-up's X and y
    restart_at: int  # how many kept observations bring the next start; zero after the warm-up
    centre: float = 0.0
    scale: float = 1.0
    _state: Ensemble | None = None

    @classmethod
    def begin(
        cls, settings: Settings, grid: Grid | None, n_columns: int, rng: np.random.Generator
    ) -> "Stream":
        laid = grid or grid_around(np.zeros((1, n_columns)))
        basis = Basis(laid, settings.kernel, settings.n_members)
        return cls(settings, grid is None, basis, rng, np.empty((0, n_columns + 1)), restart_at=1)

    @property
    def bounds(self) -> np.ndarray | None:
        """Where observations must lie; None while a grid of our own can still move."""
        return None if self.own_grid and self.restart_at else self.basis.grid.bounds

    @property
    def state(self) -> Ensemble:
        assert self._state is not None
        return self._state

    def learn(self, X: np.ndarray, y: np.ndarray) -> None:
        if self.restart_at:
            self.kept = np.vstack([self.kept, np.column_stack([X, y])])
            if (
                self._state is None
                or len(self.kept) >= self.restart_at
                or (self.own_grid and len(y))
            ):
                self._restart()
                return
        if len(y):
            drift = self.settings.drift / self.scale
            ensemble.forecast(self.state, self.settings.method, drift, self.rng)
            self._assimilate(X, y)

    def _assimilate(self, X: np.ndarray, y: np.ndarray) -> None:
        if len(y) > ensemble.CHUNK:  # so that each chunk is a fair sample, even of sorted data
            order = self.rng.permutation(len(y))
            X, y = X[order], y[order]
        standard = (y - self.centre) / self.scale
        ensemble.assimilate(
            self.state, self.basis, self.settings, self.basis.to_unit(X), standard, self.rng
        )

    def _restart(self) -> None:
        X, y = np.ascontiguousarray(self.kept[:, :-1]), self.kept[:, -1]
        enough = _WARM_UP * min(X.shape[1], 2)
        if self.own_grid and len(y):
            self.basis = Basis(grid_around(X), self.settings.kernel, self.settings.n_members)
        varied = self._standardise(y)
        sample = self.rng.permutation(len(y))[:enough]
        prior = self._prior(self.basis.to_unit(X[sample]), (y[sample] - self.centre) / self.scale)
        self._state = ensemble.draw(self.basis, prior, self.settings, self.rng)
        self._assimilate(X, y)

        if not varied:  # equal targets say nothing of the scale, however many there are
            self.kept, self.restart_at = self.kept[sample], 1
        elif len(y) < enough:
            self.restart_at = min(4 * len(y), enough)
        else:
            self.kept, self.restart_at = self.kept[:0].copy(), 0

    def _standardise(self, y: np.ndarray) -> bool:
        """Set the centre and scale of y, and say whether they are known."""
        if self.settings.variance is not None:
            self.centre, self.scale = 0.0, self.settings.variance**0.5
            return True
        self.centre = float(y.mean()) if len(y) else 0.0
        varied = len(y) > 1 and np.ptp(y) > 1e-14 * abs(self.centre)
        self.scale = float(y.std(ddof=1)) if varied else abs(self.centre) or 1.0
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
        variance += self.state.misfit.variance()

        # Beyond the bounds the members know nothing, so the prior takes over from the edge.
        lengths = np.exp(self.state.eta_start[1:-1, 0]) / self.state.reach[:, 0]
        known = correlation(self.basis.family, (((points - edge) / lengths) ** 2).sum(axis=1))
        unknown = max(1.0, np.exp(self.state.eta_start[0, 0])) + mean**2
        variance += (1 - known**2) * unknown
        return self.centre + self.scale * known * mean, self.scale**2 * variance

    def noise_variance(self) -> float:
        return self.scale**2 * self.state.noise

    def hyperparameters(self) -> np.ndarray:
        """Each member's v, ℓ and σ² as rows, in the user's units."""
        values = np.exp(self.state.eta)
        values[[0, -1]] *= self.scale**2
        values[1:-1] *= (self.basis.width / self.state.reach[:, 0])[: len(values) - 2, None]
        return values

    def export(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The plain values and the arrays that `restore` needs."""
        fields = {**vars(self.state), "misfit": self.state.misfit.sums, "kept": self.kept}
        plain = {
            "settings": dataclasses.asdict(self.settings),
            "grid": describe(self.basis.grid),
            "generator": self.rng.bit_generator.state,
            "scalars": {
                name: getattr(self, name) for name in ("own_grid", "restart_at", "centre", "scale")
            },
        }
        return plain, {name: np.asarray(value) for name, value in fields.items()}

    @classmethod
    def restore(cls, plain: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> "Stream":
        settings, rng = Settings(**plain["settings"]), np.random.default_rng()
        rng.bit_generator.state = plain["generator"]
        fields: dict[str, Any] = {
            name: array if array.ndim else float(array) for name, array in arrays.items()
        }
        kept, fields["misfit"] = fields.pop("kept"), Misfit(fields["misfit"])
        basis = Basis(Grid(**plain["grid"]), settings.kernel, settings.n_members)
        return cls(
            settings, basis=basis, rng=rng, kept=kept, _state=Ensemble(**fields), **plain["scalars"]
        )

"""The paper's three algorithms as they are printed. Labels such as P1 are the steps of its figures.

The paper states neither units nor covariances. Here y is standardised by the first batch, lengths
count in units of 2.5 grid spacings, which is 1 in its synthetic study, and Σ_G is the identity.
"""

from dataclasses import dataclass, field

import numpy as np

from gpenkf_nb.filters.paper import tuning
from gpenkf_nb.filters.paper.basis import Basis
from gpenkf_nb.filters.paper.ensemble import liu_west
from gpenkf_nb.filters.paper.grid import Grid, grid_around
from gpenkf_nb.filters.paper.options import Settings

_UNIT_LENGTH = 2.5
_ETA_SD = 1.0  # Σ_H is the identity too
_ETA_WALK, _G_WALK = 0.01, 0.01  # standard deviations of a step: a hundredth of the first spread
_OBSERVATION_NOISE = 0.1  # σ²_obs, unless it is given
_WIDEST_ETA = 30.0  # only so that the solve stays finite


def correction(
    ensemble: np.ndarray, predicted: np.ndarray, observed: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Σᵃʸ·(Σʸʸ + σ²_obs·I)⁻¹·(y − ŷ) for each member of an `ensemble` a. Members are columns."""
    a, y = (each - each.mean(axis=1, keepdims=True) for each in (ensemble, predicted))
    size, n = predicted.shape
    if size <= n:
        gain = np.linalg.solve(y @ y.T / (n - 1) + np.diag(noise), y @ a.T / (n - 1)).T
        return gain @ (observed - predicted)
    weighed = y.T / noise  # the same by Woodbury's identity, with no S×S matrix
    return a @ np.linalg.solve(weighed @ y + (n - 1) * np.eye(n), weighed @ (observed - predicted))


@dataclass
class Published:
    settings: Settings
    rng: np.random.Generator
    warming: bool  # the grid is our own, and waits for the first observations
    basis: Basis = field(init=False)
    g: np.ndarray = field(init=False)  # (K, N)
    eta: np.ndarray = field(init=False)  # (3, N): log v, log ℓ and log σ²_y
    centre: float = 0.0
    scale: float = 1.0
    noise: float = _OBSERVATION_NOISE  # σ²_obs for a weight of one, standardised
    steps: int = 0

    def lay(self, grid: Grid) -> None:
        self.basis = Basis(grid, self.settings.kernel, self.settings.n_members)

    @property
    def bounds(self) -> np.ndarray | None:
        return None if self.warming else self.basis.grid.bounds

    @property
    def is_blank(self) -> bool:
        return not self.steps

    def learn(self, X: np.ndarray, y: np.ndarray, w: np.ndarray) -> None:
        if not self.steps:
            self._initialise(X, y, w)
        if len(y):
            self._step(self.basis.to_unit(X), (y - self.centre) / self.scale, w)
            self.steps += 1

    def _initialise(self, X: np.ndarray, y: np.ndarray, w: np.ndarray) -> None:
        if len(y):
            self.centre, self.scale = float(y.mean()), float(y.std()) if np.ptp(y) else 1.0
            self.noise = _OBSERVATION_NOISE * float(w.mean())
            if self.warming:
                self.lay(grid_around(X))
                self.warming = False
        given = self.settings
        if given.noise_variance:
            self.noise = given.noise_variance / self.scale**2
        variance = (given.variance or self.scale**2) / self.scale**2
        length = given.lengthscale[0] / self._unit if given.lengthscale else 1.0
        draws = self.rng.normal(0, _ETA_SD, (3, given.n_members))
        self.eta = np.log([[variance], [length], [1.0]]) + self._free * draws
        self.g = self.rng.standard_normal((len(self.basis.nodes), given.n_members))

    def _step(self, points: np.ndarray, y: np.ndarray, w: np.ndarray) -> None:
        given, normal, noise = self.settings, self.rng.standard_normal, self.noise / w

        if given.method == "liu_west":  # P1
            self.eta = liu_west(self.eta, normal(self.eta.shape))
        else:
            self.eta += _ETA_WALK * self._free * normal(self.eta.shape)
        self.g += (given.drift / self.scale or _G_WALK) * normal(self.g.shape)
        predicted = self._predict(points)  # P2
        observed = y[:, None] + np.sqrt(noise[:, None]) * normal(predicted.shape)  # P3

        if given.method == "joint":  # US1 to US4
            state = np.vstack([self.g, self.eta])
            state += correction(state, predicted, observed, noise)
            self.g, self.eta = state[:-3], state[-3:]
        else:
            self.eta += correction(self.eta, predicted, observed, noise)  # UP1 to UP4
            predicted = self._predict(points)  # US1
            self.g += correction(self.g, predicted, observed, noise)  # US2 to US5

    def _predict(self, points: np.ndarray) -> np.ndarray:
        """k(X, Xg)·(k(Xg, Xg) + σ²_y·I)⁻¹·g, each member with its own η."""
        variance, length, noise = np.exp(self.eta.clip(-_WIDEST_ETA, _WIDEST_ETA))
        inverse_lengths = self.basis.width[:, None] / (self._unit * length)
        settings = np.vstack([inverse_lengths, np.maximum(noise / variance, tuning.NUGGET)])
        return self.basis.predict_members(settings, self.g, points)

    @property
    def _unit(self) -> float:
        return _UNIT_LENGTH * float((self.basis.spacing * self.basis.width).max())

    @property
    def _free(self) -> np.ndarray:
        return np.array([[self.settings.variance is None], [not self.settings.lengthscale], [True]])

    def moments(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `Stream.moments`. The spread is the members' alone."""
        members = self.centre + self.scale * self._predict(self.basis.to_unit(X))
        mean = members.mean(axis=1)
        return mean, (members - mean[:, None]) / np.sqrt(members.shape[1] - 1), np.zeros(len(X))

    def noise_variance(self) -> float:
        return self.settings.noise_variance or float(np.median(self.hyperparameters()[-1]))

    def hyperparameters(self) -> np.ndarray:
        """As `Stream.hyperparameters`, with one ℓ."""
        units = np.array([[self.scale**2], [self._unit], [self.scale**2]])
        return units * np.exp(self.eta.clip(-_WIDEST_ETA, _WIDEST_ETA))

"""The local filter's state: a cascade of sites, scales, and a level with covariates' effects.

Each stage filters the observations as if everything coarser were known, and remembers how its
answer would respond to a change in that. Its innovations are the observations of the next stage.
This keeps the negative correlation between scales without the ensemble having to sample it.
"""

from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.local.batch import Batch
from gpenkf_nb.filters.local.scale import Scale
from gpenkf_nb.filters.local.sites import Sites
from gpenkf_nb.numerics.cubic import interpolate

# Indices into the array of variances; the scales follow, finest first.
NOISE, SITE, FIRST_SCALE = range(3)

# The prior variance of an effect per standard deviation of its covariate, over the targets'.
_EFFECT_PRIOR = 10.0


class Prior(NamedTuple):
    """Where the level and effects start. Effects are per `unit` of a covariate from `origin`."""

    level: float
    spread: float
    origin: np.ndarray
    unit: np.ndarray
    effects: np.ndarray


class Moments(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray
    unseen: np.ndarray  # the variance of site offsets about which nothing is known yet


class Surface:
    def __init__(self, scales: list[Scale], prior: Prior, variances: np.ndarray) -> None:
        n_covariates = len(prior.effects)
        self.scales = scales
        self.prior = prior
        self.variances = variances
        self.sites = Sites(n_covariates)
        # Means are measured from the prior's level, so that a large offset costs no digits.
        self.mean = np.zeros(scales[0].lattice.shape)
        self.linear = np.concatenate([[0.0], prior.effects])
        widths = np.array([1.0] + [_EFFECT_PRIOR] * n_covariates) * prior.spread
        self.information = np.diag(variances[NOISE] / widths)
        self.age = 0.0

    @property
    def effects(self) -> np.ndarray:
        """The covariates' effects, in their own units."""
        return self.linear[1:] / self.prior.unit

    @property
    def effect_covariance(self) -> np.ndarray:
        return self._linear_covariance()[1:, 1:] / np.outer(self.prior.unit, self.prior.unit)

    @property
    def _ratios(self) -> np.ndarray:
        return self.variances / self.variances[NOISE]

    def assimilate(self, batch: Batch, weights: np.ndarray) -> None:
        """Update with `batch`, where a row's noise variance is the usual one over its weight."""
        points, ratios = batch.points, self._ratios
        rows = self._rows(batch.values - self.prior.level, batch.covariates)
        rows *= np.sqrt(weights)[:, None]
        if ratios[SITE]:
            self.sites.update(points, rows, ratios[SITE], self.age)
        rows[:, 0] -= self._explained(points, rows)

        gram = np.zeros((rows.shape[1],) * 2)
        for scale, ratio in zip(self.scales, ratios[FIRST_SCALE:], strict=True):
            points, rows, removed = scale.update(points, rows, ratio)
            gram += removed
        gram += rows.T @ rows
        self.information += gram[1:, 1:]
        step = np.linalg.solve(self.information, gram[1:, 0])
        self.linear += step

        change, coarser = np.full((1, 1), step[0]), self.scales[-1]
        for scale in reversed(self.scales):
            change, coarser = scale.settle(change, coarser.lattice, step[1:]), scale
        self.mean += change

    def predict_mean(self, points: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        return self._read_sites(points, covariates, True)[0]

    def predict(self, points: np.ndarray, covariates: np.ndarray, sites: bool = True) -> Moments:
        """The surface plus the effects, and plus the offsets of known `sites` if asked."""
        mean, rows, (variance, unseen) = self._read_sites(points, covariates, sites)
        loadings = np.ascontiguousarray(rows[:, 1:])
        for scale, ratio in zip(self.scales, self._ratios[FIRST_SCALE:], strict=True):
            scale.add_variance(points, loadings, variance, ratio)
        noise = self.variances[NOISE]
        linear = np.einsum("sp,sp->s", loadings @ self._linear_covariance(), loadings)
        return Moments(mean, noise * variance + linear, noise * unseen)

    def predict_afar(self, covariates: np.ndarray) -> Moments:
        """What `predict` would give far from every observation."""
        loadings = self._rows(np.zeros(len(covariates)), covariates)[:, 1:]
        linear = np.einsum("sp,sp->s", loadings @ self._linear_covariance(), loadings)
        return Moments(
            self.prior.level + loadings @ self.linear,
            self.variances[FIRST_SCALE:].sum() + linear,
            np.full(len(covariates), self.variances[SITE]),
        )

    def forget(self, age: float) -> None:
        """Give every scale and site back 1 − exp(−age) of the variance that data has removed."""
        self.age += age
        for scale in self.scales:
            scale.relax(-np.expm1(-age))

    def _read_sites(
        self, points: np.ndarray, covariates: np.ndarray, use_sites: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = self._rows(np.zeros(len(points)), covariates)
        variances = np.zeros((2, len(points)))
        if use_sites:
            self.sites.read(points, rows, variances, self._ratios[SITE], self.age)
        return self.prior.level - rows[:, 0] + self._explained(points, rows), rows, variances

    def _rows(self, values: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        rows = np.empty((len(values), 2 + covariates.shape[1]))
        rows[:, 0], rows[:, 1] = values, 1.0
        rows[:, 2:] = (covariates - self.prior.origin) / self.prior.unit
        return rows

    def _explained(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        surface = interpolate(self.mean, self.scales[0].lattice.positions(points))
        return rows[:, 1] * surface + rows[:, 2:] @ self.linear[1:]

    def _linear_covariance(self) -> np.ndarray:
        return self.variances[NOISE] * np.linalg.inv(self.information)

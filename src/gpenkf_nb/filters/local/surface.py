"""The local filter's state: a cascade of sites, scales, and a level with covariates' effects.

Each stage filters the observations as if everything coarser were known, and remembers how its
answer would respond to a change in that. Its innovations are the observations of the next stage.
This keeps the negative correlation between scales without the ensemble having to sample it.
"""

from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.local.batch import Batch
from gpenkf_nb.filters.local.kernels.rows import assemble, gram, linear_variance, subtract_fit
from gpenkf_nb.filters.local.scale import Scale
from gpenkf_nb.filters.local.sites import Sites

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
        rows = self._rows(batch.values - self.prior.level, np.sqrt(weights), batch.covariates)
        if ratios[SITE]:
            self.sites.update(points, rows, ratios[SITE], self.age)
        self._subtract_fit(points, rows)

        left = np.zeros((rows.shape[1],) * 2)
        for scale, ratio in zip(self.scales, ratios[FIRST_SCALE:], strict=True):
            points, rows, removed = scale.update(points, rows, ratio)
            left += removed
        left += gram(rows)
        self.information += left[1:, 1:]
        step = np.linalg.solve(self.information, left[1:, 0])
        self.linear += step

        change, coarser = np.full((1, 1), step[0]), self.scales[-1]
        for scale in reversed(self.scales):
            total = self.mean if scale is self.scales[0] else np.zeros(scale.lattice.shape)
            scale.settle(change, coarser.lattice, step[1:], total)
            change, coarser = total, scale

    def predict_mean(self, points: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        return self._read_sites(points, covariates, True)[0]

    def predict(self, points: np.ndarray, covariates: np.ndarray, sites: bool = True) -> Moments:
        """The surface plus the effects, and plus the offsets of known `sites` if asked."""
        mean, rows, (variance, unseen) = self._read_sites(points, covariates, sites)
        for scale, ratio in zip(self.scales, self._ratios[FIRST_SCALE:], strict=True):
            scale.add_variance(points, rows, variance, ratio)
        noise = self.variances[NOISE]
        linear = linear_variance(rows, self._linear_covariance())
        return Moments(mean, noise * variance + linear, noise * unseen)

    def predict_afar(self, covariates: np.ndarray) -> Moments:
        """What `predict` would give far from every observation."""
        rows = self._queries(covariates)
        linear = linear_variance(rows, self._linear_covariance())
        return Moments(
            self.prior.level + rows[:, 1:] @ self.linear,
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
        rows = self._queries(covariates)
        variances = np.zeros((2, len(points)))
        if use_sites:
            self.sites.read(points, rows, variances, self._ratios[SITE], self.age)
        self._subtract_fit(points, rows)
        return self.prior.level - rows[:, 0], rows, variances

    def _rows(self, values: np.ndarray, loadings: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        return assemble(values, loadings, covariates, self.prior.origin, self.prior.unit)

    def _queries(self, covariates: np.ndarray) -> np.ndarray:
        """Rows that observe zero, so that their residuals will be minus the predictions."""
        return self._rows(np.zeros(len(covariates)), np.ones(len(covariates)), covariates)

    def _subtract_fit(self, points: np.ndarray, rows: np.ndarray) -> None:
        subtract_fit(rows, self.scales[0].lattice.positions(points), self.mean, self.linear[1:])

    def _linear_covariance(self) -> np.ndarray:
        return self.variances[NOISE] * np.linalg.inv(self.information)

"""The lasting terms: a cascade of busy sites, ensembles from fine to coarse, and linear effects.

Each stage filters the rows as if everything coarser were known, and remembers how its answer would
respond to a change in that. Its whitened innovations are the next stage's rows. This is Friedland's
two-stage Kalman filter, nested. It keeps the negative correlation between scales, which a taper on
one joint ensemble would cut.
"""

from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.kernels.covariance import KEYS
from gpenkf_nb.filters.local.neighbours import Cell, Kriged
from gpenkf_nb.filters.local.prior import Prior
from gpenkf_nb.filters.local.scale import Scale
from gpenkf_nb.filters.local.sites import Sites
from gpenkf_nb.filters.local.terms.term import Stage


class Loadings(NamedTuple):
    """What multiplies the independent errors of the stages at some points, and their `variance`."""

    own: np.ndarray  # a deviation that only rows of one site share
    scales: list[np.ndarray]
    linear: np.ndarray
    variance: np.ndarray


class Surface:
    """`linear` holds a constant and the basis's effects, and `information` their precision."""

    def __init__(self, prior: Prior) -> None:
        count = len(prior.data.basis.owners)
        self.adopt(prior)
        self.scales = [
            Scale(prior.extent, each, self._members(each), count) for each in self.lengths
        ]
        self.sites = Sites.none(2 + count)
        self.linear, self.information = np.append(0.0, prior.data.basis.effects), self._vague()

    def adopt(self, prior: Prior) -> None:
        """Go on with the variances of `prior`, whose lengths must be as they were."""
        sites = [term for term in prior.held_by(Stage.ENSEMBLE) if term.key == 0]
        self.prior, self.site_variance = prior, sum(term.variance for term in sites)
        self.lengths = np.array([term.length for term in prior.scales])
        self.variances = np.array([term.variance for term in prior.scales])
        self.cell = Cell(self.lengths[0], one_site=bool(self.site_variance))

    def start(self, rng: np.random.Generator) -> None:
        tiles: dict[tuple[int, int], np.ndarray] = {}
        for scale in self.scales:
            if (kind := (scale.radius, scale.n_members)) not in tiles:
                tiles[kind] = scale.draw_prior(rng)
            scale.start(tiles[kind])

    def mean(self, features: np.ndarray) -> np.ndarray:
        points, kept = self.inside(features)
        mean = self._smooth(points)
        if kept is not None:
            mean *= kept
        rows, sites = self.sites.find(features[:, KEYS])
        mean[rows] += self.sites.mean[sites]
        # Unlike a matrix product, this gives the same digits in any batch.
        return mean + (features[:, self._covariates] * self.linear[1:]).sum(axis=1) + self.linear[0]

    def variance(self, kriged: Kriged) -> np.ndarray:
        """Of what the kriging leaves of these terms."""
        return self.loadings(kriged).variance

    def loadings(self, kriged: Kriged) -> Loadings:
        (points, kept), rows = self.inside(kriged.asked), self._rows(kriged)
        variance, (known, sites) = np.zeros(len(rows)), self.sites.find(kriged.asked[:, KEYS])
        unsure = self.sites.variances(self.site_variance)[sites]
        variance[known] = rows[known, 1] ** 2 * unsure
        rows[known] -= (rows[known, 1] * unsure)[:, None] * self.sites.sums[sites]
        whole = rows[:, 1].copy()
        if kept is not None:
            variance += (1 - kept**2) * whole**2 * self.variances.sum()
            rows[:, 1] *= kept
        own, lost, scales = np.sqrt(variance), whole - rows[:, 1], []
        for scale, prior in zip(self.scales, self.variances, strict=True):
            scales.append(rows[:, 1].copy())
            scale.add_variance(points, rows, prior, variance)
        rows[:, 1] += lost
        variance += np.einsum("ij,ij->i", rows[:, 1:] @ self.covariance, rows[:, 1:])
        return Loadings(own, scales, rows[:, 1:], variance)

    @property
    def covariance(self) -> np.ndarray:
        return np.linalg.inv(self.information)

    def inside(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The nearest points within the grids, and if any was not the share of the scales that
        each keeps: past the bounds they fade to the prior."""
        points = features[:, :2].clip(0, self.prior.extent)
        if (points == features[:, :2]).all():
            return points, None
        beyond = np.hypot(*(features[:, :2] - points).T) / self.lengths[0]
        return points, np.exp(-(np.minimum(beyond, 10) ** 2))

    def assimilate(
        self, kriged: Kriged, errors: np.ndarray, precision: np.ndarray, afresh: bool = False
    ) -> None:
        """Update with the `errors` of the kriging. If `afresh`, forget all else that was seen."""
        pull = np.zeros(len(self.linear))
        if afresh:
            self.information = self._vague()
            self.sites.forget(self.site_variance or 1.0)
            for scale in self.scales:
                scale.forget()
            pull = self.information @ self.linear
        rows, points = self._rows(kriged), self.inside(kriged.asked)[0]
        rows[:, 0] = errors
        rows *= np.sqrt(precision)[:, None]
        if self.site_variance:
            rows = self.sites.update(kriged.asked[:, KEYS], points, rows, self.site_variance)
        left = np.zeros((rows.shape[1],) * 2)
        for scale, variance in zip(self.scales, self.variances, strict=True):
            points, rows, removed = scale.update(points, rows, variance)
            left += removed
        left += rows.T @ rows
        self.information += left[1:, 1:]
        step = np.linalg.solve(self.information, left[1:, 0] - pull)
        self.linear += step

        # Substitute back, from coarse to fine.
        before, coarser = self._smooth(self.sites.points), self.scales[-1]
        change = np.full(coarser.n_slots, step[0])
        for scale in reversed(self.scales):
            change, coarser = scale.settle(coarser, change, step[0], step[1:]), scale
        outer = self._smooth(self.sites.points) - before + step[0]
        self.sites.settle(outer, step[1:], self.site_variance)

    @property
    def _covariates(self) -> slice:
        return self.prior.columns["effects"]

    def _members(self, length: float) -> int:
        """A gap in a still field is filled from afar, so its widest scales get a longer taper."""
        data = self.prior.data
        is_wide = not data.span and length > data.side / tuning.WIDE_SCALES
        return max(data.settings.n_members, is_wide * (2 * tuning.LONGEST_RADIUS[2]) ** 2)

    def _smooth(self, points: np.ndarray) -> np.ndarray:
        mean = np.zeros(len(points))
        for scale in self.scales if len(points) else []:
            scale.add_mean(points, mean)
        return mean

    def _rows(self, kriged: Kriged) -> np.ndarray:
        """As `kernels.ensemble` has them, with no residual yet."""
        rows = np.zeros((len(kriged.asked), 1 + len(self.linear)))
        rows[:, 1:2] = kriged.loadings(self.prior.columns[None], self.cell)
        if len(self.linear) > 1:
            rows[:, 2:] = kriged.loadings(self._covariates, Cell())
        return rows

    def _vague(self) -> np.ndarray:
        return np.diag(1 / np.append(1.0, self.prior.data.basis.variances))

"""The local filter's state, and one update of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.analysis import move_walks
from gpenkf_nb.filters.local.kernels.covariance import NOBODY, NOISE
from gpenkf_nb.filters.local.likelihoods.tails import Tails
from gpenkf_nb.filters.local.neighbours import Kriged, Neighbours, krige, renumbered
from gpenkf_nb.filters.local.prior import Prior
from gpenkf_nb.filters.local.rows import Rows
from gpenkf_nb.filters.local.surface import Surface
from gpenkf_nb.filters.local.terms.term import Stage
from gpenkf_nb.filters.local.walks import Record, Walk
from gpenkf_nb.filters.local.weighing import Errors, context, weigh


class Filter:
    """Its methods take `rows`, the whole archive. The terms that neighbours hold are the local
    ones, and those of the surface and the walks are the wide ones.

    `n_outliers` rows have been set aside, and `n_events` were as surprising but were believed.
    """

    def __init__(self, prior: Prior, surface: Surface, tails: Tails) -> None:
        self.surface, self.tails, self.n_outliers, self.n_events = surface, tails, 0, 0
        self.adopt(prior, {})

    def adopt(self, prior: Prior, records: Mapping[str, Record]) -> None:
        """Go on with these variances and memories, and the walks' `records`, on the same grids."""
        self.prior, self.neighbours = prior, Neighbours(prior)
        self.surface.adopt(prior)
        self.walks = [
            Walk(prior, each, records.get(each.name)) for each in prior.held_by(Stage.WALK)
        ]

    def go_on_with(self, prior: Prior, rows: Rows) -> None:
        """Change the parameters without starting again.

        A walk's record holds what the others left it. So those that depend on time alone, which are
        hard to tell apart, share out their sum anew. Else the level would keep a late-found cycle.
        """
        if not self.prior.data.span:
            self.adopt(prior, {walk.term.name: walk.record for walk in self.walks})
            return
        growth = prior.data.span / self.prior.data.span  # a climb is counted by the span
        records = {
            walk.term.name: walk.record.scaled(growth if walk.term.columns == "time" else 1.0)
            for walk in self.walks
            if not walk.is_of_time_alone
        }
        shared = {walk.term.name: walk for walk in self.walks if walk.is_of_time_alone}
        level = shared.pop("level")
        times, precisions, forces = (each.ravel() for each in level.chains.evidence)
        moments = rows.take(np.zeros(len(times), int))._replace(times=times)
        sums, features = forces / (precisions + 1e-300), self.prior.features(moments)
        for walk in shared.values():
            walk.add_mean(features, sums)
        self.adopt(prior, records)
        features = prior.features(moments)
        fresh = [walk.include(features) for walk in self.walks if walk.is_of_time_alone]
        move_walks(fresh, self._alone(features), sums, precisions)

    def update(self, rows: Rows, first: int) -> None:
        """Take in the rows from `first` on: predict them, weigh them, and pass their errors on."""
        features, values, near = self._gather(rows, first)
        for walk in self.walks:
            walk.include(features[-len(near) :])
        residuals, new = values - self.mean(features), rows.take(slice(first, None))
        kriged = self._krige_in_turn(features, residuals, near)
        own = residuals[kriged.n_old :]
        # Counts say nothing until they are weighed, so only a second pass shows them each other.
        for _ in range(2 if self.prior.data.settings.counted else 1):
            unsure, before = self.variance(kriged), new.values.copy()
            apart, aside = weigh(self, rows, new, self._errors(new, kriged, own, unsure))
            if new.doubt.any():
                own += new.values - before
                self.prior.refresh(kriged.asked, new)
                kriged = self._krige_in_turn(features, residuals, near)
        sample = self._errors(new, kriged, own, unsure).sample(self.prior)
        self.tails = self.tails.with_errors(sample[:, ~aside])
        self.n_outliers += int(aside.sum())
        self.n_events += int((apart & ~aside).sum())
        self._cascade(kriged, own, self.walks, afresh=False)

    def sketch(self, rows: Rows) -> None:
        """A rough first fit, with the local terms taken as noise."""
        features, values = self.prior.features(rows), self.prior.standard(rows.values)
        if self.prior.data.span:
            self._fit_roughly(features, values, self.surface.variances.sum())
        self._fit_roughly(features, values)

    def start(self, rows: Rows) -> None:
        """The first update. It forgets the sketch, but for the means about which it linearises."""
        features, values, near = self._gather(rows, 0)
        if not self.prior.data.settings.counted:
            residuals = values - self.mean(features)
            kriged = self._krige_in_turn(features, residuals, near)
            _, aside = weigh(self, rows, rows, self._errors(rows, kriged, residuals, 0.0))
            self.prior.refresh(features, rows)
            self.n_outliers = int(aside.sum())
            if self.n_outliers:
                self._fit_roughly(features, values)
        self.walks = [Walk(self.prior, walk.term).include(features) for walk in self.walks]
        residuals = values - self.surface.mean(features)
        kriged = self._krige_in_turn(features, residuals, near)
        self._cascade(kriged, residuals, self.walks, afresh=True)

    def mean(self, features: np.ndarray) -> np.ndarray:
        """Of the wide terms."""
        mean = self.surface.mean(features)
        for walk in self.walks:
            walk.add_mean(features, mean)
        return mean

    def variance(self, kriged: Kriged) -> np.ndarray:
        """What the wide terms add to the error of the kriging."""
        variance = self.surface.variance(kriged)
        for walk in self.walks:
            walk.add_variance(kriged.asked, kriged.loadings(walk.columns, walk.cell), variance)
        return variance

    @property
    def is_fixed(self) -> bool:
        """Whether the variances stand whatever the errors say: if given, or if rows are counts."""
        given = self.prior.data.settings
        return bool((given.noise_variance and given.scale_variances) or given.counted)

    @property
    def widening(self) -> float:
        return 1.0 if self.is_fixed else self.tails.widening

    def factor(self, kriged: Kriged) -> np.ndarray:
        """On the local variances, from how varied each row's neighbours are."""
        if self.is_fixed:
            return np.ones(len(kriged.asked))
        return self.tails.factor(context(self.prior, kriged))

    def wide_factor(self, factor: np.ndarray) -> np.ndarray:
        """On the wide terms' variances, which take the square root of what the local `factor` owes
        to the neighbours, since farther rows have a say in them. Given variances stand."""
        if self.prior.data.settings.scale_variances:
            return np.ones(factor.shape)
        return np.minimum(np.sqrt(factor * self.widening), np.maximum(factor, 1))

    def krige(self, rows: Rows, asked: np.ndarray, near: np.ndarray) -> Kriged:
        """The residuals of the wide terms at the `asked` features, from the rows `near` them."""
        used, near = renumbered(near)
        others = rows.take(used)
        features = self.prior.features(others)
        residuals = self.prior.standard(others.values) - self.mean(features)
        return krige(self.neighbours.covariance, asked, features, residuals, near)

    def _gather(self, rows: Rows, first: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The features and values of the new rows' old neighbours and then of the new rows, and
        the positions there of each new row's neighbours, which all come before it."""
        asked = self.prior.features(rows.take(slice(first, None)))
        share = tuning.UPDATE_SHARE if len(asked) > tuning.TAILS_MEMORY else 1.0
        near = self.neighbours.find(rows, asked, np.arange(first, rows.size), share)
        if not first:
            return asked, self.prior.standard(rows.values), near
        used, old = renumbered(np.where(near < first, near, NOBODY))
        others = rows.take(used)
        values = self.prior.standard(np.append(others.values, rows.values[first:]))
        near = np.where(near < first, old, near - first + len(used))
        return np.vstack([self.prior.features(others), asked]), values, near

    def _krige_in_turn(
        self, features: np.ndarray, residuals: np.ndarray, near: np.ndarray
    ) -> Kriged:
        n_old = len(features) - len(near)
        return krige(self.neighbours.covariance, features[n_old:], features, residuals, near, n_old)

    def _cascade(
        self,
        kriged: Kriged,
        residuals: np.ndarray,
        walks: list[Walk],
        *,
        afresh: bool,
        unsure: float = 0.0,
    ) -> None:
        """The errors of the kriging are independent, given the wide terms. The walks take their
        part, allowing for a surface that is so `unsure`, and the surface takes what is left."""
        errors, variances = residuals - kriged.mean, kriged.variance + kriged.asked[:, NOISE]
        unsure += tuning.SPLINE_ERROR * sum(w.term.variance for w in walks if w.term.length)
        errors = move_walks(walks, kriged, errors, 1 / (variances + unsure))
        self.surface.assimilate(kriged, errors, 1 / variances, afresh)

    def _fit_roughly(self, features: np.ndarray, values: np.ndarray, unsure: float = 0.0) -> None:
        self.walks = [Walk(self.prior, walk.term) for walk in self.walks]
        shared = [walk.include(features) for walk in self.walks if not walk.term.length]
        residuals = values - self.surface.mean(features)
        self._cascade(self._alone(features), residuals, shared, afresh=True, unsure=unsure)

    def _alone(self, features: np.ndarray) -> Kriged:
        """With no neighbours."""
        nobody = np.empty((len(features), 0), np.int32)
        return self._krige_in_turn(features, np.zeros(len(features)), nobody)

    def _errors(self, new: Rows, kriged: Kriged, residuals: np.ndarray, unsure: Any) -> Errors:
        variances = kriged.variance + unsure + self.prior.noise_of(kriged.asked, new)
        return Errors(kriged, residuals - kriged.mean, variances)

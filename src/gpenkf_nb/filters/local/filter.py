"""The local filter's state, and one update of it."""

from collections.abc import Mapping

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.analysis import move_walks
from gpenkf_nb.filters.local.kernels.covariance import KEYS, NOBODY, NOISE, TIME
from gpenkf_nb.filters.local.likelihoods import Tails, ordinary
from gpenkf_nb.filters.local.neighbours import Kriged, Neighbours, krige, renumbered
from gpenkf_nb.filters.local.prior import Prior
from gpenkf_nb.filters.local.rows import Rows
from gpenkf_nb.filters.local.surface import Surface
from gpenkf_nb.filters.local.terms.term import Stage
from gpenkf_nb.filters.local.walks import Record, Walk


class Filter:
    """Its methods take `rows`, the whole archive. The terms that neighbours hold are the local
    ones, and those of the surface and the walks are the wide ones."""

    def __init__(self, prior: Prior, surface: Surface, tails: Tails, n_outliers: int = 0) -> None:
        self.surface, self.tails, self.n_outliers = surface, tails, n_outliers
        self.adopt(prior, {})

    def adopt(self, prior: Prior, records: Mapping[str, Record]) -> None:
        """Go on with these variances and memories, and the walks' `records`, on the same grids."""
        self.prior, self.neighbours = prior, Neighbours(prior)
        self.surface.adopt(prior)
        self.walks = [
            Walk(prior, each, records.get(each.name)) for each in prior.held_by(Stage.WALK)
        ]

    def update(self, rows: Rows, first: int) -> None:
        """Take in the rows from `first` on: predict them, weigh them, and pass their errors on."""
        features, values, near = self._gather(rows, first)
        for walk in self.walks:
            walk.include(features[-len(near) :])
        residuals = values - self.mean(features)
        kriged = self._krige_in_turn(features, residuals, near)
        new, unsure = residuals[kriged.n_old :], self.variance(kriged) + kriged.asked[:, NOISE]
        tails = self.tails if self.tails.size else self._with_errors(kriged, new, unsure)
        if self._weigh(rows, kriged, new, unsure, tails):
            kriged = self._krige_in_turn(features, residuals, near)
        self.tails = self._with_errors(kriged, new, unsure)
        self._cascade(kriged, new, self.walks, afresh=False)

    def sketch(self, rows: Rows) -> None:
        """A rough first fit, with the local terms taken as noise."""
        features, values = self.prior.features(rows), self.prior.standard(rows.values)
        if self.prior.data.settings.robust:
            features[~ordinary(values - self.mean(features)), NOISE] = tuning.DROWNED**4
        if self.prior.data.span:
            self._fit_roughly(features, values, self.surface.variances.sum())
        self._fit_roughly(features, values)

    def start(self, rows: Rows) -> None:
        """The first update. It forgets the sketch, but for the means about which it linearises."""
        features, values, near = self._gather(rows, 0)
        residuals, noise = values - self.mean(features), features[:, NOISE].copy()
        kriged = self._krige_in_turn(features, residuals, near)
        tails = self._with_errors(kriged, residuals, noise)
        self._weigh(rows, kriged, residuals, noise, tails)
        if self.n_outliers:
            self._fit_roughly(features, values)
        self.walks = [Walk(self.prior, walk.term).include(features) for walk in self.walks]
        residuals = values - self.surface.mean(features)
        self._cascade(
            self._krige_in_turn(features, residuals, near), residuals, self.walks, afresh=True
        )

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
        """Whether the user gave the variances, which then stand whatever the errors say."""
        given = self.prior.data.settings
        return bool(given.noise_variance and given.scale_variances)

    @property
    def widening(self) -> float:
        return 1.0 if self.is_fixed else self.tails.widening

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
        errors = move_walks(walks, kriged, errors, 1 / (variances + unsure))
        self.surface.assimilate(kriged, errors, 1 / variances, afresh)

    def _fit_roughly(self, features: np.ndarray, values: np.ndarray, unsure: float = 0.0) -> None:
        alone = krige(
            self.neighbours.covariance,
            features,
            features,
            values,
            np.empty((len(values), 0), np.int32),
        )
        self.walks = [Walk(self.prior, walk.term) for walk in self.walks]
        shared = [walk.include(features) for walk in self.walks if not walk.term.length]
        self._cascade(
            alone, values - self.surface.mean(features), shared, afresh=True, unsure=unsure
        )

    def _with_errors(self, kriged: Kriged, residuals: np.ndarray, unsure: np.ndarray) -> Tails:
        scores = (residuals - kriged.mean) / np.sqrt(kriged.variance + unsure)
        return self.tails.with_errors(scores, kriged.misfit, kriged.counts)

    def _weigh(
        self, rows: Rows, kriged: Kriged, residuals: np.ndarray, unsure: np.ndarray, tails: Tails
    ) -> bool:
        """Record the new rows' errors, and doubt the surprising ones. True if there are any."""
        new = rows.take(slice(rows.size - len(residuals), None))
        errors, variances = residuals - kriged.mean, kriged.variance + unsure
        new.scores[:] = (errors / np.sqrt(variances)).clip(-1e15, 1e15)
        if not self.prior.data.settings.robust:
            return False
        noise_share = kriged.asked[:, NOISE] / variances
        factor = tails.local_factor(kriged.misfit, kriged.counts)
        variances *= factor
        if len(suspects := np.flatnonzero(tails.are_blunders(errors, variances))):
            variances[suspects] *= self._unrest(rows, kriged.asked[suspects]) ** 2
        self.n_outliers += int(np.count_nonzero(tails.are_blunders(errors, variances)))
        new.doubt[:] = tails.doubt(errors, variances, noise_share) / factor
        kriged.asked[:, NOISE] += new.doubt
        return bool(new.doubt.any())

    def _unrest(self, rows: Rows, suspects: np.ndarray) -> np.ndarray:
        """How surprising the rows around each suspect were too. Those of its own site and time do
        not count, so that a block of mistyped values cannot vouch for itself."""
        near = self.neighbours.find(rows, suspects)
        others = self.prior.features(rows.take(near.ravel())).reshape(*near.shape, -1)
        own = (others[..., [KEYS, TIME]] == suspects[:, None, [KEYS, TIME]]).all(axis=2)
        sizes = np.sort(np.where(own | (near == NOBODY), 0.0, np.abs(rows.scores[near])), axis=1)
        return np.maximum(sizes[:, -tuning.WITNESSES] / 2, 1.0)

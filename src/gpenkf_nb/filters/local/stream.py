"""When the local filter learns its parameters anew, and when it starts again with them."""

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.filter import Filter
from gpenkf_nb.filters.local.learning.scoring import learn
from gpenkf_nb.filters.local.likelihoods import Tails, ordinary
from gpenkf_nb.filters.local.prior import WARPS, Prior
from gpenkf_nb.filters.local.rows import Archive, Rows
from gpenkf_nb.filters.local.surface import Surface
from gpenkf_nb.filters.local.survey import Settings, resurvey, survey


class Stream:
    """`n_learned` rows had come when the parameters were last learned."""

    archive: Archive
    filter: Filter

    def __init__(self, settings: Settings, rng: np.random.Generator) -> None:
        self.settings, self.rng, self.n_learned = settings, rng, 0

    def step(self, batch: Rows, dated: bool) -> None:
        if not batch.size:
            return None
        if not self.n_learned:
            return self._restart(batch, dated)
        first, new_in_kind = self.archive.size, self._is_new_in_kind(batch)
        self.archive.append(batch.shuffled())
        due = self.archive.size >= tuning.GROWTH * self.n_learned
        if new_in_kind or (due and self.n_learned < tuning.SETTLED):
            return self._restart(self.archive.rows, dated)
        self._update(first)
        return self._relearn(dated) if due and not self.filter.prior.data.constant[0] else None

    def _is_new_in_kind(self, batch: Rows) -> bool:
        """Whether it has the first ids of a kind, or the first change in value, time or column."""
        data, seen = self.filter.prior.data, self.archive.rows.take(slice(1))
        differs = [
            (batch.values != seen.values).any(),
            *(batch.covariates != seen.covariates).any(0),
        ]
        return bool(
            np.logical_and(data.constant, differs).any()
            or (not data.span and (batch.times != seen.times).any())
            or batch.ids.shape[1] > seen.ids.shape[1]
        )

    def _restart(self, rows: Rows, dated: bool) -> None:
        """The result owes nothing to the order of the rows, or to the batches that they came in."""
        rows = rows.without_copies().shuffled()
        # Some rows come last, so that the tails are learned from true predictions.
        n_last = min(rows.size // 8, tuning.TAILS_MEMORY)
        last = np.zeros(rows.size, bool)
        last[np.arange(n_last) * rows.size // max(n_last, 1)] = True
        self.archive, self.n_learned = (
            Archive(rows.take(np.argsort(last, kind="stable"))),
            rows.size,
        )
        rows, first = self.archive.rows, min(rows.size - n_last, tuning.SETTLED)
        rows.doubt[:] = 0.0
        sample = rows.take(slice(None, rows.size - n_last, -(-rows.size // tuning.SETTLED)))

        prior = Prior(survey(self.settings, rows, dated), {})
        effects = _least_squares(prior, sample)
        if rows.size > 2 and not prior.data.constant[0]:
            self._begin(prior, effects)
            if prior.data.span:
                self.filter.sketch(
                    sample.take(slice(None, None, -(-sample.size // tuning.LEARNING_ROWS)))
                )
            prior, effects = learn(prior, self.filter, rows)
        self._begin(prior, effects)
        self.filter.sketch(sample)
        self.filter.start(rows.take(slice(first)))
        self._update(first)

    def _begin(self, prior: Prior, effects: np.ndarray) -> None:
        surface = Surface(prior)
        surface.start(self.rng)
        surface.linear[1:] = effects
        self.filter = Filter(prior, surface, Tails())

    def _relearn(self, dated: bool) -> None:
        """A long stream keeps its grids and its state, and only changes its parameters."""
        model, rows = self.filter, self.archive.rows
        laid_out = {
            name: log
            for name, log in model.prior.logs.items()
            if name in ("scale length", "regions length", *WARPS)
        }
        gone = [name for name in model.prior.dropped if name.startswith("scale")]
        prior = learn(Prior(resurvey(model.prior.data, rows, dated), laid_out, gone), model, rows)[
            0
        ]
        model.adopt(prior, {walk.term.name: walk.record for walk in model.walks})
        self.n_learned = rows.size

    def _update(self, first: int) -> None:
        """In pieces, which bounds the scratch memory."""
        for start in range(first, self.archive.size, tuning.SETTLED):
            self.filter.update(self.archive.rows.take(slice(start + tuning.SETTLED)), start)


def _least_squares(prior: Prior, rows: Rows) -> np.ndarray:
    """A first guess of the covariates' effects."""
    values = prior.standard(rows.values)
    kept = ordinary(values - np.median(values))
    design = prior.features(rows)[kept, prior.columns["covariates"]]
    return np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T @ values[kept])

"""When the local filter learns its parameters anew, and when it starts again with them."""

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.filter import Filter
from gpenkf_nb.filters.local.learning.scoring import learn
from gpenkf_nb.filters.local.likelihoods.tails import Tails, usual_values
from gpenkf_nb.filters.local.prior import WARPS, Prior
from gpenkf_nb.filters.local.rows import Archive, Rows
from gpenkf_nb.filters.local.surface import Surface
from gpenkf_nb.filters.local.survey import Settings, resurvey, survey
from gpenkf_nb.filters.local.weighing import leave_out, set_aside, weigh

_UNSAID = 1e12  # the doubt of a count that has yet to be weighed


class Stream:
    """`n_learned` rows had come when the parameters were last learned."""

    archive: Archive
    filter: Filter

    def __init__(self, settings: Settings, rng: np.random.Generator) -> None:
        self.settings, self.rng, self.n_learned = settings, rng, 0

    def step(self, batch: Rows, dated: bool) -> None:
        if not batch.size:
            return
        if not self.n_learned:
            self._restart(batch, dated)
            return
        first, new_in_kind = self.archive.size, self._is_new_in_kind(batch)
        self.archive.append(batch.shuffled())
        is_young = self.n_learned < tuning.SETTLED
        if not new_in_kind and not (is_young and self._is_due):
            self._update(first)  # whose surprises may make it due
        if new_in_kind or (is_young and self._is_due):
            self._restart(self.archive.rows, dated)
        elif self._is_due:
            self._relearn(dated)

    @property
    def _is_due(self) -> bool:
        grown = self.archive.size + tuning.EVENT_ROWS * self.filter.n_events
        return grown >= tuning.GROWTH * self.n_learned

    def _is_new_in_kind(self, batch: Rows) -> bool:
        """Whether it has the first ids of a kind, or the first change in value, time or column."""
        data, seen = self.filter.prior.data, self.archive.rows.take(slice(1))
        differs = [
            (batch.observed != seen.observed).any(),
            *(batch.covariates != seen.covariates).any(0),
        ]
        return bool(
            np.logical_and(data.constant, differs).any()
            or (not data.span and (batch.times != seen.times).any())
            or batch.ids.shape[1] > seen.ids.shape[1]
        )

    def _restart(self, rows: Rows, dated: bool) -> None:
        """The result owes nothing to the order of the rows, or to the batches that they came in."""
        rows, counted = rows.without_copies().shuffled(), self.settings.counted
        # Some rows come last, so that the tails are learned from true predictions.
        n_last = 0 if counted else min(rows.size // 8, tuning.TAILS_MEMORY)
        last = np.zeros(rows.size, bool)
        last[np.arange(n_last) * rows.size // max(n_last, 1)] = True
        self.archive = Archive(rows.take(np.argsort(last, kind="stable")))
        rows, self.n_learned = self.archive.rows, rows.size
        first = rows.take(slice(min(rows.size - n_last, tuning.SETTLED)))
        sample = rows.take(slice(None, rows.size - n_last, -(-rows.size // tuning.SETTLED)))

        prior = self._first_guess(rows, dated)
        if rows.size > 2 and not prior.data.constant[0]:
            if counted:
                prior = self._learn_from_counts(prior, first)
            else:
                if prior.data.span:
                    step = -(-sample.size // tuning.LEARNING_ROWS)
                    self.filter.sketch(sample.take(slice(None, None, step)))
                prior = learn(prior, self.filter, rows.take(slice(rows.size - n_last)))
        n_set_aside = self.filter.n_outliers
        self._fit(prior, sample, first)
        self.filter.n_outliers += n_set_aside
        self._update(first.size)
        self.filter.n_events = 0

    def _first_guess(self, rows: Rows, dated: bool) -> Prior:
        """Begin a filter that has learned nothing, and weigh the rows as well as that allows."""
        rows.doubt[:] = 0.0
        if counted := self.settings.counted:
            flat = np.full(rows.size, counted.level(rows.counts)), np.ones(rows.size)
            rows.values[:], rows.doubt[:], _ = counted.match(rows.counts, rows.weights, *flat)
        prior = Prior(survey(self.settings, rows, dated), {})
        self._begin(prior)
        if not counted:
            apart = ~usual_values(rows.values)[0]
            set_aside(self.filter, rows, rows, prior.standard(rows.values), apart)
        return prior

    def _begin(self, prior: Prior) -> None:
        surface = Surface(prior)
        surface.start(self.rng)
        self.filter = Filter(prior, surface, Tails())

    def _fit(self, prior: Prior, sample: Rows, rows: Rows) -> None:
        self._begin(prior)
        self.filter.sketch(sample)
        self.filter.start(rows)

    def _learn_from_counts(self, guess: Prior, rows: Rows) -> Prior:
        """A sweep matches each count again, to what all the others say of it."""
        for turn, n_sweeps in enumerate(tuning.SWEEPS):
            prior = learn(guess, self.filter, rows) if turn else guess
            for _ in range(n_sweeps):
                self._fit(prior, rows, rows)
                seen = leave_out(self.filter, rows, rows, np.arange(rows.size))
                self.filter.n_outliers = int(weigh(self.filter, rows, rows, seen)[1].sum())
        return prior

    def _relearn(self, dated: bool) -> None:
        """A long stream keeps its grids and its state, and only changes its parameters."""
        model, rows = self.filter, self.archive.rows
        self.n_learned, model.n_events = rows.size, 0
        if model.prior.data.constant[0]:
            return
        kept = "scale length", "regions length", *WARPS
        laid_out = {name: log for name, log in model.prior.logs.items() if name in kept}
        gone = [name for name in model.prior.dropped if name.startswith("scale")]
        start = Prior(resurvey(model.prior.data, rows, dated), laid_out, gone)
        model.go_on_with(learn(start, model, rows, shapes=False), rows)

    def _update(self, first: int) -> None:
        """In pieces, which bounds the scratch memory."""
        if self.settings.counted:
            new = self.archive.rows.take(slice(first, None))
            new.values[:], new.doubt[:] = self.filter.prior.data.level, _UNSAID
        for start in range(first, self.archive.size, tuning.SETTLED):
            self.filter.update(self.archive.rows.take(slice(start + tuning.SETTLED)), start)

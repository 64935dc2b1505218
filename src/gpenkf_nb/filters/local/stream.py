"""When the local filter starts again, and when it learns its variances and rates anew."""

from dataclasses import dataclass, replace

import numpy as np

from gpenkf_nb.filters.local import ladder, tuning
from gpenkf_nb.filters.local.absorbing import absorb
from gpenkf_nb.filters.local.batch import Batch, Places, by_place, join, with_columns
from gpenkf_nb.filters.local.design import Design
from gpenkf_nb.filters.local.drift import Drift
from gpenkf_nb.filters.local.keys import fractions, mix
from gpenkf_nb.filters.local.learning import learn
from gpenkf_nb.filters.local.model import Model
from gpenkf_nb.filters.local.neighbourhoods import Runs, roams
from gpenkf_nb.filters.local.restarting import restart


@dataclass
class Progress:
    """Counts of rows: in all, when the variances and when the rates were last learned, and of the
    kept rows that the variances reflect. Until it is `settled` the stream keeps every row."""

    n_rows: int = 0
    n_at_variances: int = 0
    n_at_rates: int = 0
    n_old: int = 0
    n_sites_at_ladder: int = 0
    settled: bool = False
    luck: float = 1.0  # sites whose own is below this are in the reservoir

    @property
    def rows_to_next_learning(self) -> int:
        least, most = tuning.LEARNING_GAP
        return self.n_at_variances + min(max(self.n_at_variances // 8, least), most) - self.n_rows


class Stream:
    """`kept` are older rows, and the new ones since the variances were learned, less the drift
    once the stream has settled. `recent` are the latest errors, as (x, y, error)."""

    model: Model

    def __init__(self, design: Design, rng: np.random.Generator) -> None:
        self.design, self.rng, self.progress = design, rng, Progress()
        self.kept: list[Batch] = []
        self.recent = np.empty((0, 3))

    def step(self, places: Places, values: np.ndarray, weights: np.ndarray, span: float) -> None:
        """Take in rows, which may be none. The stream has lasted for `span`, with these."""
        batch = Batch(*places, values, weights, self.rng.random(len(values)))
        if batch.size <= tuning.LARGEST_PIECE:
            return self._take(batch.take(by_place(batch.points)), span)
        order = np.lexsort((batch.draws, batch.times))
        for rows in np.array_split(order, -(-batch.size // tuning.LARGEST_PIECE)):
            self._take(batch.take(rows[by_place(batch.points[rows])]), span)

    def _take(self, batch: Batch, span: float) -> None:
        progress = self.progress
        known, progress.n_rows = progress.n_rows, progress.n_rows + batch.size
        if known and self.model.inherited and batch.size:
            batch = batch._replace(values=batch.values - self.model.inherited.read(batch.points)[0])
        if not progress.settled and (not known or self._is_new_in_kind(batch, span)):
            self.kept.append(batch)
            return self._restart(span, None)
        if not batch.size and (self.model.drift or not span):
            return None
        batch = self._make_room(batch, span, known)
        if batch.size:
            self.recent = absorb(self.model, batch, self.design.manner, self.recent, fresh=False)
            self._keep(batch)

        due = min(tuning.RESTART_GROWTH * progress.n_at_variances, tuning.SETTLED)
        if not progress.settled and progress.n_rows >= max(due, progress.n_at_variances + 1):
            return self._restart(span, self.model)
        if progress.settled and progress.rows_to_next_learning <= 0:
            self._learn_more(span)
        drift = self.model.drift
        if drift and (
            progress.n_rows > tuning.RELEARN_GROWTH * progress.n_at_rates
            or span > tuning.RELEARN_GROWTH * drift.level.span
        ):
            progress.n_at_rates = progress.n_rows
            drift.learn(self.model.surface.learned.local, span)
        return None

    def _is_new_in_kind(self, batch: Batch, span: float) -> bool:
        """Whether the model so far is no guide to `batch`."""
        if (span and not self.model.drift) or batch.keys.shape[1] > len(self.model.surface.offsets):
            return True
        if 2 * batch.size > self.progress.n_rows:
            return True
        seen = self.kept[0].covariates
        constant = np.flatnonzero((seen[:: len(seen) // 64 + 1] == seen[0]).all(axis=0))
        return any(
            (batch.covariates[:, column] != seen[0, column]).any() and not np.ptp(seen[:, column])
            for column in constant
        )

    def _restart(self, span: float, last: Model | None) -> None:
        rows, progress = join(self.kept), self.progress
        inherited = self.model.inherited if progress.n_at_variances else None
        self.model, recent = restart(self.design, _without_copies(rows), span, last, self.rng)
        self.model.inherited = inherited
        if last and last.drift:
            self.model.tails = last.tails  # of true forecasts, which a fresh start cannot make
        self.kept, self.recent = [rows], recent
        progress.n_at_variances = progress.n_at_rates = progress.n_rows
        progress.n_sites_at_ladder = self.model.surface.offsets[0].count
        if rows.size >= tuning.SETTLED and np.ptp(rows.values):
            progress.settled = True
            self._thin(rows)
            self._keep(self.kept.pop())

    def _make_room(self, batch: Batch, span: float, n_known: int) -> Batch:
        """Add to a settled model what `batch` is the first to need."""
        model, surface = self.model, self.model.surface
        n_keys = len(surface.offsets)
        if batch.keys.shape[1] > n_keys:
            learned = surface.learned.with_ids(batch.keys.shape[1])
            for column in range(n_keys, batch.keys.shape[1]):
                learned.roaming[column] = roams(batch.keys, column)
            surface.adopt(learned, batch.keys, self.rng)
        if self.progress.settled:
            surface.loosen_effects(batch.covariates)
        if span and not model.drift:
            # The rows so far say that the drift starts from zero.
            rows, local = join(self.kept), surface.learned.local
            model.drift = Drift(model.pyramid, surface.centring, local, span)
            precision = rows.weights * (n_known / rows.size / local)
            model.drift.update(rows.places, np.zeros(rows.size), precision)
            self.progress.n_at_rates = 0
        return batch._replace(keys=with_columns(batch.keys, len(surface.offsets)))

    def _keep(self, batch: Batch) -> None:
        progress = self.progress
        if progress.settled and progress.rows_to_next_learning > tuning.SETTLED:
            # Those of the reservoir's sites, and fewer still if these are very busy.
            share = tuning.SETTLED / (progress.luck * progress.rows_to_next_learning)
            chosen = (fractions(batch.keys[:, 0]) < progress.luck) & (batch.draws < share)
            batch = batch.take(np.flatnonzero(chosen))
        if progress.settled and self.model.drift and batch.size:
            batch = batch._replace(values=batch.values - self.model.drift.read(batch.places)[0])
        self.kept.append(batch)

    def _learn_more(self, span: float) -> None:
        design, surface, progress = self.design, self.model.surface, self.progress
        rows, learned = join(self.kept), surface.learned
        rows = rows._replace(keys=with_columns(rows.keys, len(learned.offsets)))
        finer = self._finer_lengthscales()
        learned = replace(
            learned,
            lengthscales=np.append(finer, learned.lengthscales),
            scales=np.append(np.full(len(finer), learned.noise / 4), learned.scales),
        )
        n_keys, n_scales = len(learned.offsets), len(learned.scales)
        freedom = design.freedom(n_keys, n_scales, span, updating=True)
        centring = surface.centring._replace(effects=surface.linear[1:])
        freedom = freedom._replace(updating=not len(finer))
        learned = design.mending(learn(learned, freedom, centring, rows, progress.n_old)[0])
        surface.adopt(ladder.trimmed(learned, rows.weights.mean(), len(finer)), rows.keys, self.rng)
        progress.n_at_variances = progress.n_rows
        self._thin(rows)

    def _finer_lengthscales(self) -> np.ndarray:
        """Those to try, each time that the sites have become much denser."""
        surface, progress = self.model.surface, self.progress
        n_sites = surface.offsets[0].count
        chosen = self.design.lengthscales is None
        if not chosen or n_sites < tuning.DENSER * progress.n_sites_at_ladder:
            return np.empty(0)
        progress.n_sites_at_ladder = n_sites
        return ladder.affordable(surface.scales[0], n_sites)

    def _thin(self, rows: Batch) -> None:
        """Keep the rows of a fixed random choice of sites, so that repeats find their mates."""
        sites = rows.keys[:, 0]
        luck = fractions(sites)
        luck[Runs(sites, np.argsort(rows.draws)).rank >= tuning.ROWS_PER_SITE] = 1.0
        if rows.size > tuning.RESERVOIR:
            limit = float(np.partition(luck, tuning.RESERVOIR)[tuning.RESERVOIR])
            self.progress.luck = min(self.progress.luck, limit)
        chosen = np.flatnonzero(luck < self.progress.luck)
        self.kept, self.progress.n_old = [rows.take(chosen)], len(chosen)


def _count_distinct(keys: np.ndarray) -> int:
    ordered = np.sort(keys)
    return 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))


def _without_copies(rows: Batch) -> Batch:
    """Rows given several times, as one row of their summed weight, if no site has other repeats.

    Otherwise they are likelier to be true repeats of a rounded value.
    """
    sites = rows.keys[:, 0]
    n_sites = _count_distinct(sites)
    if n_sites == rows.size:
        return rows
    contents = sites
    for column in (rows.values, rows.times, *rows.covariates.T):
        contents = mix(contents, (column + 0.0).view(np.uint64))
    for column in rows.keys.T[1:]:
        contents = mix(contents, column)
    if _count_distinct(contents) > n_sites:
        return rows
    _, firsts, copies = np.unique(contents, return_index=True, return_inverse=True)
    merged = rows.take(firsts)._replace(weights=np.bincount(copies, rows.weights))
    return merged.take(np.argsort(firsts))

"""The likelihood of a set of blocks under the model, with its score and information."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.common.lanes import LANES
from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.kernels import likelihood
from gpenkf_nb.filters.local.kernels.covariance import NOBODY, NOISE, SIZE
from gpenkf_nb.filters.local.learning.blocks import Blocks
from gpenkf_nb.filters.local.likelihoods.tails import Tails, drowning
from gpenkf_nb.filters.local.prior import Prior
from gpenkf_nb.filters.local.terms.term import Number, Stage, Term

NUDGE = 1e-6


class Fit(NamedTuple):
    """Minus the log likelihood, with its score and information by the parameters.

    A term's `evidence` is the information on its log variance that noise could not mimic.
    """

    loss: float
    score: np.ndarray
    information: np.ndarray
    evidence: Counter[str]


class Likelihood:
    """`n_rows` are in the blocks. Call `set_effects` to take those from the values."""

    def __init__(self, prior: Prior, blocks: Blocks) -> None:
        rows, members, self._known, self._pooling = blocks
        if not prior.data.settings.counted:
            # A row entered twice would say that there is no noise.
            originals = np.full(rows.size + 1, NOBODY, np.int32)
            firsts = np.unique(rows.contents(), return_index=True)[1]
            originals[firsts] = firsts
            members, rows = originals[members], rows._replace(doubt=rows.doubt.astype(float))
        self._members = members[np.arange(-(-len(members) // LANES) * LANES) % len(members)]
        self._present, self._rows = self._members != NOBODY, rows
        self._whole = self._values = prior.standard(rows.values)
        table, first = prior.features(rows), prior.columns["covariates"]
        if self._pooling:
            table[:, first.start :] = self._pooling.columns
        self._table, self._design = map(
            np.ascontiguousarray, np.hsplit(table, [prior.columns["effects"].start])
        )
        self._main = self._in_lanes(table[:, first])
        # Blocks overlap, and a row is worth no more for being in many.
        self.n_rows = len(np.unique(members[members != NOBODY]))
        self._temper = min(self.n_rows / self._present.sum(), 1.0)
        self._errors = self._variances = self._squares = np.empty(0)

    def of_effects(self, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
        """The information on the effects, and their score at zero."""
        vectors, count = self._in_lanes(self._design), self._design.shape[1]
        none, covariance = vectors[:, :0].copy(), prior.covariance(self._terms(prior))
        by_row = np.empty((len(vectors), 4 * self._members.shape[1], LANES))
        tables = self._features(prior), self._whole, self._members
        likelihood.score(*tables, covariance, none, by_row, vectors, none)
        white = by_row[:, : self._members.shape[1]].ravel()
        vectors = vectors.reshape(len(vectors), count, -1).swapaxes(0, 1).reshape(count, -1)
        return self._temper * (vectors @ vectors.T), self._temper * (vectors @ white)

    def set_effects(self, effects: np.ndarray, kept: np.ndarray, inflation: float) -> None:
        """Go on with only the `kept` columns. What is left of the values is times `inflation`."""
        self._design = self._design[:, kept]
        self._values = inflation * (self._whole - self._design @ effects)

    def reweigh(self, prior: Prior) -> bool:
        """Doubt rows as the filter will, by their errors in the last `fit`. True if any is."""
        if self._pooling:
            return False
        rows, old = self._members[self._present], self._rows.doubt
        errors, variances, misfits = (
            each.reshape(len(each), -1, LANES).mT.reshape(self._present.shape)
            for each in (self._errors, self._variances, self._squares)
        )
        misfits = np.maximum(misfits.sum(axis=1, keepdims=True) - errors**2 / variances, 0)
        counts = np.broadcast_to(self._present.sum(axis=1, keepdims=True) - 1, misfits.shape)
        errors, variances, misfits, counts = (
            each[self._present] for each in (errors, variances, misfits, counts)
        )
        variances = np.maximum(variances - old[rows], 1e-9 * variances)
        tails = Tails().with_errors(np.array([errors / np.sqrt(variances), misfits, counts]))
        share = prior.own_variance(self._features(prior), self._rows)[rows] / variances
        factor = tails.local_factor(np.array([misfits, counts]))
        doubt = np.where(np.bincount(rows, minlength=len(old)), np.inf, 0.0)
        own = tails.doubt(errors, variances * factor, share) / factor * (not prior.data.is_sparse)
        apart = errors**2 > tails.limit**2 * variances * factor
        if prior.data.is_sparse:
            apart &= old[rows] > 0
        np.minimum.at(doubt, rows, np.where(apart, drowning(errors), own))
        self._rows = self._rows._replace(doubt=doubt)
        return bool(old.any() or doubt.any())

    def fit(self, prior: Prior, nudged: Prior) -> Fit:
        """`nudged` has an array for each parameter: its value, then with each nudged in turn."""
        features = self._features(prior)
        terms = self._terms(prior)
        jacobian = self._jacobian(nudged)
        plain = features[:, NOISE] if self._pooling else prior.noise_of(features, self._rows)
        n_groups, size = len(self._members) // LANES, self._members.shape[1]
        noise, n_main = self._in_lanes(plain[:, None]), prior.data.n_covariates
        noises = np.hstack([noise, np.tile(noise, (n_main, 1)) * self._main])
        vectors = np.empty((n_groups, len(jacobian) * size, LANES))
        by_row, nugget = np.empty((n_groups, 4 * size, LANES)), len(jacobian) - 1 - n_main
        traces, covariance = np.zeros((n_groups, nugget, LANES)), prior.covariance(terms)
        tables = features, self._values, self._members
        likelihood.score(*tables, covariance, noises, by_row, vectors, traces)

        white, alpha, precision, pivots = by_row.reshape(n_groups, 4, -1).swapaxes(0, 1)
        self._errors, self._variances, self._squares = alpha / precision, 1 / precision, white**2
        vectors = vectors.reshape(n_groups, -1, size * LANES)
        of_noise = noises.reshape(n_groups, -1, size * LANES) @ precision[..., None]
        traces = np.concatenate([traces.sum(axis=(0, 2)), of_noise.sum(axis=(0, 2))])
        score = ((vectors @ white[..., None]).sum(axis=(0, 2)) - traces) @ jacobian / 2
        gram = (vectors @ vectors.mT).sum(axis=0) * self._temper
        information = jacobian.T @ gram @ jacobian / 2

        evidence = Counter[str]()
        slots = np.append(0, np.count_nonzero(covariance.rates, 1).cumsum())
        for term in terms:
            own, slots = slots[: 1 + bool(term.trend)], slots[1 + bool(term.trend) :]
            noise_like = gram[own, nugget].sum() ** 2 / (gram[nugget, nugget] + 1e-300)
            evidence[term.name] = (gram[own[:, None], own].sum() - noise_like) / 2
        loss = (white**2).sum() / 2 - np.log(pivots).sum()
        return Fit(self._temper * loss, self._temper * score, information, evidence)

    def _features(self, prior: Prior) -> np.ndarray:
        features = self._table
        prior.refresh(features, self._rows)
        if self._pooling:
            features[:, NOISE], features[:, SIZE] = prior.pooled_noise / self._rows.weights, 1.0
        return features

    def _terms(self, prior: Prior) -> list[Term]:
        """With a vague constant, so that a block's own level says nothing (as in REML)."""
        terms = [own for term in prior.terms if (own := self._known.get(term.name, term))]
        if self._pooling:
            terms = [self._averaged(prior, term) for term in terms if not term.key]
        return [
            *terms,
            Term("constant", Stage.ENSEMBLE, tuning.VAGUE_CONSTANT if prior.data.span else 10.0),
        ]

    def _averaged(self, prior: Prior, term: Term) -> Term:
        """As it shows in the means of cells: fainter, and wider. A site is a small pattern."""
        assert self._pooling
        variance, length = term.variance, prior.data.spacing / 2 if term.key == 0 else term.length
        if length is not None:
            wider = np.sqrt(length**2 + 4 * self._pooling.spread)
            variance = variance * (length / wider) ** (2 if prior.data.settings.extent[1] else 1)
            length = wider
        if term.memory is not None:
            variance = variance / (1 + self._pooling.duration / (2 * term.memory))
        return term._replace(variance=variance, length=length, key=None)

    def _jacobian(self, nudged: Prior) -> np.ndarray:
        """Of the kernel's parameters, in the order of its slopes, by the model's."""
        rates = [rate for own, _ in nudged.components(self._terms(nudged)) for rate in own]
        noises: list[Number] = [np.log(nudged.noise), *nudged.noise_effects]
        if self._pooling:
            noises = [np.log(nudged.pooled_noise)] + [0.0] * len(nudged.noise_effects)
        rates = [rate for rate in rates if isinstance(rate, np.ndarray) or rate]
        rows = [*rates, *_stretches(nudged.warp), *np.log(nudged.relevances), *noises[1:], *noises]
        table = np.empty((len(rows), len(nudged.pooled_noise)))
        for place, own in enumerate(rows):
            table[place] = own
        table[: len(rates)] = np.log(np.abs(table[: len(rates)]))
        return (table[:, 1:] - table[:, :1]) / NUDGE

    def _in_lanes(self, columns: np.ndarray) -> np.ndarray:
        """(rows, C) as (blocks / LANES, C·size, LANES)."""
        table = columns[self._members] * self._present[..., None]
        table = table.reshape(len(table) // LANES, LANES, *table.shape[1:]).transpose(0, 3, 2, 1)
        return np.ascontiguousarray(table.reshape(len(table), -1, LANES))


def _stretches(warp: list[Number]) -> np.ndarray:
    """Nudged warps as further stretches of the warped plane, by which the kernel takes its slopes.

    Along the present stretch they are the same, and across it they turn the plane and count more.
    """
    if not np.ndim(warp[0]):
        return np.zeros(2)
    moves, size = np.array(warp) - np.array(warp)[:, :1], np.hypot(*warp)[0] + 1e-12
    across = np.array([-warp[1][0], warp[0][0]]) / size
    return moves + (np.sinh(2 * size) / (2 * size) - 1) * np.outer(across, across @ moves)

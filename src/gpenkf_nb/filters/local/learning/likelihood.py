"""The likelihood of a set of blocks under the model, with its score and information."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from gpenkf_nb.filters.common.lanes import LANES
from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.kernels import likelihood
from gpenkf_nb.filters.local.kernels.covariance import NOBODY, NOISE
from gpenkf_nb.filters.local.learning.blocks import Blocks
from gpenkf_nb.filters.local.likelihoods import Tails
from gpenkf_nb.filters.local.prior import Prior
from gpenkf_nb.filters.local.terms.term import Number, Stage, Term

NUDGE = 1e-6


class Fit(NamedTuple):
    """Minus the log likelihood. Its score and information are by the parameters, and then by the
    effects. A term's `evidence` is the information on its log variance
    that noise could not mimic.
    """

    loss: float
    score: np.ndarray
    information: np.ndarray
    evidence: Counter[str]


class Likelihood:
    def __init__(self, prior: Prior, blocks: Blocks) -> None:
        rows, members, self._known, self._pooling = blocks
        # A row entered twice would say that there is no noise.
        originals = np.full(rows.size + 1, NOBODY, np.int32)
        firsts = np.unique(rows.contents(), return_index=True)[1]
        originals[firsts] = firsts
        members = originals[members]
        self._members = members[np.arange(-(-len(members) // LANES) * LANES) % len(members)]
        self._present = self._members != NOBODY
        self._rows, self._values = (
            rows._replace(doubt=np.zeros(rows.size)),
            prior.standard(rows.values),
        )
        self._design = prior.features(rows)[:, prior.columns["covariates"]]
        self._design_in_lanes = self._in_lanes(self._design)
        # Blocks overlap, and a row is worth no more for being in many.
        n_used = len(np.unique(members[members != NOBODY]))
        self._temper = min(n_used / self._present.sum(), 1.0)
        self._errors = self._variances = self._squares = self._noise = np.empty(0)

    def reweigh(self) -> bool:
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
        tails = Tails().with_errors(errors / np.sqrt(variances), misfits, counts)
        share, factor = (
            np.minimum(self._noise[rows] / variances, 1),
            tails.local_factor(misfits, counts),
        )
        doubt = np.where(np.bincount(rows, minlength=len(old)), np.inf, 0.0)
        np.minimum.at(doubt, rows, tails.doubt(errors, variances * factor, share) / factor)
        self._rows = self._rows._replace(doubt=doubt)
        return bool(old.any() or doubt.any())

    def fit(self, prior: Prior, nudged: Prior, effects: np.ndarray) -> Fit:
        """`nudged` has an array for each parameter: its value, then with each nudged in turn."""
        features, terms, jacobian = (
            prior.features(self._rows),
            self._terms(prior),
            self._jacobian(nudged),
        )
        if self._pooling:
            features[:, NOISE] = prior.pooled_noise / self._rows.weights
            features[:, prior.columns["covariates"].start :] = self._pooling.columns
        self._noise = features[:, NOISE] - self._rows.doubt
        n_groups, size = len(self._members) // LANES, self._members.shape[1]
        noise = self._in_lanes((features[:, NOISE] - self._rows.doubt)[:, None])
        noises = np.hstack([noise, np.tile(noise, (len(effects), 1)) * self._design_in_lanes])
        vectors = np.empty((n_groups, (len(jacobian) + len(effects)) * size, LANES))
        vectors[:, len(jacobian) * size :] = self._design_in_lanes
        by_row = np.empty((n_groups, 4 * size, LANES))
        traces = np.zeros((n_groups, len(jacobian) - 1 - len(effects), LANES))
        values, covariance = self._values - self._design @ effects, prior.covariance(terms)
        likelihood.score(
            features, values, self._members, covariance, noises, by_row, vectors, traces
        )

        white, alpha, precision, pivots = by_row.reshape(n_groups, 4, -1).swapaxes(0, 1)
        self._errors, self._variances, self._squares = alpha / precision, 1 / precision, white**2
        vectors = vectors.reshape(n_groups, -1, size * LANES)
        of_noise = noises.reshape(n_groups, -1, size * LANES) @ precision[..., None]
        traces = np.concatenate([traces.sum(axis=(0, 2)), of_noise.sum(axis=(0, 2)), 0 * effects])
        count = jacobian.shape[1]
        chain = np.zeros((len(traces), count + len(effects)))
        chain[: len(jacobian), :count], chain[len(jacobian) :, count:] = (
            jacobian,
            np.eye(len(effects)),
        )
        half = np.repeat([0.5, 1.0], [count, len(effects)])
        score = half * (((vectors @ white[..., None]).sum(axis=(0, 2)) - traces) @ chain)
        gram = (vectors @ vectors.mT).sum(axis=0) * self._temper
        information = chain.T @ gram @ chain * (half * (half[:, None] == half))

        evidence, slots = (
            Counter[str](),
            np.append(0, np.count_nonzero(covariance.rates, 1).cumsum()),
        )
        nugget = len(jacobian) - 1 - len(effects)
        for term in terms:
            own, slots = np.split(slots, [1 if term.trend is None else 2])
            noise_like = gram[own, nugget].sum() ** 2 / (gram[nugget, nugget] + 1e-300)
            evidence[term.name] = (gram[own[:, None], own].sum() - noise_like) / 2
        loss = (white**2).sum() / 2 - np.log(pivots).sum()
        return Fit(self._temper * loss, self._temper * score, information, evidence)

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
        logs = [np.log(abs(rate)) for rate in rates if np.ndim(rate) or rate]
        logs += [
            *_stretches(nudged.warp),
            *np.log(nudged.relevances),
            *nudged.noise_effects,
            *noises,
        ]
        table = np.empty((len(logs), len(nudged.pooled_noise)))
        for row, own in zip(table, logs, strict=True):
            row[:] = own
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

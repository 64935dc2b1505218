"""Learning how large each group of effects is: automatic relevance determination (MacKay, 1992)."""

from dataclasses import replace
from itertools import compress

import numpy as np

from gpenkf_nb.filters.common.runtime import side_by_side
from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.basis import Basis
from gpenkf_nb.filters.local.learning.likelihood import Likelihood
from gpenkf_nb.filters.local.prior import Prior

_STEPS = 8


def refit_effects(
    basis: Basis, first: Basis, parts: list[Likelihood], prior: Prior, *, prune: bool
) -> tuple[Basis, Basis]:
    """Take the likeliest effects from the `parts`. Returns the basis with those, and the `first`
    guess at it: both less the bends and pairs that the rows do not bear out, if they are to go."""
    if not basis.groups:
        return basis, first
    grams, pulls = zip(*side_by_side(lambda part: part.of_effects(prior), parts), strict=True)
    # The parts of a small data set hold the same rows, which would make chance look like evidence.
    once = min(prior.data.n_rows / sum(part.n_rows for part in parts), 1.0)
    gram, pull = once * np.sum(grams, axis=0), once * np.sum(pulls, axis=0)
    basis, degrees, evidence = _weigh_groups(basis, first, gram, pull)
    optional = [prune and group.kind in ("bend", "pair") for group in basis.groups]
    kept = (evidence > tuning.SHAPE_EVIDENCE) | np.logical_not(optional)
    columns = np.flatnonzero(kept[basis.owners])
    if not kept.all():
        basis, first = (
            replace(each, groups=[*compress(each.groups, kept)]) for each in (basis, first)
        )
        basis, degrees, _ = _weigh_groups(
            basis, first, gram[np.ix_(columns, columns)], pull[columns]
        )
    # Fitted effects leave less than the true ones would.
    inflation = max(1 - degrees / parts[0].n_rows, 0.1) ** -0.5
    for part in parts:
        part.set_effects(basis.effects, columns, inflation)
    return basis, first


def _weigh_groups(
    basis: Basis, first: Basis, gram: np.ndarray, pull: np.ndarray
) -> tuple[Basis, float, np.ndarray]:
    """`basis` with its most probable variances and effects; their degrees of freedom; and each
    group's χ² beyond chance. The likelihood of the effects has this `gram` matrix and this `pull`
    at zero, and the priors are about the variances in `first`."""
    logs, guesses = (np.log([group.variance for group in each.groups]) for each in (basis, first))
    for turn in range(_STEPS + 1):
        scale = np.exp(logs / 2)[basis.owners]
        covariance = np.linalg.inv(gram * np.outer(scale, scale) + np.eye(len(gram)))
        effects, unsure = covariance @ (scale * pull), covariance.diagonal()
        sizes, degrees = (np.bincount(basis.owners, each) for each in (effects**2, 1 - unsure))
        if turn < _STEPS:
            slope = (sizes - degrees) / 2 - (logs - guesses) / tuning.EFFECTS_VAGUE**2
            logs += (slope / ((sizes + degrees) / 4 + tuning.EFFECTS_VAGUE**-2)).clip(-2, 2)
    groups = [
        group._replace(variance=variance, effects=(scale * effects)[basis.owners == g].tolist())
        for g, (group, variance) in enumerate(zip(basis.groups, np.exp(logs).tolist(), strict=True))
    ]
    evidence = [
        effects[own] @ np.linalg.solve(covariance[np.ix_(own, own)], effects[own])
        for own in (np.flatnonzero(basis.owners == g) for g in range(len(groups)))
    ]
    return replace(basis, groups=groups), float(degrees.sum()), evidence - degrees

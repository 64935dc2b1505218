"""Moving the parameters to their most probable values, by damped Fisher scoring."""

from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from gpenkf_nb.filters.common.runtime import side_by_side
from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.basis import with_shapes
from gpenkf_nb.filters.local.filter import Filter
from gpenkf_nb.filters.local.learning.blocks import choose_blocks
from gpenkf_nb.filters.local.learning.likelihood import NUDGE, Fit, Likelihood
from gpenkf_nb.filters.local.learning.relevance import refit_effects
from gpenkf_nb.filters.local.prior import Prior
from gpenkf_nb.filters.local.rows import Rows
from gpenkf_nb.filters.local.survey import Survey
from gpenkf_nb.filters.local.terms.term import Stage, Term

_MOST_STEPS = 30
_REWEIGHINGS = 1, 4  # the steps before which rows are weighed. From the last, terms may go
# A boom may start at any time, so these stay however faint they have been.
_ALWAYS = "level", "climb", "drift 1", "drift 2"


def learn(start: Prior, rough: Filter, rows: Rows, *, shapes: bool = True) -> Prior:
    """The prior that the `rows` support. Without `shapes`, the filter is to go on, so its effects'
    groups and its walks stay.

    The parameters that `start` sets are kept. The others begin at their first guesses, so the
    answer owes little to what was learned before. `rough` is a filter that has seen most rows.
    """
    data, some = start.data, rows.covariates[:: -(-rows.size // tuning.LEARNING_ROWS)]
    basis = first = with_shapes(data.basis, some) if shapes else data.basis
    start = Prior(replace(data, basis=basis), start.logs, start.dropped)
    parts = side_by_side(partial(Likelihood, start), choose_blocks(start, rough, rows))
    names, dropped = [name for name in start.beliefs if name not in start.logs], set(start.dropped)
    mean, sd, low, high = np.array([start.beliefs[name] for name in names]).T
    held = set() if shapes else {walk.term.name for walk in rough.walks}
    robust = data.settings.robust and not data.settings.counted

    def prior_at(logs: Any, data: Survey = data) -> Prior:
        return Prior(data, start.logs | dict(zip(names, logs, strict=True)), dropped)

    def judge(theta: np.ndarray) -> Fit:
        prior, pull = prior_at(theta.tolist()), (theta - mean) / sd
        nudged = prior_at(theta[:, None] + NUDGE * np.eye(len(theta), len(theta) + 1, 1))
        fits = [Fit(pull @ pull / 2, -pull / sd, np.diag(sd**-2.0), Counter())]
        fits += side_by_side(lambda part: part.fit(prior, nudged), parts)
        return Fit(*(sum(each[1:], each[0]) for each in zip(*fits, strict=True)))

    theta, damping = mean, 1.0
    basis, first = refit_effects(basis, first, parts, prior_at(theta.tolist()), prune=False)
    best = judge(theta)
    for turn in range(_MOST_STEPS):
        late, changed = turn >= _REWEIGHINGS[-1], False
        if turn in _REWEIGHINGS:
            prior = prior_at(theta.tolist())
            changed = any([part.reweigh(prior) for part in parts if robust] + [bool(basis.groups)])
            basis, first = refit_effects(basis, first, parts, prior, prune=late and shapes)
        idle = _idle(start, best.evidence) - dropped - held if late else set()
        if idle or changed:
            dropped |= idle
            best = judge(theta)
        # A logarithm's likelihood is far from quadratic, so a steep slope shortens its step.
        curvature = best.information + np.diag(damping + np.abs(best.score) / 2)
        free = np.flatnonzero(np.where(best.score > 0, theta < high, theta > low))
        step = np.zeros(len(theta))
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], best.score[free])
        if late and step @ best.score < 1:  # within a standard error of the peak
            break
        moved = (theta + step).clip(low, high)
        if (tried := judge(moved)).loss < best.loss:
            theta, best, damping = moved, tried, damping / 3
        else:
            damping = 4 * damping + 2
    # Noise is hard to tell from what is brief or near. Taken as less than its own standard error,
    # it would make each row look exact.
    unsure = np.linalg.inv(best.information).diagonal()
    theta = theta + np.log1p(unsure) / 2 * np.equal(names, "noise")
    return prior_at(theta.tolist(), replace(data, basis=basis) if shapes else data)


def _idle(start: Prior, evidence: Counter[str]) -> set[str]:
    """The terms that the rows do not bear out. Grids that are laid out stay."""
    optional = [
        term
        for term in start.terms
        if term.stage is not Stage.ENSEMBLE and term.name not in _ALWAYS
    ]
    idle = {term.name for term in optional if evidence[term.name] < tuning.EVIDENCE}
    # The next finer rung makes up for what a walk's splines cannot show.
    idle -= {
        term.name
        for wider, term in pairwise(optional)
        if _is_next_rung(wider, term) and wider.name not in idle
    }
    for scale in [] if start.logs or start.data.settings.finest else start.scales[:-1]:
        if evidence[scale.name] >= 2 * tuning.EVIDENCE:
            break
        idle.add(scale.name)
    return idle


def _is_next_rung(wider: Term, term: Term) -> bool:
    return bool(term.stage is Stage.WALK and wider.length and wider.name[:-1] == term.name[:-1])

"""How the effects of covariates differ from place to place, and change with time."""

from collections.abc import Iterator

from gpenkf_nb.filters.local.survey import Survey
from gpenkf_nb.filters.local.terms.term import Learned, Stage, Term


def terms(data: Survey, learned: Learned) -> Iterator[Term]:
    if not data.n_covariates:
        return
    guess = 0.01 / data.n_covariates
    for rung, length, variance in learned.regions("local effects", data, guess):
        yield Term(f"local effects {rung}", Stage.WALK, variance, length, columns="covariates")
    if data.span:
        yield Term(
            "changing effects",
            Stage.WALK,
            learned("changing effects variance", guess),
            memory=2 * data.span,
            trend=learned("changing effects trend", data.span / 2, 1.5, high=1.8 * data.span),
            columns="covariates",
        )

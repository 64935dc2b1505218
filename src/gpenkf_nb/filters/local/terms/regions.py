"""How places part from one another: a drift whose trend fades, and a steady climb."""

from collections.abc import Iterator

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.survey import Survey
from gpenkf_nb.filters.local.terms.term import Learned, Stage, Term


def terms(data: Survey, learned: Learned) -> Iterator[Term]:
    if not data.span:
        return
    for rung, length, variance in learned.regions("drift", data, 0.01):
        memory = learned(
            "drift memory", data.span, 1.5, data.span / tuning.PASSING, tuning.ENDLESS * data.span
        )
        trend = learned("drift trend", data.span / 30, 1.5, data.tick / 10, data.span)
        trend = 1 / (1 / trend + 1.1 / memory)  # which keeps it shorter than the memory
        yield Term(f"drift {rung}", Stage.WALK, variance, length, memory=memory, trend=trend)
    # Drift alone could follow a steady climb only by claiming a lasting pattern that is not there.
    for rung, length, variance in learned.regions("climb", data, 0.01):
        yield Term(f"climb {rung}", Stage.WALK, variance, length, columns="time")

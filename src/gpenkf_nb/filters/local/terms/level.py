"""The level of the whole map: a random walk whose trend fades, a steady climb, and swings."""

from collections.abc import Iterator

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.survey import Survey
from gpenkf_nb.filters.local.terms.term import Learned, Stage, Term


def terms(data: Survey, learned: Learned) -> Iterator[Term]:
    if not data.span:
        return
    memory = tuning.ENDLESS * data.span
    variance = learned("level variance", 0.1, 1.5 * tuning.VAGUE) * tuning.ENDLESS
    longest = max(tuning.LONGEST_TREND * data.span, data.tick)
    trend = learned("level trend", longest, 1.5, data.tick / 10, longest)
    yield Term("level", Stage.WALK, variance, memory=memory, trend=trend)
    # As large as the walk over the span. Learned apart, it would take a long boom for a law.
    yield Term("climb", Stage.WALK, 2 * variance / tuning.ENDLESS, columns="time")
    memory = learned("passing level memory", data.span / 30, 1.5, data.step, data.span)
    yield Term("passing level", Stage.WALK, learned("passing level variance", 0.01), memory=memory)

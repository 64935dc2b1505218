"""Patterns of any width that soon pass: a smooth one, and a rough one."""

from collections.abc import Iterator

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.survey import Survey
from gpenkf_nb.filters.local.terms.term import Learned, Stage, Term


def terms(data: Survey, learned: Learned) -> Iterator[Term]:
    if not data.span:
        return
    longest = max(data.span / tuning.PASSING, 3 * data.step)
    for name, rough in (("smooth weather", False), ("rough weather", True)):
        yield Term(
            name,
            Stage.NEIGHBOURS,
            learned(f"{name} variance", 0.1),
            learned(
                f"{name} length",
                data.side / 4,
                1.5,
                data.spacing / 2,
                max(data.side, data.spacing) / 2,
            ),
            rough,
            learned(f"{name} memory", 2 * data.step, 1.5, data.tick / 10, longest),
            likeness=learned.likeness(name, data),
        )

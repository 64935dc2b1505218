"""Cycles, such as a day or a year: one that all places share, and what each region adds."""

import math
from collections.abc import Iterator

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.survey import Survey
from gpenkf_nb.filters.local.terms.term import Learned, Stage, Term


def terms(data: Survey, learned: Learned) -> Iterator[Term]:
    for period in data.periods:
        named = (name for own, name in tuning.CALENDAR.items() if math.isclose(own, period))
        name = next(named, f"cycle of {period:.6g}")
        variance = learned(f"{name} variance", 0.03, 1.5 * tuning.VAGUE)
        yield Term(name, Stage.WALK, variance, columns=period)
        for rung, length, variance in learned.regions(f"local {name}", data, 0.003):
            yield Term(f"local {name} {rung}", Stage.WALK, variance, length, columns=period)

"""Offsets that the rows of one site, or of one id, share: one that lasts, and one that passes."""

from collections.abc import Iterator

from gpenkf_nb.filters.local.survey import Survey
from gpenkf_nb.filters.local.terms.term import Learned, Stage, Term


def terms(data: Survey, learned: Learned) -> Iterator[Term]:
    given = data.settings.site_variance
    for key, repeated in enumerate(data.repeated):
        name = f"id {key}" if key else "site"
        fixed = not key and given is not None
        if not (given if fixed else repeated):
            continue
        variance = given / data.unit**2 if given and fixed else learned(f"{name} variance", 0.05)
        if data.busy and not key:
            yield Term(name, Stage.ENSEMBLE, variance, key=key)
        else:
            memory = learned(f"{name} memory", 3 * data.span) if data.span else None
            likeness = None if fixed else learned.likeness(name, data)
            yield Term(name, Stage.NEIGHBOURS, variance, memory=memory, likeness=likeness, key=key)
        if data.span and repeated:
            name = f"passing {name}"
            yield Term(
                name,
                Stage.NEIGHBOURS,
                learned(f"{name} variance", 0.02),
                memory=learned(f"{name} memory", 5 * data.step, 1.5, data.step, data.span),
                likeness=learned.likeness(name, data),
                key=key,
            )

"""Detail too fine for the grids, shared by rows that are near and alike. It may slowly change."""

from collections.abc import Iterator

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.survey import Survey
from gpenkf_nb.filters.local.terms.term import Learned, Stage, Term


def terms(data: Survey, learned: Learned) -> Iterator[Term]:
    if data.settings.scale_variances:  # they are then the whole surface
        return
    widest = max(data.finest, tuning.SPACINGS_PER_LENGTH * data.spacing)
    yield Term(
        "detail",
        Stage.NEIGHBOURS,
        learned("detail variance", 0.03),
        learned("detail length", widest / 2, 1.0, low=data.spacing / 2, high=widest),
        rough=True,
        memory=learned("detail memory", data.span) if data.span else None,
        likeness=learned.likeness("detail", data),
    )

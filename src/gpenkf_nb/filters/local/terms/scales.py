"""The lasting surface: Gaussian processes whose lengthscales form a ladder."""

from collections.abc import Iterator

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.survey import Survey, rungs
from gpenkf_nb.filters.local.terms.term import Learned, Stage, Term


def terms(data: Survey, learned: Learned) -> Iterator[Term]:
    given = data.settings
    lengths = given.lengthscales
    if lengths is None:
        # The ladder may rise by a rung, but falling costs memory.
        shift = 1.0 if given.finest else learned("scale length", 1.0, 0.7, low=0.8, high=4)
        ratio = tuning.LADDER_RATIO if given.finest else tuning.CHOSEN_RATIO
        lengths = [shift * each for each in rungs(data.finest, data.side, ratio)]
    if given.scale_variances:
        variances = [each / data.unit**2 for each in given.scale_variances]
    else:
        # Each is a multiple of the last, so a scale of which little is seen follows its neighbours.
        variances = [learned("scale 1 variance", 0.5 / len(lengths), 2 * tuning.VAGUE)]
        for rung in range(2, len(lengths) + 1):
            variances.append(variances[-1] * learned(f"scale {rung} ratio", 1.0, 2.5))
        for rung in range(len(lengths) - 2, -1, -1):
            variances[rung] = variances[rung] + tuning.GRID_ERROR * variances[rung + 1]
    for rung, (variance, length) in enumerate(zip(variances, lengths, strict=True), 1):
        yield Term(f"scale {rung}", Stage.ENSEMBLE, variance, length)

"""What a book of homes would fetch in all.

Each sale's own scatter averages out. Errors in the market's level, or a neighbourhood's, do not.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpenkf_nb.cubes.reading import Z95
from gpenkf_nb.housing.past import with_past
from gpenkf_nb.housing.quotes import Question

_DRAWS = 1000  # the width of the range is then known to 2%
_MOST_HOMES = 4000  # from which the covariance between pairs of homes is estimated


def total(priced: pd.DataFrame, questions: Sequence[Question]) -> tuple[float, float, float]:
    """The expected sum of the prices, and the ends of its 95% range."""
    pounds, variance = priced["unrounded"], priced["variance"].astype(float)
    apart = (pounds**2 * np.expm1(variance + priced["scatter"].astype(float))).sum()
    # A map does not say how its errors are related, so they are taken to be wholly shared. So are
    # those of different runs.
    deviations = pounds * np.sqrt(variance)
    for question in questions:
        deviations = deviations.drop(question.index)
    shared = [np.sqrt(_between_homes(each, pounds[each.index].to_numpy())) for each in questions]
    between = (sum(shared) + deviations.sum()) ** 2 - (deviations**2).sum()
    expected = pounds.sum()
    spread = np.sqrt(np.log1p((apart + between) / expected**2))  # of a lognormal with those moments
    low, high = expected * np.exp(np.array([-Z95, Z95]) * spread - spread**2 / 2)
    return expected, low, high


def _between_homes(question: Question, pounds: np.ndarray) -> float:
    """The sum of the covariances of all pairs of different homes, in pounds squared."""
    rng, count = np.random.default_rng(0), len(pounds)
    if count < 2:
        return 0.0
    # In an order of their own, so that sorting the book changes nothing.
    order = np.lexsort((*question.rows.keys.T, *question.rows.points.T, pounds))
    chosen = order[np.linspace(0, count - 1, min(count, _MOST_HOMES)).astype(int)]
    some, posterior, coding = question.take(chosen), question.run.posterior, question.run.coding
    covariates = coding.to_ask(with_past(posterior, coding, some.rows, some.time))
    draws = posterior.draw(some.rows.points, covariates, some.time, some.rows.ids, _DRAWS, rng)
    draws *= pounds[chosen, None]
    between = draws.sum(axis=0).var() - draws.var(axis=1).sum()
    return max(between, 0.0) * count * (count - 1) / (len(chosen) * (len(chosen) - 1))

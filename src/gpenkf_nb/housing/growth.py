"""How prices moved from place to place, in hindsight.

Two cubes differ by what prices did between them, and also by what the filter learned of places
that it did not yet know. In a town the second can be the greater, so maps of change ask the model.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gpenkf_nb.cubes.grids import Cells
from gpenkf_nb.cubes.reading import EPOCH
from gpenkf_nb.housing.finished import FinishedRun
from gpenkf_nb.housing.homes import TYPE_NAMES

# In hindsight places part slowly. The pattern is taken on this many dates and interpolated, and
# only the level, as the mean of this many cells, on every date.
_MOST_KNOTS, _PROBES = 16, 32
# Metres. A place that falls exactly on a postcode would get that postcode's own offset.
_OFF_ANY_POSTCODE = 0.25


@dataclass(frozen=True)
class Growth:
    """Of the log price since the first cube's date. Dates are positions among the cubes."""

    cells: Cells
    knots: list[int]
    patterns: np.ndarray  # (knot, y, x): the reference home's, less the level
    level: np.ndarray  # by date
    by_type: dict[str, np.ndarray]  # by date: what each of the other types adds

    @classmethod
    def of(cls, run: FinishedRun) -> Self | None:
        """None if the run has no dates, or no model that can look back."""
        if not (run.knows_homes and run.period and run.checkpoint):
            return None
        from gpenkf_nb.filters.loading import load_posterior

        model, coding, cells = load_posterior(run.checkpoint), run.coding, run.cube.coarse
        times = run.time_of([(last - EPOCH).days for _, last in run.cube.periods])

        def since_first(places: np.ndarray, when: np.ndarray, letter: str) -> np.ndarray:
            """(time, place)."""
            points = np.tile(places + _OFF_ANY_POSTCODE, (len(when), 1))
            covariates = np.tile(np.equal(coding.names, TYPE_NAMES[letter]), (len(points), 1))
            means = model.moments(points, covariates, when.repeat(len(places)))[0]
            means = means.reshape(len(when), -1)
            return means - means[0]

        everywhere = np.column_stack([each.ravel() for each in np.meshgrid(*cells)])
        among_sales = everywhere[run.informed(*everywhere.T)]
        probes = among_sales if len(among_sales) else everywhere
        probes = probes[_spaced(len(probes), _PROBES)]
        reference, *others = coding.types
        level = since_first(probes, times, reference).mean(axis=1)
        knots = _spaced(len(times), _MOST_KNOTS)
        patterns = since_first(everywhere, times[knots], reference) - level[knots, np.newaxis]
        # An effect drifts alike everywhere, so one place tells of it.
        usual = since_first(probes[:1], times, reference)
        by_type = {each: (since_first(probes[:1], times, each) - usual)[:, 0] for each in others}
        return cls(cells, knots, patterns.reshape(len(knots), len(cells.y), -1), level, by_type)

    def until(self, position: int) -> np.ndarray:
        """The reference home's, as a (y, x) map."""
        shares = [np.interp(position, self.knots, own) for own in np.eye(len(self.knots))]
        return self.level[position] + np.tensordot(shares, self.patterns, 1)


def _spaced(count: int, most: int) -> list[int]:
    """Evenly among `count` positions, with both ends."""
    return np.rint(np.linspace(0, count - 1, min(count, most))).astype(int).tolist()

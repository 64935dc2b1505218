"""Estimates through time, at the cells of a map or at numbered places."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gpenkf_nb.cubes.grids import Cells

_LEAST_VARIANCE = 1e-20


@dataclass(frozen=True)
class Field:
    """A level at every date, and a pattern about it at some, between which it is interpolated.

    Dates are positions among a scene's steps. Fields add up, and their three channels are the mean,
    the logarithm of its variance, and that of the further variance of one observation.

    Further channels may give the two ends of one observation's range, less the mean or for a `log`
    variable over the value, and then its chance of passing the variable's limit.
    """

    numbers: np.ndarray  # (N,), rising: of the places that it holds, or of its cells, row by row
    knots: list[int]  # the dates of the patterns
    patterns: np.ndarray  # (3, knots, N)
    level: np.ndarray  # (dates,), of the mean
    cells: Cells | None = None

    @classmethod
    def through(
        cls,
        numbers: np.ndarray,
        knots: list[int],
        values: Any,
        level: np.ndarray,
        cells: Cells | None = None,
    ) -> Self:
        """The field that has these (3, N) `values` at each of the knots."""
        patterns = np.stack(values, axis=1, dtype=float)
        patterns[0] -= level[knots, np.newaxis]
        return cls(numbers, knots, patterns, level, cells)

    @property
    def points(self) -> np.ndarray:
        """(N, 2): the centres of a map's cells."""
        assert self.cells
        return centres(self.cells, self.numbers)

    def on(self, date: int) -> np.ndarray:
        """(3, N)."""
        before, share = divmod(float(np.interp(date, self.knots, range(len(self.knots)))), 1)
        early, late = (self.patterns[:, int(before) + step] for step in (0, share > 0))
        values = early + share * (late - early)
        values[0] += self.level[date]
        return values

    def at(self, date: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(3, ...): a map's channels at points that broadcast together."""
        assert self.cells
        maps = np.zeros((len(self.patterns), len(self.cells.y), len(self.cells.x)))
        maps.reshape(len(maps), -1)[:, self.numbers] = self.on(date)
        return np.array([self.cells.interpolate(each, x, y) for each in maps])

    def thinned(self, share: float) -> Self:
        """With about this share of its knots, among them the first and the last."""
        kept = spaced(len(self.knots), max(int(share * len(self.knots)), 2))
        return replace(self, knots=[self.knots[i] for i in kept], patterns=self.patterns[:, kept])


def centres(cells: Cells, numbers: np.ndarray) -> np.ndarray:
    rows, columns = np.divmod(numbers, len(cells.x))
    return np.column_stack([cells.x[columns], cells.y[rows]])


def channels(mean: np.ndarray, variance: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    return np.array([mean, *np.log(np.maximum([variance, scatter], _LEAST_VARIANCE))])


def total(fields: Sequence[Field], date: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.sum([field.at(date, x, y) for field in fields], axis=0)


def spaced(count: int, most: int) -> list[int]:
    """Evenly among `count` positions, with both ends."""
    return np.rint(np.linspace(0, count - 1, min(count, most))).astype(int).tolist()

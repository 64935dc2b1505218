"""What every term of the model is, and how it declares what it wants learned."""

import math
from collections.abc import Iterator, Mapping
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.survey import Survey

Number = Any  # a float, or while learning an array of nearby values
_FARTHEST = 1e7  # from its first guess, which keeps a parameter's arithmetic finite


class Stage(Enum):
    """The part of the filter that holds a term."""

    NEIGHBOURS = "neighbours"  # near or brief: a few dozen rows say all that can be said of it
    ENSEMBLE = "ensemble"  # wide and lasting
    WALK = "walk"  # wide, and moving or multiplied by a column


class Term(NamedTuple):
    """variance · space(distance) · time(lag) · exp(−likeness·unlikeness) · [same key] · columns.

    `space` is exp(−d²/length²), or exp(−d/length) if `rough`. `time` is exp(−lag/memory), smoothed
    by a `trend` that lasts for that long. `key` 0 is the site, and the next are the ids. `columns`
    multiply the term: "covariates", "time", or the harmonics of a period.
    """

    name: str
    stage: Stage
    variance: Number
    length: Number = None
    rough: bool = False
    memory: Number = None
    trend: Number = None
    likeness: Number = None
    key: int | None = None
    columns: str | float | None = None


class Belief(NamedTuple):
    """The prior on a parameter's logarithm."""

    mean: float
    sd: float
    low: float
    high: float


class Learned:
    """Called with a name and a first guess, it gives that parameter's present value."""

    def __init__(self, logs: Mapping[str, Number]) -> None:
        self._logs = logs
        self.beliefs: dict[str, Belief] = {}

    def __call__(
        self,
        name: str,
        guess: float,
        sd: float = tuning.VAGUE,
        low: float = 0.0,
        high: float = math.inf,
    ) -> Number:
        low, high = max(low, guess / _FARTHEST), min(high, guess * _FARTHEST)
        guess = min(max(guess, low), high)
        self.beliefs[name] = Belief(math.log(guess), sd, math.log(min(low, high)), math.log(high))
        return np.exp(self._logs[name]) if name in self._logs else guess

    def likeness(self, name: str, data: Survey) -> Number:
        return self(f"{name} likeness", 0.3, high=1e3) if data.n_covariates else None

    def regions(
        self, name: str, data: Survey, guess: float
    ) -> Iterator[tuple[int, Number, Number]]:
        """Numbered widths, as many as the rows can fill, with variances that follow a power law."""
        for rung, across in enumerate(tuning.REGIONS_ACROSS):
            length = data.side / across
            if math.prod(side / length + 1 for side in data.settings.extent) > data.n_rows / 2:
                return
            slope = self(f"{name} slope", 0.5, 1.0, low=0.15, high=30) if rung else 1.0
            shift = self("regions length", 1.0, 0.5, low=0.55, high=2)
            yield rung + 1, shift * length, self(f"{name} variance", guess) * slope**rung

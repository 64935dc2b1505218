"""All that moves with time, apart from offsets: the level, the effects, and regions.

It is learned from the lasting surface's errors, and the surface from the values less the drift.
"""

import numpy as np

from gpenkf_nb.filters.local import tuning
from gpenkf_nb.filters.local.batch import Places
from gpenkf_nb.filters.local.hyperparameters import Centring
from gpenkf_nb.filters.local.level import Level
from gpenkf_nb.filters.local.pyramid import Pyramid
from gpenkf_nb.filters.local.regions import Regions


class Drift:
    def __init__(self, pyramid: Pyramid, centring: Centring, local: float, span: float) -> None:
        self.centring = centring
        self.level = Level(min(len(centring.unit), tuning.MOST_VARYING), local, span)
        self.regions = Regions(pyramid, local, span)

    def design(self, covariates: np.ndarray) -> np.ndarray:
        design = self.centring.standard(covariates, ones=1)
        return np.ascontiguousarray(design[:, : 1 + tuning.MOST_VARYING])

    def read(self, places: Places) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance: with hindsight in the past, and a forecast in the future."""
        level = self.level.read(places.times, self.design(places.covariates))
        regions = self.regions.read(places.points, places.times)
        return level[0] + regions[0], level[1] + regions[1]

    def look_back_to(self, time: float) -> None:
        """Smooth as far back as `time`. Reading from then on changes nothing here."""
        times = np.array([time])
        self.level.states(times)
        self.regions.read(np.zeros((1, 2)), times)

    def update(self, places: Places, errors: np.ndarray, precision: np.ndarray) -> None:
        """Take in the surface's `errors` on new rows."""
        design, where = self.design(places.covariates), (places.points, places.times)
        regional = self.regions.read(*where)[0] if len(self.regions.bins) else 0.0
        self.level.record(places.times, design, errors - regional, precision)
        self.regions.record(*where, errors - self.level.read(places.times, design)[0], precision)

    def fit(self, places: Places, errors: np.ndarray, precision: np.ndarray) -> None:
        """Take in a whole history, and learn the rates from it."""
        level, design = self.level, self.design(places.covariates)
        level.record(places.times, design, errors, precision)
        level.learn(level.local, level.span)
        left = errors - level.read(places.times, design)[0]
        self.regions.record(places.points, places.times, left, precision)
        self.regions.learn(level.span)
        level.times, level.sums = level.times[:0], level.sums[:0]
        regional = self.regions.read(places.points, places.times)[0]
        level.record(places.times, design, errors - regional, precision)

    def learn(self, local: float, span: float) -> None:
        self.level.learn(local, span)
        self.regions.learn(span)

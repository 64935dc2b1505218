"""A cube's prices through time, for each type of home, in the form that map.html holds them."""

from typing import Any

import numpy as np
from scipy import ndimage

from gpenkf_nb.cubes.grids import Cells
from gpenkf_nb.cubes.reading import Cube, Step
from gpenkf_nb.housing import homes
from gpenkf_nb.housing.coding import Coding
from gpenkf_nb.housing.estimates import mapped_home, priced_types, type_shift
from gpenkf_nb.housing.growth import Growth
from gpenkf_nb.plots.packing import Field, pack_integers
from gpenkf_nb.plots.scene import Scene

# Of logarithms. A price adds two fields, so it is kept to within 0.2%; a standard deviation to 1%.
_PRICE_QUANTUM, _SD_QUANTUM, _VARIANCE_QUANTUM = 0.002, 0.02, 0.04
# A year's growth may differ between places by well under 1%.
_GROWTH_QUANTUM = 0.0002
# A browser unpacks this many cells, over all fields and dates, in well under a second.
_MOST_VALUES = 16_000_000
_LEAST_VARIANCE = 1e-12
_NEIGHBOURS = np.ones((3, 3), bool)


class Series:
    """Reads each iteration once. `stored` holds the positions whose patterns are kept."""

    def __init__(self, cube: Cube, scene: Scene) -> None:
        self._scene, self._count = scene, len(cube.iterations)
        weights = scene.weights
        kept = ndimage.binary_dilation(scene.priced | (weights > 0), _NEIGHBOURS)
        self._mean = Field(scene.cells, kept, weights, _PRICE_QUANTUM)
        self._log_sd = Field(scene.cells, kept, weights, _SD_QUANTUM)
        coarse = _coarsened(scene.cells, cube.coarse, kept, weights)
        self._log_scatter = Field(*coarse, _VARIANCE_QUANTUM)
        last = cube.step(-1, maps=False)
        letters: list[str | None] = [*priced_types(cube, last)]
        self._types = [
            _Type(cube, last, letter, Field(*coarse, _PRICE_QUANTUM))
            for letter in letters or [None]
        ]
        self._hindsight = scene.growth and _pack_growth(
            scene.growth, Field(*coarse, _GROWTH_QUANTUM)
        )
        values = 2 * len(self._mean) + (1 + len(self._types)) * len(self._log_scatter)
        self.stored = self._spread(list(range(self._count)), _MOST_VALUES // values)
        self._priced_from = np.full(scene.priced.shape, self._count)
        self._sale_quantiles: list[list[float]] = []
        for position in range(self._count):
            self._add(cube, position)

    def thin(self, share: float) -> bool:
        """Keep at most this share of the patterns. False if none can be spared."""
        before = self.stored
        self.stored = self._spread(before, min(int(share * len(before)), len(before) - 1))
        return self.stored != before

    def pack(self) -> dict[str, Any]:
        return {
            "pricedFrom": pack_integers(self._priced_from),
            "mean": self._mean.pack(self.stored),
            "logSd": self._log_sd.pack(self.stored),
            "logScatter": self._log_scatter.pack(self.stored),
            "saleQuantiles": self._sale_quantiles,
            "types": [each.pack(self.stored) for each in self._types],
            "hindsight": self._hindsight,
        }

    def _spread(self, positions: list[int], count: int) -> list[int]:
        """Evenly spaced, with both ends and the baseline: those are on view at first."""
        picks = np.linspace(0, len(positions) - 1, min(max(count, 2), len(positions)))
        return sorted({self._scene.baseline, *(positions[round(pick)] for pick in picks)})

    def _add(self, cube: Cube, position: int) -> None:
        step, window, stored = cube.step(position), self._scene.window, position in self.stored
        newly = step.mask[window] & self._scene.priced & (self._priced_from == self._count)
        self._priced_from[newly] = position
        self._mean.add(step.mean[window], with_pattern=stored)
        self._log_sd.add(_log(step.variance[window]) / 2, with_pattern=stored)
        scatter = type_shift(cube, step).scatter
        self._log_scatter.add(_log(scatter), with_pattern=stored)
        self._sale_quantiles.append([round(each, 3) for each in step.sale_quantiles])
        for each in self._types:
            each.add(cube, step, scatter, with_pattern=stored)


class _Type:
    """How one type of home differs from the cube's own. No `letter` means all types together."""

    def __init__(self, cube: Cube, last: Step, letter: str | None, shift: Field) -> None:
        self._letter, self._shift = letter, shift
        self._is_reference = letter in (None, cube.types[0])
        key = homes.list_types(letter) if letter else "all"
        noun = homes.NOUNS[letter] if letter else mapped_home(cube, last).split(" (")[0]
        self._words = {"letter": letter, "key": key, "name": key.capitalize(), "noun": noun}
        further = Coding.from_attributes(cube.attributes).further if letter else []
        self._words["facts"] = "".join(each.describe(None, letter or "") for each in further)
        self._by_date: dict[str, list[float]] = {"priced": [], "variance": [], "scatterRatio": []}

    def add(self, cube: Cube, step: Step, scatter: np.ndarray, *, with_pattern: bool) -> None:
        priced = self._is_reference or self._letter in priced_types(cube, step)
        shift = type_shift(cube, step, self._letter if priced else None)
        self._shift.add(shift.mean, with_pattern=with_pattern)
        ratio = shift.scatter.flat[0] / max(scatter.flat[0], _LEAST_VARIANCE)
        for name, value in zip(self._by_date, (priced, shift.variance, ratio), strict=True):
            self._by_date[name].append(float(f"{value:.4g}"))

    def pack(self, stored: list[int]) -> dict[str, Any]:
        return {**self._words, **self._by_date, "shift": self._shift.pack(stored)}


def _pack_growth(growth: Growth, field: Field) -> dict[str, Any]:
    for position in range(len(growth.level)):
        field.add(growth.until(position), with_pattern=position in growth.knots)
    by_type = {letter: added.round(4).tolist() for letter, added in growth.by_type.items()}
    return {**field.pack(growth.knots), "byType": by_type}


def _coarsened(
    cells: Cells, coarse: Cells, kept: np.ndarray, weights: np.ndarray
) -> tuple[Cells, np.ndarray, np.ndarray]:
    """The coarse cells, those that the kept cells interpolate from, and their weights."""
    rows, columns = coarse.locate(cells.x[np.newaxis], cells.y[:, np.newaxis])
    touched, totals = np.zeros((2, len(coarse.y), len(coarse.x)))
    np.add.at(touched, (rows, columns), kept)
    np.add.at(totals, (rows, columns), weights)
    return coarse, ndimage.binary_dilation(touched > 0, _NEIGHBOURS), totals


def _log(variance: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(variance, _LEAST_VARIANCE))

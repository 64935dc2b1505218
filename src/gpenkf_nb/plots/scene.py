"""What the printed maps and the page share: the cells to draw, and all that is round them."""

import bisect
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from gpenkf_nb.cubes.grids import Cells, cell_edges
from gpenkf_nb.cubes.mask import reach
from gpenkf_nb.cubes.reading import Cube, open_cube
from gpenkf_nb.housing.finished import FinishedRun
from gpenkf_nb.housing.growth import Growth
from gpenkf_nb.plots.outlines import Box, read_coast
from gpenkf_nb.plots.places import GAZETTEER_CREDIT, Surroundings
from gpenkf_nb.plots.titles import describe_steps, whereabouts

_MOST_CELLS = 1_200_000
# Names and outlines go this far beyond the prices, in the map's longer side, to fill any screen.
_SURROUNDINGS, _WIDEST_SURROUNDINGS = 0.55, 60_000.0
# An early map is nearly flat, so a change from it would mostly show what was learned since. Without
# hindsight, change is measured from the first map that shows this share of the last's pattern...
_SETTLED = 0.9
# ...or from this far into the run, if that is sooner.
_LATEST_BASELINE = 0.15


@dataclass(frozen=True)
class Scene:
    """Its arrays are (y, x) on `cells`, the part of the cube's cells that `window` cuts out."""

    surface: Path
    cells: Cells
    window: tuple[slice, slice]
    land: np.ndarray
    priced: np.ndarray  # by the last iteration
    postcode_counts: np.ndarray  # of those among the sales, not merely within their reach
    frame: Box  # round the prices
    coast: list[np.ndarray]
    surroundings: Surroundings
    where: str
    credit: str
    dates: list[dict[str, Any]]
    n_sales: int
    growth: Growth | None  # without it, change is the difference between two maps
    settled: int  # the first position from which a change is not mostly the map filling in

    @classmethod
    def read(cls, surface: Path, land: Path, postcodes: Path) -> "Scene":
        growth = Growth.of(FinishedRun(surface.parent))
        with open_cube(surface) as cube:
            informed = cube.mask(-1)
            window = _window(informed & cube.land)
            cells = Cells(cube.cells.x[window[1]], cube.cells.y[window[0]])
            priced, coast = (informed & cube.land)[window], read_coast(land)
            frame = _frame(cells, priced, coast)
            surroundings = Surroundings.read(postcodes, _widened(frame))
            x, y = surroundings.postcodes.x, surroundings.postcodes.y
            near_sales = cube.cells.cover(x, y) & _core(cube, informed)[cube.cells.locate(x, y)]
            counts = _count(cells, x[near_sales], y[near_sales]) * priced
            sales = cube.sales_counts
            return cls(
                surface=surface,
                cells=cells,
                window=window,
                land=cube.land[window],
                priced=priced,
                postcode_counts=counts,
                frame=frame,
                coast=coast,
                surroundings=surroundings,
                where=whereabouts(surroundings, near_sales),
                credit=f"{cube.attribution} {GAZETTEER_CREDIT}",
                dates=describe_steps(cube, sales),
                n_sales=sum(sales),
                growth=growth,
                settled=0 if growth else _first_settled(cube, window, _weights(counts, priced)),
            )

    @property
    def baseline(self) -> int:
        """The position from which change is measured."""
        return min(self.settled, int(_LATEST_BASELINE * len(self.dates)))

    @property
    def weights(self) -> np.ndarray:
        """How much each cell counts towards the whole map."""
        return _weights(self.postcode_counts, self.priced)


def _weights(counts: np.ndarray, priced: np.ndarray) -> np.ndarray:
    return next(each for each in (counts, priced, ~priced) if each.any()).astype(float)


def _span(priced: np.ndarray, across: int, margin: int) -> slice:
    present = np.atleast_1d(priced.any(across))
    where = np.flatnonzero(present) if present.any() else np.arange(len(present))
    return slice(max(int(where[0]) - margin, 0), min(int(where[-1]) + 1 + margin, len(present)))


def _window(priced: np.ndarray) -> tuple[slice, slice]:
    """The priced cells and a rim to interpolate from, thinned if they are too many."""
    rows, columns = (_span(priced, axis, 2) for axis in (1, 0))
    stride = int(np.ceil(np.sqrt(priced[rows, columns].size / _MOST_CELLS)))
    return slice(rows.start, rows.stop, stride), slice(columns.start, columns.stop, stride)


def _frame(cells: Cells, priced: np.ndarray, coast: list[np.ndarray]) -> Box:
    sides = []
    for axis, centres in enumerate(cells):
        span = _span(priced, axis, 0)
        low, high = cell_edges(centres)[[span.start, span.stop]]
        if coast and priced.any():
            # A coarse cell can reach far out to sea.
            ashore = np.concatenate(coast)[:, axis]
            if max(low, ashore.min()) < min(high, ashore.max()):
                low, high = max(low, ashore.min()), min(high, ashore.max())
        sides += [float(low), float(high)]
    return sides[0], sides[1], sides[2], sides[3]


def _widened(frame: Box) -> Box:
    west, east, south, north = frame
    longer = max(east - west, north - south)
    half = longer / 2 + min(_SURROUNDINGS * longer, _WIDEST_SURROUNDINGS)
    x, y = (west + east) / 2, (south + north) / 2
    return x - half, x + half, y - half, y + half


def _count(cells: Cells, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    inside, shape = cells.cover(x, y), (len(cells.y), len(cells.x))
    flat = np.ravel_multi_index(cells.locate(x[inside], y[inside]), shape)
    return np.bincount(flat, minlength=shape[0] * shape[1]).reshape(shape)


def _core(cube: Cube, informed: np.ndarray) -> np.ndarray:
    """The mask without most of its reach beyond the sales, which would take in the next town."""
    if informed.all():
        return informed
    core = ndimage.distance_transform_edt(informed) * cube.cells.side > 0.9 * reach(cube.cells)
    return core if core.any() else informed


def _first_settled(cube: Cube, window: tuple[slice, slice], weights: np.ndarray) -> int:
    last = cube.step(-1).mean[window]
    pattern = weights * (last - np.average(last, weights=weights))

    def shown(position: int) -> float:
        mean = cube.step(position).mean[window]
        return float((pattern * (mean - np.average(mean, weights=weights))).sum())

    enough = _SETTLED * shown(-1)
    earlier = range(len(cube.iterations) - 1)
    return bisect.bisect_left(earlier, True, key=lambda position: shown(position) >= enough)

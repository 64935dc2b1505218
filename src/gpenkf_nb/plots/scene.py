"""What the printed maps and the interactive map share: extent, coast, cities, colours, wording."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from contourpy import LineType, contour_generator
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.ticker import LogLocator, MaxNLocator
from scipy import ndimage

from gpenkf_nb.cubes.grids import Cells, cell_edges, cells_with_land
from gpenkf_nb.cubes.reading import Step

PRICE_COLOURS: Colormap = ListedColormap(colormaps["magma"](np.linspace(1, 0.04, 256)))
UNCERTAINTY_COLOURS: Colormap = colormaps["YlGnBu"]
SEA, COAST, INK, FAINT_INK, WARNING = "#e9f0f4", "#55616b", "#1d2329", "#5b6670", "#b3261e"

_CITIES = {
    "London": (530_000, 180_400),
    "Birmingham": (407_000, 286_900),
    "Manchester": (384_000, 398_100),
    "Leeds": (430_000, 433_800),
    "Newcastle": (424_900, 564_400),
    "Bristol": (358_800, 173_100),
    "Cardiff": (318_300, 176_400),
    "Norwich": (623_000, 308_500),
    "Cambridge": (545_000, 258_400),
    "Nottingham": (457_200, 339_900),
    "Southampton": (442_000, 112_000),
    "Plymouth": (247_700, 54_500),
}
# Their names would otherwise run into a neighbour's, or off the map.
LABELLED_ON_THE_LEFT = {"Cardiff", "Manchester", "Birmingham", "Norwich"}
_COARSEST_PIXEL = 1_000.0
_MOST_PIXELS = 1_200_000
_BORDER = 8_000.0


@dataclass(frozen=True)
class Scene:
    """How the maps on a cube's `cells` are drawn: on `pixels`, of which some are `land`."""

    cells: Cells
    pixels: Cells
    land: np.ndarray
    coast: list[np.ndarray]
    stride: int  # one cell in this many is drawn, each way

    @classmethod
    def of(cls, cells: Cells, land: xr.DataArray) -> "Scene":
        """The cells round the land are the pixels, unless they are too coarse or too many."""
        x, y = (_pixel_centres(cells, land, axis) for axis in "xy")
        stride = int(np.ceil(np.sqrt(len(x) * len(y) / _MOST_PIXELS)))
        pixels = Cells(x[::stride], y[::stride])
        return cls(cells, pixels, cells_with_land(land, *pixels), _coast(land), stride)

    @property
    def cities(self) -> dict[str, tuple[int, int]]:
        return {
            name: place for name, place in _CITIES.items() if self.pixels.cover(*np.array(place))
        }

    def mean(self, step: Step) -> np.ndarray:
        return self._sample(step.mean)

    def sd(self, step: Step) -> np.ndarray:
        return np.sqrt(self._sample(step.variance))

    def colour_limits(self, fields: list[np.ndarray]) -> tuple[float, float]:
        """One range for several maps, which a few extreme cells do not stretch."""
        values = [field[self.land] if self.land.any() else field for field in fields]
        limits = np.array([np.quantile(part, [0.001, 0.9998]) for part in values])
        low, high = float(limits.min()), float(limits.max())
        return low, max(high, low + 0.01)

    def _sample(self, values: np.ndarray) -> np.ndarray:
        return self.cells.interpolate(values, self.pixels.x, self.pixels.y[:, np.newaxis])


def price_ticks(low: float, high: float) -> dict[float, str]:
    """Labels in pounds at round prices between two log prices, by log price."""
    span = high - low
    subs = (1,) if span > 8 else (1, 2, 5) if span > 3.5 else (1, 1.5, 2, 3, 5, 7)
    locator = LogLocator(subs=subs, numticks=99) if span > 1.2 else MaxNLocator(6)
    prices = np.asarray(locator.tick_values(np.exp(low), np.exp(high)))
    prices = prices[(prices >= np.exp(low)) & (prices <= np.exp(high))]
    return {float(np.log(price)): f"£{price:,.0f}" for price in prices}


def uncertainty_ticks(low: float, high: float) -> dict[float, str]:
    """Labels for a standard deviation of log price, which is nearly a share of the price."""
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
    return {float(sd): f"{100 * sd:.3g}%" for sd in ticks if low <= sd <= high}


def _pixel_centres(cells: Cells, land: xr.DataArray, axis: str) -> np.ndarray:
    centres = getattr(cells, axis)
    if cells.side > 1.5 * _COARSEST_PIXEL:
        edges = cell_edges(centres)
        centres = np.arange(edges[0] + _COARSEST_PIXEL / 2, edges[-1], _COARSEST_PIXEL)
    ashore = land[axis].to_numpy()[land.any("y" if axis == "x" else "x").to_numpy()]
    if not len(ashore):
        return centres
    near = centres[(centres > ashore[0] - _BORDER) & (centres < ashore[-1] + _BORDER)]
    return near if len(near) > 1 else centres


def _coast(land: xr.DataArray) -> list[np.ndarray]:
    """Closed rings of (x, y) points. A light blur takes the steps out of the raster's edge."""
    blurred = ndimage.gaussian_filter(land.to_numpy().astype("float32"), 0.8, mode="constant")
    blurred[[0, -1]] = blurred[:, [0, -1]] = 0
    contours = contour_generator(land["x"], land["y"], blurred, line_type=LineType.Separate)
    return [np.asarray(ring) for ring in contours.lines(0.5)]

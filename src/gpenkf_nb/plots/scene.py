"""What the printed maps and the interactive map share: extent, coast, cities, colours, wording."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from contourpy import LineType, contour_generator
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.ticker import LogLocator, MaxNLocator
from scipy import ndimage

from gpenkf_nb.cubes.grids import cell_edges, cell_size, interpolate
from gpenkf_nb.cubes.land import cells_with_land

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
# Their names would otherwise run into a neighbour's.
LABELLED_ON_THE_LEFT = {"Cardiff", "Manchester", "Birmingham"}
_COARSEST_PIXEL = 1_000.0
_MOST_PIXELS = 1_200_000
_BORDER = 8_000.0


@dataclass(frozen=True)
class Scene:
    """The pixels on which a cube is drawn, centred on `x` and `y`; `land` is (y, x)."""

    x: np.ndarray
    y: np.ndarray
    land: np.ndarray
    coast: list[np.ndarray]
    stride: int  # a pixel is this many cells wide

    @classmethod
    def of(cls, cube: xr.Dataset, land: xr.DataArray) -> "Scene":
        """The cube's own cells round its land, unless they are too coarse or too many to draw."""
        x, y = (_pixel_centres(cube, land, axis) for axis in "xy")
        stride = int(np.ceil(np.sqrt(len(x) * len(y) / _MOST_PIXELS)))
        x, y = x[::stride], y[::stride]
        return cls(x, y, cells_with_land(land, x, y), _coast(land), stride)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        across, up = cell_edges(self.x), cell_edges(self.y)
        return across[0], across[-1], up[0], up[-1]

    @property
    def cities(self) -> dict[str, tuple[int, int]]:
        west, east, south, north = self.extent
        return {
            name: (x, y)
            for name, (x, y) in _CITIES.items()
            if west < x < east and south < y < north
        }

    def mean(self, step: xr.Dataset) -> np.ndarray:
        return self._sample(step["log_price_mean"])

    def sd(self, step: xr.Dataset) -> np.ndarray:
        return np.sqrt(self._sample(step["log_price_variance"]))

    def colour_limits(self, fields: list[np.ndarray]) -> tuple[float, float]:
        """One range for several maps, which a few extreme cells do not stretch."""
        values = [field[self.land] if self.land.any() else field for field in fields]
        limits = np.array([np.quantile(part, [0.002, 0.9995]) for part in values])
        low, high = float(limits.min()), float(limits.max())
        return low, max(high, low + 0.01)

    def _sample(self, field: xr.DataArray) -> np.ndarray:
        return interpolate(field, self.x[np.newaxis, :], self.y[:, np.newaxis])


def price_ticks(low: float, high: float) -> dict[float, str]:
    """Labels in pounds at round prices between two log prices, by log price."""
    subs = (1, 2, 5) if high - low > 3.5 else (1, 1.5, 2, 3, 5, 7)
    locator = LogLocator(subs=subs, numticks=99) if high - low > 1.2 else MaxNLocator(6)
    prices = np.asarray(locator.tick_values(np.exp(low), np.exp(high)))
    prices = prices[(prices >= np.exp(low)) & (prices <= np.exp(high))]
    return {float(np.log(price)): f"£{price:,.0f}" for price in prices}


def uncertainty_ticks(low: float, high: float) -> dict[float, str]:
    """Labels for a standard deviation of log price, which is nearly a share of the price."""
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
    return {float(sd): f"{100 * sd:.3g}%" for sd in ticks if low <= sd <= high}


def _pixel_centres(cube: xr.Dataset, land: xr.DataArray, axis: str) -> np.ndarray:
    centres = cube[axis].to_numpy()
    if cell_size(cube) > 1.5 * _COARSEST_PIXEL:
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

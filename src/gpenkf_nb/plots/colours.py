"""The colours of the maps, and the classes of value that get them.

Each ramp darkens steadily, so its order survives any colour blindness and a grey print.
page/layers.js makes the same classes in the browser.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

SEA, LAND, BUILT_UP, COAST = "#dbe7ef", "#f4f3f0", "#e4e2dd", "#7d8b96"
INK, FAINT_INK, WARNING = "#1d2329", "#56616b", "#b3261e"


def _ramp(name: str, light: float, dark: float, count: int) -> list[str]:
    return [to_hex(colour) for colour in colormaps[name](np.linspace(light, dark, count))]


VALUE = _ramp("YlGnBu", 0.08, 0.88, 9)
UNCERTAINTY = _ramp("RdPu", 0.1, 0.85, 7)
RISE, FALL = _ramp("Oranges", 0.12, 0.92, 11), _ramp("Purples", 0.25, 0.92, 11)
# The colours span these quantiles of a map, so that a few extreme cells do not stretch them.
QUANTILES = (0.01, 0.995)
# A map that varies by less than this logarithm is nearly flat, and should look it.
LEAST_SPAN = 0.12


class Classes(NamedTuple):
    edges: list[float]
    fills: list[str]  # one more than the edges


CHANCE = Classes([0.05, 0.1, 0.25, 0.5, 0.75, 0.9], _ramp("OrRd", 0.04, 0.95, 7))


def ratio_classes(ramp: Sequence[str], low: float, high: float) -> Classes:
    """Classes of logarithms, of nearly equal ratio, whose edges are round numbers."""
    step = max(high - low, LEAST_SPAN) / len(ramp)
    edges = []
    for edge in np.exp((low + high) / 2 + step * (np.arange(1, len(ramp)) - len(ramp) / 2)):
        # Rounding by less than this keeps neighbouring edges apart.
        slack = 0.7 * min(step, 1) * edge
        power = 10 ** np.floor(np.log10(slack))
        unit = power * next((each for each in (5, 2) if each * power <= slack), 1)
        edges.append(float(np.log(np.floor(edge / unit + 0.5) * unit)))
    return Classes(edges, list(ramp))


def even_classes(ramp: Sequence[str], low: float, high: float) -> Classes:
    """Classes of equal width, whose edges are round numbers."""
    step, multiples = _round_edges(low, high, len(ramp) - 1)
    shades = np.linspace(0, len(ramp) - 1, len(multiples) + 1) + 0.5
    return Classes((multiples * step).tolist(), [ramp[int(shade)] for shade in shades])


def change_classes(low: float, high: float, *, log: bool) -> Classes:
    """Classes of equal width or percentage, with a hue for rises and another for falls."""
    least, most = np.expm1([low, high]) if log else (low, high)
    step, multiples = _round_edges(least, most, 8, 0.01 * log)
    falls = int((multiples <= 0).sum() + (multiples[-1] < 0))
    rises = len(multiples) + 1 - falls
    spacing = (len(RISE) - 1) / max(falls - 1, rises - 1, 3)
    shades = [int(i * spacing + 0.5) for i in range(max(falls, rises))]
    fills = [FALL[i] for i in shades[:falls]][::-1] + [RISE[i] for i in shades[:rises]]
    return Classes((np.log1p(multiples * step) if log else multiples * step).tolist(), fills)


def _round_edges(
    low: float, high: float, most: int, finest: float = 0.0
) -> tuple[float, np.ndarray]:
    """A round step, and from one to `most` of its multiples that lie between two numbers."""
    rough = max((high - low) / most, finest, 1e-4 * abs(high)) or 1.0
    power = 10 ** np.floor(np.log10(rough))
    step = power * next((each for each in (1, 2, 2.5, 5) if each * power >= rough), 10)
    first = int(np.floor(low / step)) + 1
    return step, first + np.arange(np.clip(int(np.ceil(high / step)) - first, 1, most))

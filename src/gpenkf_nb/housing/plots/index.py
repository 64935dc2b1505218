"""A run's index: every area against the others, and the busiest with their ranges."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from gpenkf_nb.housing.index import Index
from gpenkf_nb.plots.figures import save_figure, titled_figure

_COLOURS = ("#b5367a", "#2c7fb8", "#e08214", "#1b9e77", "#6a51a3", "#8c6d31")
_OTHERS = "#c5cad0"


def draw_index(index: Index, out_png: Path) -> None:
    busiest = np.lexsort((-index.sales.sum(axis=1), index.sliver))[: len(_COLOURS)]
    n_columns, n_rows = min(len(busiest), 3), -(-len(busiest) // 3)
    kind = "SIMULATED house prices" if index.simulated else "House prices"
    where = "" if index.level == "all" else f" by {index.level.replace('-', ' ')}"
    figure = titled_figure(f"{kind}{where}, in hindsight", 10, 4.6 + 2 * n_rows)
    grid = figure.add_gridspec(1 + n_rows, n_columns, height_ratios=[2.1, *[1] * n_rows])
    _draw_growth(figure.add_subplot(grid[0, :]), index, busiest)
    for place, (area, colour) in enumerate(zip(busiest, _COLOURS, strict=False)):
        _draw_price(figure.add_subplot(grid[1 + place // 3, place % 3]), index, area, colour)
    figure.supxlabel(textwrap.fill(index.attribution, 190), fontsize=6, color="#5b636b")
    save_figure(figure, out_png)


def _draw_growth(axes: Axes, index: Index, busiest: np.ndarray) -> None:
    if len(others := np.setdiff1d(np.arange(len(index.codes)), busiest)):
        lines = np.stack(np.broadcast_arrays(date2num(index.dates), index.index[others]), axis=-1)
        label = f"{len(others):,} more"
        axes.add_collection(
            LineCollection(list(lines), colors=_OTHERS, linewidths=0.6, label=label)
        )
    for area, colour in zip(busiest, _COLOURS, strict=False):
        label = _name(index, area)
        axes.plot(index.dates, index.index[area], color=colour, label=label, marker=_marker(index))
    _shade_provisional(axes, index)
    axes.set_title(f"Index, 100 in {index.base_name}", loc="left", fontsize=10)
    axes.legend(frameon=False, fontsize=8, ncols=2)
    _tidy(axes, "{x:g}", n_dates=9)


def _draw_price(axes: Axes, index: Index, area: int, colour: str) -> None:
    low, high = index.price_range
    axes.fill_between(index.dates, low[area], high[area], color=colour, alpha=0.25, linewidth=0)
    axes.plot(index.dates, index.price[area], color=colour, linewidth=1, marker=_marker(index))
    title = f"{_name(index, area)}\nPrice and 95% range; {index.sales[area].sum():,} sales"
    _shade_provisional(axes, index)
    axes.set_title(title, loc="left", fontsize=8)
    _tidy(axes, "£{x:,.0f}", n_dates=6)


def _shade_provisional(axes: Axes, index: Index) -> None:
    first, last = date2num(index.dates[index.provisional][[0, -1]])
    axes.axvspan(first, last, color="#f3ead3", linewidth=0, zorder=0, label="provisional")


def _name(index: Index, area: int) -> str:
    return _shown(index.names[area]) + " (a sliver)" * bool(index.sliver[area])


def _tidy(axes: Axes, number_format: str, n_dates: int) -> None:
    """Over a wide range the scale is logarithmic, so that equal growth has equal slope."""
    if axes.dataLim.y1 > 3 * axes.dataLim.y0:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axes.yaxis.set_minor_locator(NullLocator())
    else:
        axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 2.5, 5, 10]))
    axes.yaxis.set_major_formatter(number_format)
    dates = AutoDateLocator(minticks=2, maxticks=n_dates)
    axes.xaxis.set_major_locator(dates)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(dates))
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#eceef0")
    axes.set_axisbelow(True)


def _marker(index: Index) -> str:
    return "o" if len(index.dates) == 1 else ""


def _shown(name: str) -> str:
    """Matplotlib reads dollars as mathematics, and hides a label that starts with `_`."""
    shortened = name if len(name) <= 40 else f"{name[:39]}…"
    return shortened.replace("$", r"\$").lstrip("_")

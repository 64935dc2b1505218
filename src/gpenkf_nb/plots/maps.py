"""Printed maps of a run: the price and its uncertainty, first and last, and the change between."""

import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.text import Text

from gpenkf_nb.cubes.reading import Z95, Cube, open_cube
from gpenkf_nb.housing.estimates import mapped_home
from gpenkf_nb.plots import colours
from gpenkf_nb.plots.backdrop import Backdrop
from gpenkf_nb.plots.colours import Classes
from gpenkf_nb.plots.scene import Scene
from gpenkf_nb.plots.titles import FILLING_IN, with_article

# In inches: the figure's width and margin, and the room above and below the map.
_WIDTH, _MARGIN, _HEADER, _FOOTER = 7.5, 0.3, 1.5, 0.62
_KEY_WIDTH = 5.4


class Picture(NamedTuple):
    name: str
    title: str
    explanation: str
    values: np.ndarray  # logarithms, on the cube's cells
    mask: np.ndarray
    classes: Callable[[float, float], Classes]
    label: Callable[[float], str]


def draw_maps(scene: Scene, out_dir: Path) -> None:
    """Write mean_first.png, mean_last.png, sd_first.png, sd_last.png and change.png."""
    with open_cube(scene.surface) as cube:
        pictures, simulated = list(_pictures(cube, scene)), cube.simulated
    west, east, south, north = scene.frame
    width = _WIDTH - 2 * _MARGIN
    height = float(np.clip(width * (north - south) / (east - west), 4.0, 7.8))
    size = (_WIDTH, height + _HEADER + _FOOTER)
    backdrop = Backdrop(scene, size, (_MARGIN, _FOOTER, width, height))
    _write_credit(backdrop.figure, scene.credit, simulated=simulated)
    backdrop.freeze()
    for picture in pictures:
        # Each has its own colours: decades of inflation may lie between two of them.
        values, priced = picture.values[scene.window], picture.mask[scene.window] & scene.land
        classes = picture.classes(*_limits(values, priced, scene.postcode_counts))
        figure = Figure(figsize=size)
        _write_heading(figure, picture)
        _draw_key(figure, classes if priced.any() else Classes([], []), picture.label)
        fills = np.rint(255 * to_rgba_array(classes.fills)).astype("uint8")
        surface = fills[np.digitize(backdrop.resample(values), classes.edges)]
        # Interpolating the mask rounds off the corners of its cells, as the page does.
        surface[backdrop.resample(priced) < 0.5] = 0
        backdrop.save(surface, figure, Path(out_dir) / f"{picture.name}.png")


def _pictures(cube: Cube, scene: Scene) -> Iterator[Picture]:
    where = f" {scene.where}".rstrip()
    for which, position in [("first", 0), ("last", -1)]:
        step, when = cube.step(position), scene.dates[position]["label"]
        home = with_article(mapped_home(cube, step))
        yield Picture(
            f"mean_{which}",
            f"House prices{where}, {when}",
            f"Typical price of {home}",
            step.mean,
            step.mask,
            lambda low, high: colours.ratio_classes(colours.PRICE, low, high),
            lambda edge: _pounds(np.exp(edge)),
        )
        yield Picture(
            f"sd_{which}",
            f"Uncertainty{where}, {when}",
            f"The 95% range of the typical price of {home}",
            np.log(np.sinh(Z95 * np.sqrt(step.variance)).clip(1e-6)),
            step.mask,
            lambda low, high: colours.ratio_classes(colours.UNCERTAINTY, low, high),
            lambda edge: f"±{_figures(100 * np.exp(edge))}%",
        )
    early, since = cube.step(scene.baseline), scene.dates[scene.baseline]["label"]
    title, explanation = f"Price change{where}, {since} to {when}", f"Typical price of {home}"
    change, mask = step.mean - early.mean, early.mask
    if growth := scene.growth:
        x, y = cube.cells.x[np.newaxis], cube.cells.y[:, np.newaxis]
        change, mask = growth.cells.interpolate(growth.until(len(scene.dates) - 1), x, y), step.mask
        explanation += ", in hindsight"
    elif scene.baseline < scene.settled:
        explanation += f".\n{FILLING_IN}"
    if not cube.by_period:
        title = f"How the estimate moved{where}"
        explanation = f"The map {when} against that {since}. These are not two dates"
    yield Picture(
        "change", title, explanation, change, mask, colours.change_classes, _signed_percent
    )


def _limits(values: np.ndarray, priced: np.ndarray, counts: np.ndarray) -> list[float]:
    """The colours suit the cells where people live."""
    settled = priced & (counts > 0)
    chosen = settled if settled.sum() > 1 else priced if priced.any() else ~priced
    return np.quantile(values[chosen], colours.QUANTILES).tolist()


def _figures(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def _pounds(value: float) -> str:
    if value >= 999_500:
        return f"£{_figures(value / 1e6)}m"
    return f"£{_figures(value / 1e3)}k" if value >= 1e3 else f"£{_figures(value)}"


def _signed_percent(edge: float) -> str:
    return f"{'+' if edge > 0 else '−' if edge < 0 else ''}{_figures(abs(100 * np.expm1(edge)))}%"


def _write(figure: Figure, left: float, down: float, text: str, size: float, **style: str) -> Text:
    """At inches from the top left corner."""
    label = figure.text(left / _WIDTH, 1 - down / figure.get_figheight(), text, parse_math=False)
    label.set(fontsize=size, **{"color": colours.FAINT_INK, **style})
    return label


def _write_heading(figure: Figure, picture: Picture) -> None:
    for text, down, size, style in [
        (picture.title, 0.45, 15.0, {"weight": "bold", "color": colours.INK}),
        (picture.explanation, 0.58, 9.5, {"va": "top"}),
    ]:
        label = _write(figure, _MARGIN, down, text, size, **style)
        # A long line shrinks to fit.
        inches = label.get_window_extent().width / figure.dpi
        label.set_fontsize(size * min(1, 0.98 * (_WIDTH - 2 * _MARGIN) / inches))


def _write_credit(figure: Figure, credit: str, *, simulated: bool) -> None:
    top = figure.get_figheight() - _FOOTER
    _write(figure, _MARGIN, top + 0.08, textwrap.fill(credit, 160), 5.8, va="top")
    if simulated:
        warning = "SIMULATED SALES: these are not real prices"
        label = _write(figure, _MARGIN + 0.12, _HEADER + 0.25, warning, 9, weight="bold")
        label.set(color="white", bbox={"color": colours.WARNING, "boxstyle": "round,pad=0.35"})


def _draw_key(figure: Figure, classes: Classes, label: Callable[[float], str]) -> None:
    def swatch(left: float, width: float, fill: str, edge: str = "none") -> None:
        corner = (left, figure.get_figheight() - 1.13)
        box = Rectangle(corner, width, 0.16, facecolor=fill, edgecolor=edge, linewidth=0.5)
        figure.add_artist(box).set_transform(figure.dpi_scale_trans)

    width = _KEY_WIDTH / max(len(classes.fills), 1)
    for number, fill in enumerate(classes.fills):
        swatch(_MARGIN + number * width, width, fill)
    for number, edge in enumerate(classes.edges, 1):
        _write(figure, _MARGIN + number * width, 1.3, label(edge), 8, ha="center")
    swatch(_WIDTH - _MARGIN - 0.6, 0.6, colours.LAND, colours.COAST)
    _write(figure, _WIDTH - _MARGIN - 0.3, 1.3, "No price", 8, ha="center")

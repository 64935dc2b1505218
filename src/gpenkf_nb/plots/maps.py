"""Printed maps of a run: the value and its uncertainty, first and last, and the change between."""

import textwrap
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.text import Text

from gpenkf_nb.cubes.reading import Z95
from gpenkf_nb.plots import colours
from gpenkf_nb.plots.backdrop import Backdrop
from gpenkf_nb.plots.colours import Classes
from gpenkf_nb.plots.fields import total
from gpenkf_nb.plots.scene import Scene
from gpenkf_nb.plots.variable import capitalised, rounded

# In inches: the figure's width and margin, and the room above and below the map.
_WIDTH, _MARGIN, _HEADER, _FOOTER = 7.5, 0.3, 1.5, 0.62
_KEY_WIDTH = 5.4


class Snapshot(NamedTuple):
    """A cube's map, as (y, x) on the cube's cells."""

    subject: str  # as a `Kind` has
    mean: np.ndarray
    variance: np.ndarray
    mask: np.ndarray
    above: np.ndarray | None = None  # the chance of passing the variable's limit


class Picture(NamedTuple):
    name: str
    title: str
    explanation: str
    values: np.ndarray  # on the ground's cells
    mask: np.ndarray
    classes: Callable[[float, float], Classes]
    label: Callable[[float], str]


def draw_maps(scene: Scene, first: Snapshot | None, last: Snapshot, out_dir: Path) -> None:
    """Write mean_first.png, mean_last.png, sd_first.png, sd_last.png and change.png.

    With no `first` there is only the last date. A limit adds above_last.png.
    """
    west, east, south, north = scene.ground.frame
    width = _WIDTH - 2 * _MARGIN
    height = float(np.clip(width * (north - south) / (east - west), 4.0, 7.8))
    size = (_WIDTH, height + _HEADER + _FOOTER)
    backdrop = Backdrop(scene, size, (_MARGIN, _FOOTER, width, height))
    _write_credit(backdrop.figure, scene)
    backdrop.freeze()
    pictures = [*_of_a_cube(scene, last, -1)]
    if first:
        pictures += [*_of_a_cube(scene, first, 0), _of_change(scene, last.subject)]
    for name in {"mean_first", "sd_first", "change", "above_last"} - {p.name for p in pictures}:
        (Path(out_dir) / f"{name}.png").unlink(missing_ok=True)
    for picture in pictures:
        # Each has its own colours: decades may lie between two of them.
        values, mapped = picture.values, picture.mask & scene.ground.mapped
        classes = picture.classes(*_limits(values, mapped, scene.ground.shares))
        figure = Figure(figsize=size)
        _write_heading(figure, picture)
        key = classes if mapped.any() else Classes([], [])
        _draw_key(figure, key, picture.label, scene.variable.blank or f"No {scene.variable.name}")
        fills = np.rint(255 * to_rgba_array(classes.fills)).astype("uint8")
        surface = fills[np.digitize(backdrop.resample(values), classes.edges)]
        # Interpolating the mask rounds off the corners of its cells, as the page does.
        surface[backdrop.resample(mapped) < 0.5] = 0
        backdrop.save(surface, figure, Path(out_dir) / f"{picture.name}.png")


def _of_a_cube(scene: Scene, cube: Snapshot, date: int) -> Iterator[Picture]:
    variable, which = scene.variable, "last" if date else "first"
    mean, variance, mask = (each[scene.ground.window] for each in cube[1:4])
    ending = f"{f' {scene.where}'.rstrip()}, {scene.steps[date].label}"
    unit, margin = f" ({variable.unit})" * bool(variable.unit), Z95 * np.sqrt(variance)
    classes = colours.ratio_classes if variable.log else colours.even_classes
    yield Picture(
        f"mean_{which}",
        variable.title + ending,
        capitalised(cube.subject) + unit,
        mean,
        mask,
        partial(classes, colours.VALUE),
        lambda edge: variable.short(np.exp(edge) if variable.log else edge),
    )
    if date and cube.above is not None:
        yield Picture(
            "above_last",
            f"Chance of passing {variable.limit:,.10g} {variable.unit}".rstrip() + ending,
            f"For one {variable.observation} of {cube.subject}",
            cube.above[scene.ground.window],
            mask,
            lambda *_: colours.CHANCE,
            lambda edge: f"{edge:.0%}",
        )
    yield Picture(
        f"sd_{which}",
        f"Uncertainty{ending}",
        f"The 95% range of {cube.subject}{'' if variable.log else unit}",
        np.log(np.sinh(margin).clip(1e-6)) if variable.log else margin,
        mask,
        partial(classes, colours.UNCERTAINTY),
        lambda edge: (
            f"±{rounded(100 * np.exp(edge)) + '%' if variable.log else variable.short(edge)}"
        ),
    )


def _of_change(scene: Scene, subject: str) -> Picture:
    variable, ground, since = scene.variable, scene.ground, scene.baseline
    x, y = ground.cells.x[np.newaxis], ground.cells.y[:, np.newaxis]
    early, late = (
        total(scene.kinds[0].maps, date, x, y)[0] for date in (since, len(scene.steps) - 1)
    )
    where, start, end = f" {scene.where}".rstrip(), scene.steps[since].label, scene.steps[-1].label
    title = f"{capitalised(variable.name)} change{where}, {start} to {end}"
    explanation = capitalised(subject) + f" ({variable.unit})" * bool(
        variable.unit and not variable.log
    )
    if not scene.dated:
        title = f"How the estimate moved{where}"
        explanation = f"The map {end} against that {start}. These are not two dates"
    elif scene.hindsight:
        explanation += ", in hindsight"
    elif since < scene.settled:
        explanation += f".\n{scene.filling_in}"

    def label(edge: float) -> str:
        size = (
            f"{rounded(abs(100 * np.expm1(edge)))}%" if variable.log else variable.short(abs(edge))
        )
        return f"{'+' if edge > 0 else '−' if edge < 0 else ''}{size}"

    mask = ground.mapped if ground.mapped_from is None else ground.mapped_from <= since
    classes = partial(colours.change_classes, log=variable.log)
    return Picture("change", title, explanation, late - early, mask, classes, label)


def _limits(values: np.ndarray, mapped: np.ndarray, shares: np.ndarray) -> list[float]:
    """The colours suit the cells that count."""
    counted = mapped & (shares > 0)
    chosen = counted if counted.sum() > 1 else mapped if mapped.any() else ~mapped
    return np.quantile(values[chosen], colours.QUANTILES).tolist()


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


def _write_credit(figure: Figure, scene: Scene) -> None:
    top = figure.get_figheight() - _FOOTER
    _write(figure, _MARGIN, top + 0.08, textwrap.fill(scene.credit, 160), 5.8, va="top")
    if scene.simulated:
        warning = scene.variable.simulation_warning
        label = _write(figure, _MARGIN + 0.12, _HEADER + 0.25, warning, 9, weight="bold")
        label.set(color="white", bbox={"color": colours.WARNING, "boxstyle": "round,pad=0.35"})


def _draw_key(figure: Figure, classes: Classes, label: Callable[[float], str], blank: str) -> None:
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
    _write(figure, _WIDTH - _MARGIN - 0.3, 1.3, blank, 8, ha="center")

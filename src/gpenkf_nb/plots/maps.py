"""Printed maps of the price and its uncertainty, after a run's first and last batch."""

import textwrap
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import path as paths
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import PathPatch

from gpenkf_nb.cubes.reading import Cube, Step, open_cube
from gpenkf_nb.housing.estimates import mapped_home
from gpenkf_nb.plots import scene as style
from gpenkf_nb.plots.figures import save_figure
from gpenkf_nb.plots.scene import Scene
from gpenkf_nb.postcodes.land import read_land

# In inches: the figure's width and margin, and the room above and below the map.
_WIDTH, _MARGIN, _HEADER, _FOOTER = 7.5, 0.3, 0.95, 0.62
_KEY_WIDTH = 1.25
_HALO = [patheffects.withStroke(linewidth=2.2, foreground="white", alpha=0.9)]


class _Legend(NamedTuple):
    title: str
    label: str
    colours: Colormap
    limits: tuple[float, float]
    ticks: dict[float, str]


def draw_maps(surface_nc: Path, land: Path, out_dir: Path) -> None:
    """Write mean_first.png, mean_last.png, sd_first.png and sd_last.png."""
    with open_cube(surface_nc) as cube:
        scene = Scene.of(cube.cells, read_land(land))
        steps = {"first": cube.step(0), "last": cube.step(-1)}
    for quantity, read, legend in [("mean", scene.mean, _price), ("sd", scene.sd, _uncertainty)]:
        for which, step in steps.items():
            # Each map has its own colour range: decades of inflation may lie between the two.
            field = read(step)
            key = legend(*scene.colour_limits([field]))
            figure = _draw(scene, field, key)
            _write_captions(figure, cube, step, key.title)
            save_figure(figure, Path(out_dir) / f"{quantity}_{which}.png")


def _price(low: float, high: float) -> _Legend:
    ticks = style.price_ticks(low, high)
    return _Legend("Typical price", "Median\nprice", style.PRICE_COLOURS, (low, high), ticks)


def _uncertainty(low: float, high: float) -> _Legend:
    title, label = "Uncertainty of the typical price", "Standard\ndeviation"
    ticks = style.uncertainty_ticks(low, high)
    return _Legend(title, label, style.UNCERTAINTY_COLOURS, (low, high), ticks)


def _draw(scene: Scene, field: np.ndarray, legend: _Legend) -> Figure:
    west, east, south, north = scene.pixels.extent
    # The whole country leaves room for the key in the North Sea. A region may not.
    inset = (east - west) > 500_000 and (north - south) > 600_000
    width = _WIDTH - 2 * _MARGIN - (0 if inset else _KEY_WIDTH)
    height = float(np.clip(width * (north - south) / (east - west), 3.5, 8.5))
    figure = Figure(figsize=(_WIDTH, height + _HEADER + _FOOTER))
    axes = _add_axes(figure, _MARGIN, _FOOTER, width, height)
    image = _draw_surface(axes, scene, field, legend)
    _name_cities(axes, scene)
    _draw_scale_bar(axes, scene)
    key = _add_axes(figure, _WIDTH - _MARGIN - _KEY_WIDTH + 0.2, _FOOTER + height - 3.0, 0.16, 2.4)
    _draw_key(figure, key, image, legend)
    return figure


def _add_axes(figure: Figure, *inches: float) -> Axes:
    left, bottom, width, height = np.array(inches) / np.tile(figure.get_size_inches(), 2)
    return figure.add_axes((left, bottom, width, height))


def _draw_surface(axes: Axes, scene: Scene, field: np.ndarray, legend: _Legend) -> AxesImage:
    image = axes.imshow(
        field,
        origin="lower",
        extent=scene.pixels.extent,
        cmap=legend.colours,
        norm=Normalize(*legend.limits),
        interpolation="bilinear",
        visible=bool(scene.coast),
    )
    if scene.coast:
        rings = paths.Path.make_compound_path(*(paths.Path(r, closed=True) for r in scene.coast))
        coast = PathPatch(rings, facecolor="none", edgecolor=style.COAST, linewidth=0.45)
        image.set_clip_path(axes.add_artist(coast))  # type: ignore[arg-type]
    west, east, south, north = scene.pixels.extent
    margin = 0.015 * (east - west)
    axes.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin))
    axes.set(xticks=[], yticks=[], facecolor=style.SEA)
    axes.spines[:].set_visible(False)
    return image


def _name_cities(axes: Axes, scene: Scene) -> None:
    for name, place in scene.cities.items():
        left = name in style.LABELLED_ON_THE_LEFT
        axes.plot(*place, "o", markersize=3, color="white", mec=style.INK, mew=0.6)
        axes.annotate(
            name,
            place,
            xytext=(-5 if left else 5, -7 if name == "London" else 3),
            textcoords="offset points",
            ha="right" if left else "left",
            fontsize=8,
            color=style.INK,
            path_effects=_HALO,
        )


def _draw_scale_bar(axes: Axes, scene: Scene) -> None:
    west, east, south, north = scene.pixels.extent
    length = 10 ** np.floor(np.log10((east - west) / 3))
    right, level = east - 0.04 * (east - west), south + 0.03 * (north - south)
    axes.plot([right - length, right], [level, level], color=style.INK, linewidth=1.2)
    axes.annotate(
        f"{length / 1000:g} km",
        (right - length / 2, level),
        xytext=(0, 4),
        textcoords="offset points",
        ha="center",
        fontsize=8,
        path_effects=_HALO,
    )


def _draw_key(figure: Figure, axes: Axes, image: AxesImage, legend: _Legend) -> None:
    bar = figure.colorbar(image, cax=axes, extend="both", extendfrac=0.025)
    bar.set_ticks(list(legend.ticks), labels=list(legend.ticks.values()))
    axes.spines[:].set_visible(False)
    axes.tick_params(labelsize=8.5, length=2, colors=style.INK)
    axes.set_title(legend.label, loc="left", fontsize=8.5, color=style.INK)


def _write_captions(figure: Figure, cube: Cube, step: Step, title: str) -> None:
    height = figure.get_figheight()

    def write(text: str, above_bottom: float, size: float, colour: str, **options: str) -> None:
        x = _WIDTH - _MARGIN if options.get("ha") == "right" else _MARGIN
        label = figure.text(x / _WIDTH, above_bottom / height, text, parse_math=False)
        label.set(fontsize=size, color=colour, **options)

    write(title, height - 0.4, 16, style.INK, weight="bold")
    write(mapped_home(cube, step).capitalize(), height - 0.63, 9.5, style.FAINT_INK)
    write(step.caption, height - 0.82, 9.5, style.FAINT_INK)
    credit = textwrap.fill(cube.attribution, 155)
    write(credit, _FOOTER - 0.08, 5.8, style.FAINT_INK, va="top")
    if cube.simulated:
        write("SIMULATED SALES", height - 0.38, 11, style.WARNING, weight="bold", ha="right")

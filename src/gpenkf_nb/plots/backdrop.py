"""What a run's printed maps have in common: land, outlines, names and a scale bar.

It is drawn once, as a layer under the values and a layer over them.
"""

from pathlib import Path

import numpy as np
from matplotlib import patheffects
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Lines
from matplotlib.transforms import Bbox
from PIL import Image

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.plots import colours
from gpenkf_nb.plots.scene import Scene

_DPI = 150
_HALO = [patheffects.withStroke(linewidth=2, foreground="white", alpha=0.9)]
# For each kind of place: the least inches across at which it is named, its type size and style.
_NAMES: dict[str, tuple[float, float, dict[str, str]]] = {
    "city": (0.02, 8.5, {"weight": "bold"}),
    "town": (0.06, 8, {}),
    "village": (0.15, 7.5, {}),
    "ward": (0.8, 6.8, {"style": "italic"}),
}
_MOST_NAMES = 40
# In ems and inches: a generous width for a letter, and the space kept clear round a name.
_LETTER, _AIR = 0.66, 0.13
_WARDS_WITHIN = 30_000.0  # metres across the picture


class Backdrop:
    """`size` is a picture's, and `box` the left, bottom, width and height of its map, in inches."""

    def __init__(self, scene: Scene, size: tuple[float, float], box: tuple[float, ...]) -> None:
        self._scene = scene
        self.figure = Figure(figsize=size)
        left, bottom, width, height = np.rint(np.array(box) * _DPI).astype(int).tolist()
        across, up = (np.array(size) * _DPI).tolist()
        self._corner = (left, int(up) - bottom - height)
        self._axes = self.figure.add_axes((left / across, bottom / up, width / across, height / up))
        west, east, south, north = scene.ground.frame
        self._pixel = 1.06 * max((east - west) / width, (north - south) / height)
        self._x = (west + east) / 2 + self._pixel * (np.arange(width) - (width - 1) / 2)
        self._y = (south + north) / 2 - self._pixel * (np.arange(height) - (height - 1) / 2)
        self._axes.set(xlim=self._x[[0, -1]], ylim=self._y[[-1, 0]])
        self._axes.set_axis_off()
        # With no sea, the shore lies well outside the picture.
        corners = np.column_stack([self._x[[0, -1, -1, 0]], self._y[[0, 0, -1, -1]]])
        shore = scene.ground.coast
        coast = self._add_lines(
            [2 * corners - corners.mean(0)] if shore is None else shore, "none", 0
        )
        coast.set_facecolor("black")
        left, top = self._corner
        self._land = _render(self.figure).crop((left, top, left + width, top + height)).split()[3]
        coast.set(facecolor="none", edgecolor=colours.COAST, linewidth=0.45)
        self._draw_borders(coast)
        self._draw_graticule()
        self._name_places()
        if scene.ground.crs:
            self._draw_scale_bar()

    def freeze(self) -> None:
        """Take `figure`, as it now stands, for the top layer of every picture."""
        self._top = _render(self.figure)

    def resample(self, values: np.ndarray) -> np.ndarray:
        """A map on the scene's cells, at each pixel from the top left. Zero off the cells."""
        cells, result = self._scene.ground.cells, values.astype("float32")
        west, east, south, north = cells.extent
        for centres, points, low, high in [
            (cells.y, self._y, south, north),
            (cells.x, self._x, west, east),
        ]:
            position = np.interp(points, centres, np.arange(len(centres)))
            before = position.astype(int)
            share = (position - before).astype("float32")[:, np.newaxis]
            after = np.minimum(before + 1, len(centres) - 1)
            result = result[before] * (1 - share) + result[after] * share
            result[(points < low) | (points > high)] = 0
            result = result.T
        return result

    def save(self, surface: np.ndarray, words: Figure, out: Path) -> None:
        """Write a picture with these RGBA pixels on its land, and its own `words`."""
        ground = Image.new("RGBA", self._land.size, colours.LAND)
        ground.alpha_composite(Image.fromarray(np.ascontiguousarray(surface)))
        sea = Image.new("RGBA", ground.size, self._scene.ground.sea)
        picture = Image.new("RGBA", self._top.size, "white")
        picture.paste(Image.composite(ground, sea, self._land), self._corner)
        picture.alpha_composite(self._top)
        picture.alpha_composite(_render(words))
        with atomic_path(out) as draft:
            picture.convert("RGB").save(draft, "PNG", compress_level=2, dpi=(_DPI, _DPI))

    def _add_lines(self, lines: list[np.ndarray], colour: str, width: float) -> PathPatch:
        path = Lines.make_compound_path(*map(Lines, lines))
        patch = PathPatch(path, facecolor="none", edgecolor=colour, lw=width, joinstyle="round")
        self._axes.add_artist(patch)
        return patch

    def _draw_borders(self, coast: PathPatch) -> None:
        borders = self._scene.borders
        strokes = [(borders["district"], "#ffffff80", 0.35)]
        if np.ptp(self._x) < 4 * _WARDS_WITHIN:
            strokes = [
                (borders["ward"] if np.ptp(self._x) < _WARDS_WITHIN else [], "#ffffff8c", 0.5),
                (borders["district"], "#ffffff80", 1.8),
                (borders["district"], f"{colours.INK}a6", 0.6),
            ]
        for stroke in strokes:
            self._add_lines(*stroke).set_clip_path(coast.get_path(), self._axes.transData)

    def _draw_graticule(self) -> None:
        """And the stations, which with it show where a map without names lies."""
        for label, points, is_upright in self._scene.ground.graticule:
            self._add_lines([points], f"{colours.INK}30", 0.4)
            if is_upright and self._scene.ground.crs and points[0, 0] > np.quantile(self._x, 0.72):
                continue  # the scale bar is there
            x, y = points[0]
            self._write(x, y, label, 6.5, va="bottom", ha="center" if is_upright else "left")
        if (sites := self._scene.sites) and sites.readings and sites.points is not None:
            size, (x, y) = min(9, 900 / len(sites.points)), sites.points.T
            self._axes.scatter(x, y, size, colours.INK, edgecolors="white", lw=size / 20)

    def _name_places(self) -> None:
        inch = self._pixel * _DPI
        # The foot is left for the scale bar, and the head for a warning.
        room = Bbox(
            [[self._x[0], self._y[-1] + 0.35 * inch], [self._x[-1], self._y[0] - 0.4 * inch]]
        )
        taken: dict[str, Bbox] = {}
        for name, kind, x, y, size, *_ in self._scene.places:
            if kind not in _NAMES or name in taken or size < _NAMES[kind][0] * inch:
                continue
            _, points, style = _NAMES[kind]
            half = np.array([len(name) * _LETTER, 1]) * points / 72 * inch / 2
            box = Bbox(np.array([x, y]) + np.array([-half, half]))
            inside = room.contains(*box.p0) and room.contains(*box.p1)
            if inside and not box.padded(_AIR * inch).count_overlaps(list(taken.values())):
                taken[name] = box
                self._write(x, y, name, points, va="center", **style)
                if len(taken) == _MOST_NAMES:
                    return

    def _draw_scale_bar(self) -> None:
        most, inch = np.ptp(self._x) / 5, self._pixel * _DPI
        power = 10 ** np.floor(np.log10(most))
        length = power * next((each for each in (5, 2) if each * power <= most), 1)
        right, level = self._x[-1] - 0.2 * inch, self._y[-1] + 0.15 * inch
        self._add_lines([np.array([[right - length, level], [right, level]])], colours.INK, 1.2)
        text = f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"
        self._write(right - length / 2, level + 0.06 * inch, text, 8)

    def _write(self, x: float, y: float, text: str, points: float, **style: str) -> None:
        label = self._axes.text(x, y, text, parse_math=False, path_effects=_HALO, ha="center")
        label.set(fontsize=points, color=colours.INK, **style)


def _render(figure: Figure) -> Image.Image:
    figure.set(dpi=_DPI, facecolor="none")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.array(canvas.buffer_rgba()))

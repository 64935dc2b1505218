"""map.html: a run's maps in one page that works offline.

Plotly draws the page. Its own animation frames would repeat every cell as text, so the maps
travel as compressed integers instead, and explorer.js unpacks one when the slider reaches it.
"""

import base64
import json
import zlib
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.colors import Colormap, to_hex
from plotly.offline import get_plotlyjs

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.cubes.reading import Z95, Cube, Step, open_cube
from gpenkf_nb.housing.estimates import mapped_home
from gpenkf_nb.plots import scene as style
from gpenkf_nb.plots.scene import Scene
from gpenkf_nb.postcodes.land import read_land

MAX_BYTES = 14_500_000
# Of log price, and of its standard deviation: prices are kept to within 0.2%.
_QUANTUM = 0.004
_TEMPLATE_BYTES = 20_000


def write_map(surface_nc: Path, land: Path, out_html: Path, *, max_bytes: int = MAX_BYTES) -> None:
    """Write the page. If every iteration does not fit, it holds evenly spaced ones and says so."""
    plotly = get_plotlyjs()
    with open_cube(surface_nc) as cube:
        scene = Scene.of(cube.cells, read_land(land))
        content = _setting(cube, scene)
        room = max_bytes - len(plotly.encode()) - len(json.dumps(content)) - _TEMPLATE_BYTES
        content["frames"] = _frames_that_fit(cube, scene, room)
        page = jinja2.Template(_asset("explorer.html"), autoescape=True).render(
            cube=cube.attributes,
            home=mapped_home(cube, cube.step(-1)),
            notes=_notes(cube, scene, len(content["frames"])),
            content=content,
            plotly=plotly,
            script=_asset("explorer.js"),
        )
    with atomic_path(out_html) as draft:
        draft.write_text(page, encoding="utf-8")


def _asset(name: str) -> str:
    return files("gpenkf_nb.plots").joinpath(name).read_text(encoding="utf-8")


def _setting(cube: Cube, scene: Scene) -> dict[str, Any]:
    """All that the page needs and that does not change with the slider."""
    # The first maps are left out: after a handful of sales they would stretch the colours.
    last = len(cube.iterations) - 1
    steps = [cube.step(i) for i in sorted({(last + 9) // 10, (last + 1) // 2, last})]
    price = scene.colour_limits([scene.mean(step) for step in steps])
    sd = scene.colour_limits([scene.sd(step) for step in steps])
    outline = [point for ring in scene.coast for point in (*ring.astype(int).tolist(), [None] * 2)]
    return {
        "x": scene.pixels.x.tolist(),
        "y": scene.pixels.y.tolist(),
        "extent": scene.pixels.extent,
        "land": _pack(scene.land.astype("uint8")),
        "coast": {"x": [x for x, _ in outline], "y": [y for _, y in outline]},
        "cities": [
            {"name": name, "x": x, "y": y, "left": name in style.LABELLED_ON_THE_LEFT}
            for name, (x, y) in scene.cities.items()
        ],
        "layers": {
            "price": _layer(style.PRICE_COLOURS, price, style.price_ticks(*price)),
            "uncertainty": _layer(style.UNCERTAINTY_COLOURS, sd, style.uncertainty_ticks(*sd)),
        },
        "colours": {"sea": style.SEA, "coast": style.COAST, "ink": style.INK},
        "quantum": _QUANTUM,
        "z95": Z95,
    }


def _layer(
    colours: Colormap, limits: tuple[float, float], ticks: dict[float, str]
) -> dict[str, Any]:
    return {
        "colorscale": [[share, to_hex(colours(share))] for share in np.linspace(0, 1, 17).tolist()],
        "limits": limits,
        "tickvals": list(ticks),
        "ticktext": list(ticks.values()),
    }


def _frames_that_fit(cube: Cube, scene: Scene, room: int) -> list[dict[str, Any]]:
    """As many evenly spaced iterations as `room` bytes hold, and at least the first and last."""
    total = len(cube.iterations)
    fewest = min(total, 2)
    count, frames = total, [_frame(cube.step(-1), scene)]
    while True:
        count = max(fewest, min(count, room * len(frames) // len(json.dumps(frames))))
        chosen = np.linspace(0, total - 1, count).round().astype(int)
        frames = [_frame(cube.step(position), scene) for position in chosen]
        if count == fewest or len(json.dumps(frames)) <= room:
            return frames
        count -= 1


def _frame(step: Step, scene: Scene) -> dict[str, Any]:
    return {
        "label": step.caption,
        "scatter": step.scatter,
        "mean": _encode(scene.mean(step)[scene.land]),
        "sd": _encode(scene.sd(step)[scene.land]),
    }


def _encode(values: np.ndarray) -> str:
    """Whole quanta, as 16-bit steps from one land pixel to the next: low bytes, then high bytes."""
    steps = np.diff(np.rint(values / _QUANTUM).astype("int32"), prepend=0)
    # The sign goes in the lowest bit, so that the high byte of a small step is zero.
    folded = np.where(steps < 0, -2 * steps - 1, 2 * steps)
    return _pack(np.concatenate([folded & 255, folded >> 8]).astype("uint8"))


def _pack(array: np.ndarray) -> str:
    # Such small steps have few long repeats, so runs alone compress better, and much faster.
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    return base64.b64encode(compressor.compress(array.tobytes()) + compressor.flush()).decode()


def _notes(cube: Cube, scene: Scene, n_shown: int) -> list[str]:
    cell, total = cube.cells.side / 1000, len(cube.iterations)
    notes = [f"The model's grid has cells of {cell:.3g} km."]
    if scene.stride > 1:
        notes.append(f"To keep this page small, it shows one cell in {scene.stride} each way.")
    if n_shown < total:
        notes.append(
            f"To keep this page small, it shows {n_shown} of {total} iterations; "
            "surface.nc has them all."
        )
    return notes

"""map.html: a run's maps in one page that works offline. Its source is in page/."""

import re
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.cubes.reading import Z95, Cube, open_cube
from gpenkf_nb.housing.estimates import THIN_SD, mapped_home
from gpenkf_nb.plots import colours
from gpenkf_nb.plots.packing import pack_grid, pack_integers, pack_lines
from gpenkf_nb.plots.places import Postcodes, in_box
from gpenkf_nb.plots.scene import Scene
from gpenkf_nb.plots.series import Series
from gpenkf_nb.plots.titles import FILLING_IN, describe_period, describe_sales, with_article
from gpenkf_nb.postcodes.keys import district_keys, postcode_text, sector_keys

MAX_BYTES = 14_500_000
_TILES = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
_TILES_CREDIT = "Streets © OpenStreetMap contributors, openstreetmap.org/copyright"
# Enough for Greater London, at about 6 bytes each. A larger map has sectors only.
_MOST_POSTCODES = 300_000
_COAST_PRECISION = 25.0
_IMPORT = re.compile(r'^import \{[^}]*\} from "\./(.+)";\n', re.MULTILINE)


def write_map(scene: Scene, out: Path, *, tiles: str = _TILES, max_bytes: int = MAX_BYTES) -> None:
    """Write the page. If the pattern of every date does not fit, it holds some and says so."""
    with open_cube(scene.surface) as cube:
        series, words, setting = Series(cube, scene), _words(cube, scene), _setting(cube, scene)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    template = environment.from_string(_asset("page/page.html"), globals=_code())
    while True:
        page = template.render(
            words,
            content=setting | series.pack(),
            left_out=_left_out(scene, len(series.stored)),
            tiles=tiles,
            tiles_credit=_TILES_CREDIT,
        ).encode()
        if len(page) <= max_bytes or not series.thin(0.9 * max_bytes / len(page)):
            break
    with atomic_path(out) as draft:
        draft.write_bytes(page)


def _asset(name: str) -> str:
    return files("gpenkf_nb.plots").joinpath(name).read_text(encoding="utf-8")


def _code() -> dict[str, str]:
    libraries = ["leaflet", "proj4"]
    return {
        "styles": _asset("vendor/leaflet.css") + _asset("page/page.css"),
        "licences": "\n".join(
            f"{name}\n{_asset(f'vendor/{name}-LICENSE.txt')}" for name in libraries
        ),
        "libraries": ";\n".join(_asset(f"vendor/{name}.js") for name in libraries),
        "script": _joined("main.js", set()),
    }


def _joined(name: str, seen: set[str]) -> str:
    """A module after all that it imports. They share one scope, so their names must differ."""
    if name in seen:
        return ""
    seen.add(name)
    source = _asset(f"page/{name}")
    own = re.sub("^export ", "", _IMPORT.sub("", source), flags=re.MULTILINE)
    return "".join(_joined(each, seen) for each in _IMPORT.findall(source)) + own


def _words(cube: Cube, scene: Scene) -> dict[str, Any]:
    first, last = min(each[0] for each in cube.periods), max(each[1] for each in cube.periods)
    side = cube.cells.side
    return {
        "title": f"{'Simulated house' if cube.simulated else 'House'} prices {scene.where}".strip(),
        "sales": describe_sales(cube, scene.n_sales),
        "period": describe_period(first, last),
        "home": with_article(mapped_home(cube, cube.step(-1, maps=False))),
        "cell": f"{side:.0f} m" if side < 1000 else f"{side / 1000:.3g} km",
        "simulated": cube.simulated,
        "outlined": bool(scene.surroundings.district_lines or scene.surroundings.ward_lines),
        "filling_in": FILLING_IN,
        "credit": scene.credit,
    }


def _left_out(scene: Scene, n_stored: int) -> list[str]:
    notes = []
    if (stride := scene.window[0].step) > 1:
        notes.append(f"To keep this page small, it shows one cell in {stride} each way.")
    if n_stored < len(scene.dates):
        notes.append(
            f"To keep this page small, it holds the local pattern for {n_stored} of its "
            f"{len(scene.dates)} maps and interpolates the rest; the overall level is kept for all."
        )
    return notes


def _setting(cube: Cube, scene: Scene) -> dict[str, Any]:
    """All that the page needs and that does not change with the slider."""
    around = scene.surroundings
    return {
        "dated": cube.by_period,
        "dates": scene.dates,
        "baseline": scene.baseline,
        "settled": scene.settled,
        "grid": pack_grid(scene.cells),
        "frame": scene.frame,
        "postcodeCounts": pack_integers(scene.postcode_counts),
        "coast": pack_lines(scene.coast, _COAST_PRECISION),
        "districtLines": pack_lines(around.district_lines, around.line_precision),
        "wardLines": pack_lines(around.ward_lines, around.line_precision),
        "places": around.places,
        "postcodes": _postcodes(around.postcodes, scene),
        "z95": Z95,
        "thinSd": THIN_SD,
        "colours": {
            "sea": colours.SEA,
            "land": colours.LAND,
            "builtUp": colours.BUILT_UP,
            "coast": colours.COAST,
            "price": colours.PRICE,
            "uncertainty": colours.UNCERTAINTY,
            "rise": colours.RISE,
            "fall": colours.FALL,
            "quantiles": colours.QUANTILES,
            "leastSpan": colours.LEAST_SPAN,
        },
    }


def _postcodes(postcodes: Postcodes, scene: Scene) -> dict[str, Any]:
    """Every postcode district and sector, and the whole postcodes if they are few enough."""
    choices = [np.ones(len(postcodes.x), bool), in_box(postcodes.x, postcodes.y, scene.frame)]
    rows = next((each for each in choices if each.sum() <= _MOST_POSTCODES), ~choices[0])
    sectors, sector = _grouped(postcodes, sector_keys(postcodes.keys))
    units = [text[-2:] for text in postcode_text(postcodes.keys[rows]).to_pylist()]
    areas = postcodes.wards if any(postcodes.wards.names) else postcodes.districts
    used, area = np.unique(areas.numbers[rows], return_inverse=True)
    columns = {
        "sector": sector[rows],
        "unit": np.frombuffer("".join(units).encode(), ">u2"),
        "x": np.rint(postcodes.x[rows]),
        "y": np.rint(postcodes.y[rows]),
        "ward": area,
    }
    return {
        "whole": bool(rows.any()),
        "sectors": sectors,
        "districts": _grouped(postcodes, district_keys(postcodes.keys))[0],
        "wards": [areas.names[each] for each in used.tolist()],
        **{name: pack_integers(values) for name, values in columns.items()},
    }


def _grouped(postcodes: Postcodes, keys: np.ndarray) -> tuple[list[list[Any]], np.ndarray]:
    """The name, x, y and size of each distinct key, and each postcode's index among them."""
    distinct, groups = np.unique(keys, return_inverse=True)
    names, spreads = postcode_text(distinct).to_pylist(), postcodes.spread(groups)[1].tolist()
    return [[name, *spread] for name, spread in zip(names, spreads, strict=True)], groups

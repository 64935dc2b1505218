"""map.html: a run's maps in one page that works offline. Its source is in page/."""

import re
from dataclasses import asdict, replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.cubes.reading import Z95
from gpenkf_nb.plots import colours
from gpenkf_nb.plots.packing import (
    pack_field,
    pack_grid,
    pack_integers,
    pack_lines,
    pack_numbers,
    pack_readings,
    pack_texts,
)
from gpenkf_nb.plots.scene import Kind, Readings, Scene, Sites
from gpenkf_nb.plots.variable import capitalised

MAX_BYTES = 14_500_000
_TILES = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
_TILES_CREDIT = "Streets © OpenStreetMap contributors, openstreetmap.org/copyright"
_COAST_PRECISION = 25.0  # metres
_OUTLINE_PRECISION = 1 / 10_000  # of the surroundings' width
_IMPORT = re.compile(r'^import \{[^}]*\} from "\./(.+)";\n', re.MULTILINE)


def write_map(scene: Scene, out: Path, *, tiles: str = _TILES, max_bytes: int = MAX_BYTES) -> None:
    """Write the page. If it would be too large, it holds the patterns of fewer dates."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters["capitalised"] = capitalised
    template = environment.from_string(_asset("page/page.html"), globals=_code())
    setting, kinds = _setting(scene), scene.kinds
    while True:
        n_knots = max(len(field.knots) for kind in kinds for field in kind.maps)
        page = template.render(
            scene=scene,
            variable=scene.variable,
            n_knots=n_knots,
            content=setting | {"kinds": list(map(_kind, kinds))},
            tiles=tiles,
            tiles_credit=_TILES_CREDIT,
        ).encode()
        if len(page) <= max_bytes or n_knots <= 2:
            break
        kinds = [_thinned(kind, 0.9 * max_bytes / len(page)) for kind in kinds]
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


def _setting(scene: Scene) -> dict[str, Any]:
    """All that the page needs and that does not change with the slider."""
    ground, places = scene.ground, scene.places
    first = 0 if ground.mapped_from is None else ground.mapped_from
    west, east, *_ = ground.surroundings
    rings = [ring for place in places for ring in place.outline]
    return {
        "variable": asdict(scene.variable),
        "dated": scene.dated,
        "dates": [step._asdict() for step in scene.steps],
        "baseline": scene.baseline,
        "settled": scene.settled,
        "quantiles": np.round(scene.quantiles, 3).tolist(),
        "z95": Z95,
        "crs": ground.crs,
        "grid": pack_grid(ground.cells),
        "frame": ground.frame,
        "mappedFrom": pack_integers(np.where(ground.mapped, first, len(scene.steps))),
        "weighted": pack_integers(ground.shares > 0),
        "coast": None if ground.coast is None else pack_lines(ground.coast, _COAST_PRECISION),
        "offshore": ground.offshore,
        "graticule": [
            {"label": label, "points": np.rint(points).tolist(), "upright": is_upright}
            for label, points, is_upright in ground.graticule
        ],
        "places": [[*place[:6], len(place.outline), int(place.rough)] for place in places],
        "outlines": pack_lines(rings, _OUTLINE_PRECISION * (east - west)),
        "sites": _sites(scene.sites or Sites("", pa.array([], pa.string()), None)),
        "colours": {
            "sea": ground.sea,
            "land": colours.LAND,
            "builtUp": colours.BUILT_UP,
            "coast": colours.COAST,
            "value": colours.VALUE,
            "uncertainty": colours.UNCERTAINTY,
            "rise": colours.RISE,
            "fall": colours.FALL,
            "chance": colours.CHANCE._asdict(),
            "quantiles": colours.QUANTILES,
            "leastSpan": colours.LEAST_SPAN,
        },
    }


def _sites(sites: Sites) -> dict[str, Any]:
    """A million codes have few stems and few endings."""
    x, y = np.empty((2, 0)) if sites.points is None else np.rint(sites.points).T
    return {
        "noun": sites.noun,
        "stems": pack_texts(pc.utf8_slice_codeunits(sites.names, 0, -2)),
        "endings": pack_texts(pc.utf8_slice_codeunits(sites.names, -2)),
        "within": pack_texts(sites.within or sites.names[:0]),
        "x": pack_integers(x),
        "y": pack_integers(y),
        "readings": sites.readings and _readings(sites.readings),
    }


def _readings(readings: Readings) -> dict[str, Any]:
    axis = {"times": [step.at for step in readings.steps], "starts": readings.starts.tolist()}
    return axis | pack_readings(readings.series)


def _kind(kind: Kind) -> dict[str, Any]:
    averages = kind.averages
    unshared = averages.unshared if averages else kind.unshared
    return {
        "key": kind.key,
        "subject": kind.subject,
        "heading": capitalised(kind.subject),
        "atPoint": kind.at_point or capitalised(kind.subject),
        "overArea": kind.over_area,
        "member": kind.member,
        "knownFrom": kind.known_from,
        "maps": list(map(pack_field, kind.maps)),
        "sites": kind.sites and pack_field(kind.sites),
        "areas": averages and pack_field(averages.field),
        "counts": averages and pack_integers(averages.counts),
        "unshared": None if unshared is None else pack_numbers(unshared, 2),
    }


def _thinned(kind: Kind, share: float) -> Kind:
    averages = kind.averages
    return replace(
        kind,
        maps=[field.thinned(share) for field in kind.maps],
        sites=kind.sites and kind.sites.thinned(share),
        averages=averages and averages._replace(field=averages.field.thinned(share)),
    )

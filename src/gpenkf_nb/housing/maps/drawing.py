"""A run's pictures and its page."""

from collections.abc import Mapping
from pathlib import Path

from gpenkf_nb.plots.explorer import write_map
from gpenkf_nb.plots.maps import draw_maps
from gpenkf_nb.plots.scene import Scene


def draw_run(
    folder: Path, land: Path, postcodes: Path, columns: Mapping[str, Mapping[str, str]]
) -> None:
    scene = Scene.read(folder / "surface.nc", land, postcodes)
    draw_maps(scene, folder)
    write_map(scene, folder / "map.html")

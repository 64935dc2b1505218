"""Joining a run's cubes into one."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import h5py
import netCDF4

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.cubes.reading import MAPS, open_cube
from gpenkf_nb.errors import InputError


def combine_cubes(paths: Sequence[Path], out: Path) -> None:
    """Join cubes in order of iteration, holding one in memory at a time."""
    if not paths:
        raise InputError(f"There are no cubes to combine into {out}. Run the filter first.")
    first, *rest = sorted(paths, key=_iteration)
    with atomic_path(out) as draft:
        shutil.copyfile(first, draft)
        with netCDF4.Dataset(draft, "a") as combined:
            for path in rest:
                _append_small_variables(combined, path)
        with h5py.File(draft, "a") as combined:
            for position, path in enumerate(rest, 1):
                _copy_maps(combined, path, position)


def _iteration(path: Path) -> int:
    with open_cube(path) as cube:
        return cube.iterations[0]


def _append_small_variables(combined: netCDF4.Dataset, path: Path) -> None:
    with netCDF4.Dataset(path) as cube:
        if _layout(cube) != _layout(combined):
            raise InputError(
                f"{path} belongs to a run with other settings. "
                "Delete this run's folder and run the workflow again."
            )
        cube.set_auto_maskandscale(False)
        position = len(combined.dimensions["iteration"])
        for name, variable in cube.variables.items():
            if "iteration" in variable.dimensions and name not in MAPS:
                combined[name][position] = variable[0]


def _copy_maps(combined: h5py.File, path: Path, position: int) -> None:
    """A map is one compressed chunk. Unpacking and packing it again would take most of the time."""
    with h5py.File(path) as cube:
        for name in MAPS:
            skipped_filters, chunk = cube[name].id.read_direct_chunk((0, 0, 0))
            combined[name].resize(position + 1, axis=0)
            combined[name].id.write_direct_chunk((position, 0, 0), chunk, skipped_filters)


def _layout(cube: netCDF4.Dataset) -> tuple[object, ...]:
    sizes = {name: len(size) for name, size in cube.dimensions.items() if name != "iteration"}
    storage = [(cube[name].chunking(), cube[name].filters()) for name in MAPS]
    return sizes, storage, set(cube.variables), cube["x"][:].tolist(), cube["y"][:].tolist()

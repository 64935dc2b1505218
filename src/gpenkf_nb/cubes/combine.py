"""Joining a run's cubes into one.

It goes through h5py's low-level calls, as opening a cube with netCDF4 takes longer than copying it.
"""

import shutil
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.cubes.reading import check_format, damaged, open_file
from gpenkf_nb.errors import InputError
from gpenkf_nb.tables.progress import progress


def combine_cubes(paths: Sequence[Path], out: Path) -> None:
    """Join cubes in order of their numbered names, holding one in memory at a time."""
    if not paths:
        raise InputError(f"There are no cubes to combine into {out}. Run the filter first.")
    paths = sorted(paths)
    with open_file(paths[0], h5py.File) as first:
        _check_kind(paths[0], first)
        names = [name for name, variable in first.items() if variable.maxshape[:1] == (None,)]
    with atomic_path(out) as draft:
        shutil.copyfile(paths[0], draft)
        with h5py.File(draft, "a") as combined:
            _copy(paths, combined, names)


def _copy(paths: Sequence[Path], combined: h5py.File, names: list[str]) -> None:
    variables = {name: combined[name] for name in names}
    shapes = {name: variable.shape for name, variable in variables.items()}
    layout = _layout(combined)
    small = {}
    for name, variable in variables.items():
        variable.resize(len(paths), axis=0)
        if not variable.compression:
            small[name] = np.empty(variable.shape, variable.dtype)
    with progress("Combining cubes", len(paths), unit="cube") as bar:
        for position, path in enumerate(paths):
            with open_file(path, h5py.File) as cube:
                _check_kind(path, cube)
                if _layout(cube) != layout:
                    raise _of_another_run(path)
                for name, shape in shapes.items():
                    source = h5py.h5d.open(cube.id, name.encode())
                    if source.shape != shape:
                        raise _of_another_run(path)
                    if name in small:
                        source.read(h5py.h5s.ALL, h5py.h5s.ALL, small[name][position:][:1])
                    else:
                        # A map is one chunk. To unpack and pack it would take most of the time.
                        corner = (0,) * len(shape)
                        skipped, chunk = source.read_direct_chunk(corner)
                        place = (position, *corner[1:])
                        variables[name].id.write_direct_chunk(place, chunk, skipped)
            bar.update()
    for name, values in small.items():
        variables[name][...] = values


def _check_kind(path: Path, cube: h5py.File) -> None:
    if "iteration" not in cube or "format_version" not in cube.attrs:
        raise damaged(path)
    check_format(path, cube.attrs["format_version"].item())


def _layout(cube: h5py.File) -> tuple[object, ...]:
    return len(cube), cube["x"][:].tobytes(), cube["y"][:].tobytes()


def _of_another_run(path: Path) -> InputError:
    return InputError(
        f"{path} belongs to a run with other settings. "
        "Delete this run's folder and run the workflow again."
    )

"""Making the bytes of a cube.

Declaring a NetCDF file's variables takes ten times as long as filling them, so that is done once a
run. Each cube is a copy of that template with one chunk of each variable replaced: in place, or by
h5py if it is a map, whose packed size varies.
"""

import io
import json
import tempfile
import zlib
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from gpenkf_nb.cubes.reading import FORMAT_VERSION

# A variable along `iteration`, at one iteration: its other dimensions, values and attributes.
Field = tuple[tuple[str, ...], np.ndarray, dict[str, Any]]

# Deflate's lowest level, after shuffling, saves nearly as much as its highest.
_LEVEL = 1


class Template:
    """Makes the cubes of one run. Nothing in a cube depends on when or where it was made."""

    def __init__(self) -> None:
        self._bytes = b""
        self._layout: object = None
        self._places: dict[str, int] = {}  # in the template, of each variable that is not packed

    def filled(self, fields: dict[str, Field], frame: Callable[[], xr.Dataset]) -> bytes:
        """`frame` gives all that the run's cubes share: their axes, projection and attributes."""
        layout = [(name, values.shape, values.dtype) for name, (_, values, _) in fields.items()]
        if layout != self._layout:
            self._bytes, self._layout = _declare(frame(), fields), layout
            with h5py.File(io.BytesIO(self._bytes)) as file:
                plain = [name for name, (dims, _, _) in fields.items() if not _is_map(dims)]
                self._places = {name: file[name].id.get_chunk_info(0).byte_offset for name in plain}
        image = io.BytesIO(self._bytes)
        for name, place in self._places.items():
            image.seek(place)
            image.write(fields[name][1].tobytes())
        with h5py.File(image, "r+") as file:
            for name, (_, values, _) in fields.items():
                if name not in self._places:
                    variable = h5py.h5d.open(file.id, name.encode())
                    variable.write_direct_chunk((0,) * (1 + values.ndim), _packed(values))
        return image.getvalue()


def run_attributes(run: str, config: dict[str, Any], rows: str) -> dict[str, Any]:
    return {
        "Conventions": "CF-1.11",
        "format_version": np.int32(FORMAT_VERSION),
        "source": f"gpenkf-nb {version('gpenkf-nb')}",
        "history": f"{rows} were assimilated in batches by an ensemble Kalman filter.",
        "run": run,
        "run_config": as_json(config),
    }


def as_json(content: Any) -> str:
    # YAML turns a date in the config into a `date`, hence `default`.
    return json.dumps(content, sort_keys=True, default=str)


def with_attributes(cube: bytes, wanted: dict[str, Any]) -> bytes:
    """A cube that a rerun keeps, with the provenance that a fresh run would have given it."""
    image = io.BytesIO(cube)
    with h5py.File(image, "r+") as file:
        for name, value in wanted.items():
            # Bytes are NetCDF's plain text. Its numbers are arrays of one.
            new = np.bytes_(value.encode()) if isinstance(value, str) else np.array([value])
            if np.ravel(file.attrs[name])[0] not in (value, new):
                file.attrs[name] = new
    return image.getvalue()


def write_netcdf(cube: xr.Dataset, path: Path, along: str) -> None:
    """So that it can grow `along` that dimension, with a chunk for each map."""
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in cube.variables.items():
        encoding[name] = {} if "_FillValue" in variable.attrs else {"_FillValue": None}
        if _is_map(variable.dims):
            encoding[name] |= {"zlib": True, "complevel": _LEVEL, "shuffle": True}
        if _is_map(variable.dims) or along in variable.dims:
            encoding[name]["chunksizes"] = variable.shape
        elif variable.dtype.kind in "OU":
            encoding[name]["dtype"] = "S1"
        elif variable.dtype == "int64":
            encoding[name]["dtype"] = "int32"
    growing = [along] if along in cube.dims else []
    cube.to_netcdf(path, engine="netcdf4", encoding=encoding, unlimited_dims=growing)


def _declare(frame: xr.Dataset, fields: dict[str, Field]) -> bytes:
    blanks = {
        name: (("iteration", *dims), np.zeros_like(values)[np.newaxis], attributes)
        for name, (dims, values, attributes) in fields.items()
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "template.nc")
        write_netcdf(frame.assign(blanks).set_coords(fields.keys() & {"time"}), path, "iteration")
        return path.read_bytes()


def _is_map(dims: tuple[Any, ...]) -> bool:
    return dims[-2:] in (("y", "x"), ("coarse_y", "coarse_x"))


def _packed(values: np.ndarray) -> bytes:
    """What HDF5's shuffle and deflate filters would make, but without holding Python's lock."""
    shuffled = values.reshape(-1, 1).view("uint8").T
    # Shuffled numbers repeat only in runs, and to look for nothing else is a third quicker.
    packer = zlib.compressobj(_LEVEL, strategy=zlib.Z_RLE)
    return packer.compress(np.ascontiguousarray(shuffled).data) + packer.flush()

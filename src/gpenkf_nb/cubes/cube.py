"""Making the bytes of a cube.

Declaring a NetCDF file's variables takes ten times as long as filling them, so that is done once a
run. Each cube is a copy of that template with one chunk of each variable replaced: in place, or by
h5py if it is a map, whose packed size varies.
"""

import io
import tempfile
import zlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from gpenkf_nb.cubes import contents
from gpenkf_nb.postcodes.land import read_land

# Deflate's lowest level, after shuffling, saves nearly as much as its highest.
_LEVEL = 1


class CubeMaker:
    """Makes the cubes of one run. Nothing in a cube depends on when or where it was made."""

    def __init__(
        self,
        land: Path,
        run: str,
        config: dict[str, Any],
        provenance: dict[str, Any],
        subject: dict[str, Any],
    ) -> None:
        """`subject` holds the attributes that say what the maps are of."""
        self._land = read_land(land)
        self._attributes = {
            **contents.run_attributes(run, config),
            **subject,
            **contents.provenance_attributes(provenance),
        }
        self._template = b""
        self._layout: object = None
        self._places: dict[str, int] = {}  # in the template, of each variable that is not packed

    def make(
        self,
        surface: xr.Dataset,
        mask: np.ndarray,
        iteration: int,
        batch: dict[str, Any],
        quantiles: np.ndarray | None = None,
    ) -> bytes:
        """The cube of `surface`, a filter's `to_xarray()`, after the manifest's `batch`.

        `quantiles` are those of a sale's error, at `contents.PROBABILITIES`.
        """
        fields = contents.fields(surface, mask, iteration, batch)
        if quantiles is not None:
            fields |= contents.tails(quantiles)
        layout = [(name, values.shape, values.dtype) for name, (_, values, _) in fields.items()]
        if layout != self._layout:
            self._template, self._layout = self._declare(surface, fields), layout
            with h5py.File(io.BytesIO(self._template)) as file:
                plain = [name for name, (dims, _, _) in fields.items() if not _is_map(dims)]
                self._places = {name: file[name].id.get_chunk_info(0).byte_offset for name in plain}
        image = io.BytesIO(self._template)
        for name, place in self._places.items():
            image.seek(place)
            image.write(fields[name][1].tobytes())
        with h5py.File(image, "r+") as file:
            for name, (_, values, _) in fields.items():
                if name not in self._places:
                    variable = h5py.h5d.open(file.id, name.encode())
                    variable.write_direct_chunk((0,) * (1 + values.ndim), _packed(values))
        return image.getvalue()

    def _declare(self, surface: xr.Dataset, fields: dict[str, contents.Field]) -> bytes:
        blanks = {
            name: (("iteration", *dims), np.zeros_like(values)[np.newaxis], attributes)
            for name, (dims, values, attributes) in fields.items()
        }
        cube = contents.frame(surface, self._land).assign(blanks).set_coords("time")
        if "probability" in cube.dims:
            cube = cube.assign_coords(probability=contents.PROBABILITY_AXIS)
        cube.attrs = self._attributes
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "template.nc")
            cube.to_netcdf(
                path, engine="netcdf4", encoding=_encoding(cube), unlimited_dims=["iteration"]
            )
            return path.read_bytes()


def restamped(cube: bytes, provenance: dict[str, Any]) -> bytes:
    """A cube that a rerun keeps, with the provenance that a fresh run would have given it."""
    image = io.BytesIO(cube)
    with h5py.File(image, "r+") as file:
        attributes = file.attrs
        for name, value in contents.provenance_attributes(provenance).items():
            # Bytes are NetCDF's plain text. Its numbers are arrays of one.
            new = np.bytes_(value.encode()) if isinstance(value, str) else np.array([value])
            if np.ravel(attributes[name])[0] not in (value, new):
                attributes[name] = new
    return image.getvalue()


def _is_map(dims: tuple[Any, ...]) -> bool:
    return dims[-2:] in (("y", "x"), ("coarse_y", "coarse_x"))


def _packed(values: np.ndarray) -> bytes:
    """What HDF5's shuffle and deflate filters would make, but without holding Python's lock."""
    shuffled = values.reshape(-1, 1).view("uint8").T
    # Shuffled numbers repeat only in runs, and to look for nothing else is a third quicker.
    packer = zlib.compressobj(_LEVEL, strategy=zlib.Z_RLE)
    return packer.compress(np.ascontiguousarray(shuffled).data) + packer.flush()


def _encoding(cube: xr.Dataset) -> dict[Any, dict[str, Any]]:
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in cube.variables.items():
        encoding[name] = {"_FillValue": None}
        if _is_map(variable.dims):
            encoding[name] |= {"zlib": True, "complevel": _LEVEL, "shuffle": True}
        if _is_map(variable.dims) or "iteration" in variable.dims:
            encoding[name]["chunksizes"] = variable.shape
        elif variable.dtype.kind in "OU":
            encoding[name]["dtype"] = "S1"
        elif variable.dtype == "int64":
            encoding[name]["dtype"] = "int32"
    return encoding

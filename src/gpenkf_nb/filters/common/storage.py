"""The NetCDF file that holds a saved estimator."""

import hashlib
import json
import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpenkf_nb.atomic import atomic_path, flush
from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.common.runtime import exclusive

FORMAT_VERSION = 3
_BYTES_AT_ONCE = 1 << 26  # the disk takes one piece of a large array while the next is written


@dataclass(frozen=True)
class SavedState:
    """All that an estimator needs to continue: JSON-like `settings`, and numeric `arrays`.

    Each filter's `saving.py` names its fields, and brings a state of an older `version` up to date.
    """

    estimator: str
    settings: dict[str, Any]
    arrays: Mapping[str, np.ndarray]
    version: int = FORMAT_VERSION


def write_state(path: str | os.PathLike[str], state: SavedState) -> None:
    import netCDF4

    settings = json.dumps(state.settings, default=_plain)
    # HDF5 is not thread-safe, hence `exclusive`.
    with exclusive(), atomic_path(path) as draft, netCDF4.Dataset(draft, "w") as file:
        with ThreadPoolExecutor(2) as threads:
            checksum = threads.submit(_checksum, settings, state.arrays)
            flushes = []
            for name, array in state.arrays.items():
                sizes = enumerate(array.shape)
                axes = [file.createDimension(f"{name}_{i}", n).name for i, n in sizes]
                variable = file.createVariable(name, array.dtype, axes, fill_value=False)
                if array.nbytes > _BYTES_AT_ONCE:
                    rows = max(len(array) * _BYTES_AT_ONCE // array.nbytes, 1)
                    for start in range(0, len(array), rows):
                        variable[start : start + rows] = array[start : start + rows]
                        flushes.append(threads.submit(flush, draft))
                elif array.size:
                    variable[...] = array
        for each in flushes:
            each.result()  # the system reports a failed write once, so the last flush would miss it
        file.setncatts(
            {
                "format_version": FORMAT_VERSION,
                "estimator": state.estimator,
                "settings": settings,
                "checksum": checksum.result(),
            }
        )


def read_state(path: str | os.PathLike[str]) -> SavedState:
    import netCDF4

    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no saved model at {path}.")
    damaged = InputError(
        f"{path} is damaged, or was not written by `save`. Restore a copy, or fit the model again."
    )
    try:
        with exclusive(), netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            header = {name: file.getncattr(name) for name in file.ncattrs()}
            arrays = {name: np.asarray(values[...]) for name, values in file.variables.items()}
        version = int(header["format_version"])
    except PermissionError:
        raise
    except (OSError, RuntimeError, AttributeError, KeyError, ValueError) as error:
        raise damaged from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this release's {FORMAT_VERSION}. "
            "Upgrade gpenkf-nb to open it."
        )
    if header.get("checksum") != _checksum(header.get("settings", ""), arrays):
        raise damaged
    return SavedState(header["estimator"], json.loads(header["settings"]), arrays, version)


def _checksum(settings: str, arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256(settings.encode())
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].shape}".encode())
        digest.update(np.ascontiguousarray(arrays[name]).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"A {type(value).__name__} cannot be saved.")

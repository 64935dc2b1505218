"""Gaussian-process regression that learns from a stream, by ensemble Kalman filter.

The names in `__all__` are the whole public library. Submodules are internal.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpenkf_nb.filters.loading import load
    from gpenkf_nb.filters.local.estimator import LocalGPEnKF
    from gpenkf_nb.filters.paper.estimator import GPEnKF
    from gpenkf_nb.filters.paper.grid import Grid
    from gpenkf_nb.pipeline.opening import open_run

__all__ = ["GPEnKF", "Grid", "LocalGPEnKF", "load", "open_run"]

# On a file system without locks HDF5 can open nothing, and netCDF blames permissions. Our files
# need none: each is written once, then renamed. HDF5 reads this when it is first used.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

# Imported on first use, so that the command line starts without Numba.
_MODULES = {
    "GPEnKF": "filters.paper.estimator",
    "Grid": "filters.paper.grid",
    "LocalGPEnKF": "filters.local.estimator",
    "load": "filters.loading",
    "open_run": "pipeline.opening",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)

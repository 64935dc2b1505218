"""Opening a cube's file, and refusing one that is damaged or of a later format."""

from collections.abc import Callable
from pathlib import Path
from statistics import NormalDist
from typing import TypeVar

from gpenkf_nb.errors import InputError

FORMAT_VERSION = 1
Z95 = NormalDist().inv_cdf(0.975)

File = TypeVar("File")


def open_file(path: Path, opener: Callable[[Path], File]) -> File:
    """`opener` is netCDF4's or h5py's."""
    try:
        return opener(path)
    except (FileNotFoundError, PermissionError):
        raise
    except OSError as error:
        raise damaged(path) from error


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged, or is not a cube. Run the workflow again to remake it.")


def check_format(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this release's "
            f"{FORMAT_VERSION}. Upgrade gpenkf-nb to open it."
        )

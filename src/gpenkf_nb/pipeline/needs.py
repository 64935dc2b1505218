"""Estimates of the memory, time, threads and disk that a job needs.

They are made while Snakemake plans, so they import nothing heavy, and they err on the high side.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gpenkf_nb.limits import check_filter_size
from gpenkf_nb.limits import require_disk as require_disk

_COUNTRY_SQUARE_METRES = 580e3 * 660e3
_INTERPRETER_MB = 1000
_BYTES_A_CELL = 160  # the fields of one cube, and the copies made to write or draw them
_CELLS_LIKE_A_MEGABYTE = 2e6  # mapping this many costs about as much as a megabyte of batches


def megabytes(*paths: str | Path) -> float:
    """The size of these files and folders. One that is not yet made counts as empty."""
    return sum(file.stat().st_size for path in paths for file in files_in(path)) / 2**20


def files_in(path: str | Path) -> list[Path]:
    """The file at `path`, or the files under it that are not hidden."""
    path = Path(path)
    if not path.is_dir():
        return [path] if path.is_file() else []
    files = filter(Path.is_file, sorted(path.rglob("*")))
    return [file for file in files if "/." not in f"/{file.relative_to(path)}"]


def scaled(base: float, per_mb: float = 0, of: Callable[[Any], float] | None = None) -> Callable:
    """A Snakemake resource that grows with each retry, and with the megabytes `of` its input."""

    def resource(wildcards: Any, attempt: int) -> int:
        return math.ceil(attempt * (base + (per_mb * of(wildcards) if of else 0)))

    return resource


def threads_for(input_mb: float) -> int:
    """A small job is mostly start-up, and does better to leave the other cores to other jobs."""
    return 1 if input_mb < 8 else 4 if input_mb < 100 else 8


def reading_threads(sales_mb: float) -> int:
    """Files are read in pieces of 16 MB, so a small one cannot use many."""
    return 1 if sales_mb < 32 else 4


def check_size(name: str, run: dict[str, Any]) -> None:
    key, cure = ("resolution", "larger") if run["method"] == "local" else ("grid", "smaller")
    check_filter_size(
        run["n_members"],
        _filter_bytes(run),
        f"The run {name}, whose {key} is {run[key]},",
        f"Use fewer members, smaller bounds or a {cure} {key}.",
    )


def filter_threads(run: dict[str, Any], batches: str) -> int:
    cubes = len(files_in(batches)) / run["cube_every"]
    return threads_for(megabytes(batches) + cubes * _cells(run) / _CELLS_LIKE_A_MEGABYTE)


def filter_memory(run: dict[str, Any], batches: str) -> int:
    """Megabytes for the filter, a copy of it to save, and its rows with their search trees."""
    return math.ceil(_INTERPRETER_MB + 2 * _filter_bytes(run) / 2**20 + 20 * megabytes(batches))


def filter_minutes(run: dict[str, Any], batches: str) -> int:
    seconds_a_batch = 0.1 + _filter_bytes(run) / 2e7
    seconds = len(files_in(batches)) * seconds_a_batch + megabytes(batches) * run["n_members"] / 5
    return math.ceil(10 + seconds / 60)


def cube_memory(run: dict[str, Any]) -> int:
    """Megabytes for a job that holds a cube or two at a time."""
    return math.ceil(2 * _INTERPRETER_MB + 2 * _BYTES_A_CELL * _cells(run) / 2**20)


def drawing_memory(run: dict[str, Any], batches: str) -> int:
    """The map of change is in hindsight, so it takes the final filter as well as cubes."""
    return cube_memory(run) + filter_memory(run, batches) - _INTERPRETER_MB


def _cells(run: dict[str, Any]) -> float:
    if run["method"] != "local":
        return math.prod(run["grid"])
    if run["resolution"] == "auto":  # not yet chosen: allow for the country at a kilometre
        return _COUNTRY_SQUARE_METRES / 1000**2
    bounds = [] if run["bounds"] in (None, "auto") else run["bounds"]
    widths = [high - low for low, high in bounds]
    return (math.prod(widths) if widths else _COUNTRY_SQUARE_METRES) / run["resolution"] ** 2


def _filter_bytes(run: dict[str, Any]) -> float:
    bytes_a_member = 2 if run["method"] == "local" else 64
    return _cells(run) * (bytes_a_member * run["n_members"] + _BYTES_A_CELL)

"""What the workflow tells its user."""

import errno
import shutil
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from gpenkf_nb.errors import InputError

ERROR_PREFIX = "gpenkf: error: "
INTERRUPTED = "Interrupted. Nothing is lost: run the same command again to go on."
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}


def show(line: str, stream: TextIO, *, passing: bool = False) -> None:
    """Write a line, over any progress bar. On a terminal the next line replaces a `passing` one."""
    with suppress(OSError, ValueError):  # a closed terminal must not cost a job its work
        if stream.isatty():
            stream.write(f"\r\033[K{line}" + ("" if passing else "\n"))
        else:
            stream.write(f"{line}\n")
        stream.flush()


def describe_results(results: Path) -> str:
    """The scores of a finished workflow, and where its outputs are."""
    return (
        f"\n{(results / 'summary.txt').read_text(encoding='utf-8')}"
        f"Each run has a folder in {results}: open map.html, or the PNG maps and charts; "
        "surface.nc holds the cubes and metrics.json the scores."
    )


def explain(error: Exception, log: Path | None = None) -> str:
    """The cause of `error` and its cure, for a user."""
    if isinstance(error, InputError):
        return str(error)
    # HDF5 reports a failed write without the system's reason.
    if getattr(error, "errno", None) in _NO_ROOM or "HDF error" in str(error):
        free = shutil.disk_usage(".").free / 2**20
        return (
            "A file could not be written, most likely because the disk or quota is full "
            f"({free:,.0f} MB free without it). "
            "Make room and run the same command again; it will continue."
        )
    if isinstance(error, MemoryError):
        return "Memory ran out. Use fewer cores, fewer members or a coarser grid, and run again."
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else str(error)
    return f"{type(error).__name__}: {error}\nThis is a fault in gpenkf-nb; {log} has the details."


def failures_since(start: float, logs: Path) -> list[str]:
    """The distinct messages with which jobs ended their logs in this folder since `start`."""
    messages = []
    for log in sorted(set(logs.rglob("*.log")) - {logs / "snakemake.log"}):
        # File times may lag the clock a little.
        if log.is_file() and log.stat().st_mtime >= start - 0.05:
            _, *endings = log.read_text(encoding="utf-8", errors="replace").split(ERROR_PREFIX)
            messages += [ending.strip() for ending in endings]
    return list(dict.fromkeys(messages))

"""Telling a live workflow from a dead one, so that Snakemake's stale lock can be cleared.

Snakemake's lock is a file that outlives a killed process. These locks are the kernel's, and end
with their holder. Snakemake and each of its jobs hold one while they work.
"""

import fcntl
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from gpenkf_nb.errors import InputError


def mark_in_use(directory: Path) -> IO[str]:
    """Show that this process works in `directory`, until the returned file is closed."""
    file = _lock_file(directory, "workers")
    with suppress(OSError):  # some cluster file systems have no locks
        fcntl.flock(file, fcntl.LOCK_SH)
    return file


@contextmanager
def sole_run(directory: Path) -> Iterator[None]:
    """Be the only `gpenkf run` in `directory`, and clear the lock of one that was killed."""
    with _lock_file(directory, "command") as command:
        try:
            fcntl.flock(command, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another gpenkf run is working in {directory}. Wait for it, or use another --out."
            ) from None
        except OSError:
            pass  # without locks nothing proves the last run dead, so Snakemake's lock stays
        else:
            _clear_stale_lock(directory)
        yield


def _clear_stale_lock(directory: Path) -> None:
    with _lock_file(directory, "workers") as workers:
        try:
            fcntl.flock(workers, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            print(f"Waiting for the jobs that still run in {directory} to end ...", flush=True)
            fcntl.flock(workers, fcntl.LOCK_EX)
        shutil.rmtree(directory / ".snakemake" / "locks", ignore_errors=True)


def _lock_file(directory: Path, name: str) -> IO[str]:
    path = directory / ".snakemake" / f"gpenkf-{name}.lock"
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.open("a+")

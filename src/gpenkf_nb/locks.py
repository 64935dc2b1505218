"""Locks on a working folder, which tell a live workflow from a dead one.

Snakemake's lock is a file that outlives a killed process. Ours are the kernel's, and end with their
holder. Where the file system has none, a holder keeps a file that names it, and touches it.
"""

import fcntl
import os
import shutil
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from gpenkf_nb.errors import InputError

_SECONDS_BETWEEN_TOUCHES = 10
# A network file system may show a file's time a minute late.
_SILENT_SECONDS = 90
_POLL_SECONDS = 0.2


@contextmanager
def mark_in_use(directory: Path) -> Iterator[None]:
    """Show that this process works in `directory`."""
    with _held(directory, "workers", fcntl.LOCK_SH):
        yield


@contextmanager
def sole_run(directory: Path) -> Iterator[None]:
    """Be the only `gpenkf run` in `directory`, and clear the lock of one that was killed."""
    with ExitStack() as held:
        try:
            held.enter_context(_held(directory, "command", fcntl.LOCK_EX | fcntl.LOCK_NB))
        except BlockingIOError:
            raise InputError(
                f"Another gpenkf run is working in {directory}. Wait for it, or use another --out."
            ) from None
        if not _clear_stale_lock(directory):
            print(f"Waiting for the jobs that still run in {directory} to end ...", flush=True)
            while not _clear_stale_lock(directory):
                time.sleep(_POLL_SECONDS)
        yield


@contextmanager
def writing_results(directory: Path) -> Iterator[None]:
    """Keep the results from being replaced, for a job that writes among them directly."""
    with _held(directory, "results", fcntl.LOCK_SH):
        yield


@contextmanager
def sole_writer(directory: Path) -> Iterator[None]:
    """Wait until no job writes among the results."""
    with ExitStack() as held:
        while True:
            with suppress(BlockingIOError):
                held.enter_context(_held(directory, "results", fcntl.LOCK_EX | fcntl.LOCK_NB))
                break
            time.sleep(_POLL_SECONDS)
        yield


def _clear_stale_lock(directory: Path) -> bool:
    with suppress(BlockingIOError), _held(directory, "workers", fcntl.LOCK_EX | fcntl.LOCK_NB):
        shutil.rmtree(directory / ".snakemake" / "locks", ignore_errors=True)
        return True
    return False


@contextmanager
def _held(directory: Path, name: str, operation: int) -> Iterator[None]:
    """As `flock`. An exclusive lock that cannot be had raises BlockingIOError."""
    path = directory.absolute() / ".snakemake" / f"gpenkf-{name}.lock"
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+") as file, ExitStack() as instead:
        try:
            fcntl.flock(file, operation)
        except BlockingIOError:
            raise
        except OSError:
            ours = instead.enter_context(_signed(path.with_suffix(".holders")))
            others = set(ours.parent.iterdir()) - {ours}
            if operation & fcntl.LOCK_EX and any(_is_alive(other, ours) for other in others):
                raise BlockingIOError from None
        yield


@contextmanager
def _signed(folder: Path) -> Iterator[Path]:
    folder.mkdir(exist_ok=True)
    sign = folder / f"{socket.gethostname()}@{os.getpid()}@{uuid.uuid4().hex[:8]}"
    sign.touch()
    ended = threading.Event()

    def keep_touching() -> None:
        while not ended.wait(_SECONDS_BETWEEN_TOUCHES):
            with suppress(OSError):
                os.utime(sign)

    threading.Thread(target=keep_touching, daemon=True).start()
    try:
        yield sign
    finally:
        ended.set()
        sign.unlink(missing_ok=True)


def _is_alive(sign: Path, fresh: Path) -> bool:
    """A process here is looked up. One elsewhere is judged by its silence, on the disk's clock."""
    import psutil

    with suppress(OSError, ValueError, psutil.NoSuchProcess):
        host, pid, _ = sign.name.split("@")
        silence = fresh.stat().st_mtime - sign.stat().st_mtime
        if host != socket.gethostname():
            return silence < _SILENT_SECONDS
        process = psutil.Process(int(pid))
        is_namesake = process.create_time() > time.time() - silence + _SECONDS_BETWEEN_TOUCHES
        return process.status() != psutil.STATUS_ZOMBIE and not is_namesake
    return False

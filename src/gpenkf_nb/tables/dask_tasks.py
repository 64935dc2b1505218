"""Running independent tasks with Dask, and passing their records on through files.

Tasks return only small summaries. Records are regrouped through spill files, so memory is
bounded by one task's share, and a task that is lost with its worker can simply run again.
"""

import functools
import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables.progress import progress

CONNECT_SECONDS = 10
WAIT_FOR_WORKER_SECONDS = 300

Task = Callable[[], Any]
Runner = Callable[[str, Sequence[Task]], list[Any]]


@contextmanager
def task_runner(threads: int, scheduler: str | None = None) -> Iterator[Runner]:
    """Yield `run(label, tasks)`, which gives the tasks' results in order."""
    if scheduler is None:
        yield functools.partial(_run_on_threads, threads)
        return
    from distributed import Client

    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Start one there, or remove the address "
            "from the config to use local threads."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WAIT_FOR_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The Dask scheduler at {scheduler} has no workers. Start one."
            ) from None
        yield functools.partial(_run_on_cluster, client)


def _delay(tasks: Sequence[Task]) -> list[Any]:
    import dask  # slow to import, and those who only read a table never need it

    return [dask.delayed(task, name=f"gpenkf-{uuid.uuid4().hex}")() for task in tasks]


def _run_on_threads(threads: int, label: str, tasks: Sequence[Task]) -> list[Any]:
    if threads == 1:  # to import Dask would take as long as most such jobs
        return _run_in_turn(label, tasks)
    import dask.threaded

    # A pool of our own is drained on failure, before the tasks' scratch folder is removed.
    with progress(label, len(tasks), unit="part") as bar, ThreadPoolExecutor(threads) as pool:
        # Callbacks passed this way, rather than registered, stay apart from other threads' own.
        after_each_task = (None, None, None, lambda *_: bar.update(), None)
        options: dict[str, Any] = {"pool": pool, "callbacks": [after_each_task]}
        # Given a scheduler by name, Dask spends half a second on importing `distributed`.
        return list(dask.compute(*_delay(tasks), scheduler=dask.threaded.get, **options))


def _run_in_turn(label: str, tasks: Sequence[Task]) -> list[Any]:
    results = []
    with progress(label, len(tasks), unit="part") as bar:
        for task in tasks:
            results.append(task())
            bar.update()
    return results


def _run_on_cluster(client: Any, label: str, tasks: Sequence[Task]) -> list[Any]:
    from distributed import as_completed

    futures = client.compute(_delay(tasks))
    results = {}
    with progress(label, len(tasks), unit="part") as bar:
        for future in as_completed(futures, loop=client.loop):
            results[future.key] = future.result()
            bar.update()
    return [results[future.key] for future in futures]


@contextmanager
def scratch_beside(target: Path) -> Iterator[Path]:
    """A folder on the output's disk, where workers can see it. A killed job's is cleared here."""
    target = Path(target).absolute()
    scratch = target.with_name(f".{target.name}.scratch")
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir(parents=True, exist_ok=True)
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


class Spill(NamedTuple):
    """A file of records grouped by slot: slot k is records `offsets[k]` to `offsets[k + 1]`."""

    path: Path
    offsets: np.ndarray


class Slice(NamedTuple):
    path: Path
    start: int
    stop: int


def spill(records: np.ndarray, slots: np.ndarray, n_slots: int, scratch: Path) -> Spill:
    """Write records grouped by slot, keeping their order within each."""
    path = scratch / f"{uuid.uuid4().hex}.spill"
    with path.open("wb") as file:
        order = np.argsort(slots.astype(np.uint16), kind="stable")
        file.write(records.take(order).view(np.uint8).data)
    counts = np.bincount(slots.astype(np.intp), minlength=n_slots)
    return Spill(path, np.concatenate([[0], np.cumsum(counts)]))


def slices(spills: Sequence[Spill], first_slot: int, end_slot: int) -> list[Slice]:
    parts = (Slice(s.path, int(s.offsets[first_slot]), int(s.offsets[end_slot])) for s in spills)
    return [part for part in parts if part.stop > part.start]


def gather(parts: Sequence[Slice], dtype: np.dtype) -> np.ndarray:
    records = np.empty(sum(part.stop - part.start for part in parts), dtype)
    filled = 0
    for path, start, stop in parts:
        target = records[filled : filled + stop - start].view(np.uint8)
        with path.open("rb") as file:
            file.seek(start * dtype.itemsize)
            if file.readinto(target.data) != len(target):
                raise OSError(f"{path} is shorter than it was written")
        filled += stop - start
    return records

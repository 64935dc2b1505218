"""Knowing which files of an earlier run still hold, and where a filter can resume.

The state of a filter after a batch is named by a digest of its settings and of every batch so
far. A ledger records, for each file, the state that it was made from and its checksum.
"""

import hashlib
import json
import time
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from gpenkf_nb import GPEnKF, LocalGPEnKF, load
from gpenkf_nb.atomic import write_json
from gpenkf_nb.errors import InputError

Model = GPEnKF | LocalGPEnKF

_LEDGER_VERSION = 1
# Between the checkpoints that are kept, one is saved this often in case the job is killed...
_SECONDS_AT_RISK = 30
# ...unless that would take more than this share of the time.
_SHARE_OF_TIME = 0.1


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def chain(settings: Any, batches: Sequence[Any]) -> list[str]:
    """The names of a filter's states: at the start, then after each batch."""
    states = [digest(settings)]
    for batch in batches:
        states.append(digest(states[-1], batch))
    return states


def is_kept(iteration: int, last: int) -> bool:
    """Whether a finished run keeps this checkpoint: about log2(last), closer near the end.

    Most updates change recent batches. A checkpoint that is dropped is not wanted by any longer
    run, so adding a month never has to go back for one.
    """
    spacing = iteration & -iteration  # the largest power of two that divides it
    return 0 <= last - iteration <= 2 * spacing


class Ledger:
    """The files of one run that outlive a job, each with its origin and checksum."""

    def __init__(self, run_dir: Path) -> None:
        self._run_dir = run_dir
        self._path = run_dir / "checkpoints" / "ledger.json"
        self._entries = self._read()

    def holds(self, path: Path, origin: str) -> bool:
        """Whether `path` was made from `origin`, and is as it was written."""
        entry = self._entries.get(self._name(path))
        if entry is None or entry[0] != origin or not path.is_file():
            return False
        if file_digest(path) != entry[1]:
            print(f"{path} is damaged, or is not the file that this run wrote. It is not used.")
            del self._entries[self._name(path)]
            return False
        return True

    def expects(self, path: Path, origin: str) -> bool:
        """Whether `path` was recorded as made from `origin`; its content is not read."""
        return self._entries.get(self._name(path), [None])[0] == origin

    def record(self, path: Path, origin: str) -> None:
        self._entries[self._name(path)] = [origin, file_digest(path)]

    def remove_others(self, pattern: str, wanted: Collection[Path]) -> int:
        """Delete the files that match `pattern` but are not `wanted`, and count them."""
        unwanted = set(self._run_dir.glob(pattern)).difference(wanted)
        for path in unwanted:
            path.unlink()
            self._entries.pop(self._name(path), None)
        return len(unwanted)

    def save(self) -> None:
        write_json(self._path, {"format_version": _LEDGER_VERSION, "files": self._entries})

    def _name(self, path: Path) -> str:
        return path.relative_to(self._run_dir).as_posix()

    def _read(self) -> dict[str, list[str]]:
        if not self._path.exists():
            return {}
        try:
            ledger = json.loads(self._path.read_bytes())
            if ledger["format_version"] == _LEDGER_VERSION:
                return {name: [origin, sha] for name, (origin, sha) in ledger["files"].items()}
        except (ValueError, KeyError, TypeError, AttributeError):
            pass
        print(f"{self._path} is damaged or of a newer format, so the run starts again.")
        return {}


class Checkpoints:
    """The saved filters of a run whose states are `states`, as `chain` names them."""

    def __init__(self, run_dir: Path, ledger: Ledger, states: Sequence[str]) -> None:
        self._folder = run_dir / "checkpoints"
        self._ledger = ledger
        self._states = states
        self._iterations = range(1, len(states))
        self._next_save = time.monotonic() + _SECONDS_AT_RISK
        if stale := self._keep_only(self._iterations):
            print(f"Dropped {stale} checkpoints that came from other settings or other sales.")

    def resume(self, latest: int) -> tuple[int, Model | None]:
        """The last sound checkpoint up to the iteration `latest`, or (0, None)."""
        for iteration in range(latest, 0, -1):
            if self.holds(iteration):
                try:
                    return iteration, load(self._path(iteration))
                except InputError as error:
                    print(f"{error} It is not used.")
        return 0, None

    def holds(self, iteration: int) -> bool:
        return self._ledger.holds(self._path(iteration), self._states[iteration])

    def offer(self, model: Model, iteration: int) -> None:
        """Save `model` if its checkpoint is one to keep, or if much work is at risk."""
        start = time.monotonic()
        if not is_kept(iteration, self._iterations[-1]) and start < self._next_save:
            return
        model.save(self._path(iteration))
        self._ledger.record(self._path(iteration), self._states[iteration])
        self._ledger.save()
        self.thin(also=iteration)
        end = time.monotonic()
        self._next_save = end + max(_SECONDS_AT_RISK, (end - start) / _SHARE_OF_TIME)

    def thin(self, also: int | None = None) -> None:
        last = self._iterations[-1]
        self._keep_only([i for i in self._iterations if is_kept(i, last) or i == also])

    def _keep_only(self, iterations: Sequence[int]) -> int:
        current = [i for i in iterations if self._ledger.expects(self._path(i), self._states[i])]
        return self._ledger.remove_others("checkpoints/iter_*.nc", [*map(self._path, current)])

    def _path(self, iteration: int) -> Path:
        return self._folder / f"iter_{iteration:04d}.nc"

"""Where a filter can resume.

The state of a filter after a batch is named by a digest of its settings and of every batch so far.
"""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpenkf_nb import GPEnKF, LocalGPEnKF, load
from gpenkf_nb.checksums import checksum, digest
from gpenkf_nb.cubes.ledger import Ledger
from gpenkf_nb.errors import InputError

Model = GPEnKF | LocalGPEnKF

# Between the checkpoints that are kept, one is saved this often in case the job is killed...
_SECONDS_AT_RISK = 30
# ...unless that would take more than this share of the time.
_SHARE_OF_TIME = 0.02
# For the checkpoints before the last. Each holds every row, and they only spare a replay.
_SPARE_BYTES = 32_000_000


def chain(settings: Any, batches: Sequence[Any]) -> list[str]:
    """The names of a filter's states: at the start, then after each batch."""
    states = [digest(settings)]
    for batch in batches:
        states.append(digest(states[-1], batch))
    return states


def to_keep(last: int, size: int) -> list[int]:
    """The checkpoints of a finished run, of `size` bytes each: the last, and those that fit.

    They are at most about log2(last), and closer near the end, where most updates fall. One that
    is dropped is not wanted by any longer run, so adding a month never has to go back for one.
    """
    # `i & -i` is the largest power of two that divides i.
    spaced = [i for i in range(last, 0, -1) if last - i <= 2 * (i & -i)]
    return spaced[: 1 + _SPARE_BYTES // max(size, 1)]


class Checkpoints:
    """The saved filters of a run whose states are `states`, as `chain` names them."""

    def __init__(self, run_dir: Path, ledger: Ledger, states: Sequence[str]) -> None:
        self._folder = run_dir / "checkpoints"
        self._ledger = ledger
        self._states = states
        self._iterations = range(1, len(states))
        self._next_save = time.monotonic() + _SECONDS_AT_RISK
        if stale := self._keep_only(self._iterations):
            print(f"Dropped {stale} checkpoints that came from other settings or other data.")
        self._kept = self._to_keep()

    def resume(self, latest: int) -> tuple[int, Model | None]:
        """The last sound checkpoint up to the iteration `latest`, or (0, None)."""
        for iteration in range(latest, 0, -1):
            if self.holds(iteration):
                try:
                    return iteration, load(self.path(iteration))
                except InputError as error:
                    print(f"{error} It is not used.")
        return 0, None

    def missing(self) -> set[int]:
        """Those that a finished run keeps, but that are gone or damaged."""
        return {i for i in self._kept if not self.holds(i)}

    def holds(self, iteration: int) -> bool:
        return self._ledger.holds(self.path(iteration), self._states[iteration])

    def offer(self, model: Model, iteration: int) -> None:
        """Save `model` if its checkpoint is one to keep, or if much work is at risk."""
        start = time.monotonic()
        if iteration not in self._kept and start < self._next_save:
            return
        # The files of earlier batches come first, and HDF5 allows one thread at a time.
        self._ledger.wait()
        model.save(path := self.path(iteration))
        self._ledger.record(path, self._states[iteration], checksum(path))
        self._ledger.save()
        self.thin(also=iteration)
        end = time.monotonic()
        self._next_save = end + max(_SECONDS_AT_RISK, (end - start) / _SHARE_OF_TIME)

    def thin(self, also: int | None = None) -> None:
        self._kept = self._to_keep()
        self._keep_only([*self._kept, also] if also else self._kept)

    def _to_keep(self) -> list[int]:
        sizes = [file.stat().st_size for file in self._folder.glob("iter_*.nc")]
        return to_keep(self._iterations[-1], max(sizes, default=0))

    def _keep_only(self, iterations: Sequence[int]) -> int:
        current = [i for i in iterations if self._ledger.expects(self.path(i), self._states[i])]
        return self._ledger.remove_others("checkpoints/iter_*.nc", [*map(self.path, current)])

    def path(self, iteration: int) -> Path:
        return self._folder / f"iter_{iteration:04d}.nc"

"""The files of a run that outlive a job: writing them, and knowing which still hold.

The ledger records, for each file, the state that it was made from and its checksum.
"""

import hashlib
import json
import os
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Self

from gpenkf_nb import checksums
from gpenkf_nb.atomic import atomic_path, write_json

_VERSION = 1
# How far the filter may run ahead of the thread that writes. Each file waits with its arrays.
_FILES_WAITING = 8


class Ledger:
    """Use it in a `with` block, which ends by saving it."""

    def __init__(self, run_dir: Path) -> None:
        self._run_dir = run_dir
        self._path = run_dir / "checkpoints" / "ledger.json"
        self._entries: dict[str, list[str]] = {}
        self._read()
        self._writer = ThreadPoolExecutor(1)
        self._waiting: deque[Future[None]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        try:
            if kind is None:
                self.wait()
        finally:
            self._writer.shutdown(cancel_futures=True)
            self._waiting.clear()
            # What stopped the job, such as a full disk, is the error to show.
            with suppress(*[OSError] if kind else []):
                self.save()

    def holds(self, path: Path, origin: str) -> bool:
        """Whether `path` was made from `origin`, and is as it was written."""
        name = self._name(path)
        if not self.expects(path, origin) or not path.is_file():
            return False
        if not checksums.matches(path, self._entries[name][1]):
            print(f"{path} is damaged, or is not the file that this run wrote. It is not used.")
            del self._entries[name]
            return False
        return True

    def expects(self, path: Path, origin: str) -> bool:
        """Whether `path` was recorded as made from `origin`; its content is not read."""
        return self._entries.get(self._name(path), [None])[0] == origin

    def write(self, path: Path, origin: str, content: Callable[[], bytes]) -> None:
        """Make a file's `content`, write it and record it, all on the second thread."""

        def task() -> None:
            data = content()
            with atomic_path(path) as draft:
                draft.write_bytes(data)
            self.record(path, origin, hashlib.sha256(data).hexdigest())

        self._waiting.append(self._writer.submit(task))
        self.wait(_FILES_WAITING)

    def amend(self, path: Path, change: Callable[[bytes], bytes]) -> None:
        """Rewrite a file that holds. Its time goes on saying when its numbers were computed."""
        before = path.read_bytes()
        if (after := change(before)) == before:
            return
        status = path.stat()
        with atomic_path(path) as draft:
            draft.write_bytes(after)
            os.utime(draft, ns=(status.st_atime_ns, status.st_mtime_ns))
        self.record(path, self._entries[self._name(path)][0], hashlib.sha256(after).hexdigest())

    def wait(self, but_for: int = 0) -> None:
        """Wait for the files being written, and raise what went wrong with one."""
        while len(self._waiting) > but_for:
            self._waiting.popleft().result()

    def record(self, path: Path, origin: str, checksum: str) -> None:
        self._entries[self._name(path)] = [origin, checksum]
        checksums.remember(path, checksum)

    def remove_others(self, pattern: str, wanted: Collection[Path]) -> int:
        """Delete the files that match `pattern` but are not `wanted`, and count them."""
        unwanted = set(self._run_dir.glob(pattern)).difference(wanted)
        for path in unwanted:
            path.unlink()
            self._entries.pop(self._name(path), None)
        return len(unwanted)

    def save(self) -> None:
        self.wait()
        write_json(self._path, {"format_version": _VERSION, "files": self._entries})

    def _name(self, path: Path) -> str:
        return path.relative_to(self._run_dir).as_posix()

    def _read(self) -> None:
        if not self._path.exists():
            return
        try:
            ledger = json.loads(self._path.read_bytes())
            if ledger["format_version"] == _VERSION:
                self._entries = {name: [a, b] for name, (a, b) in ledger["files"].items()}
                return
        except (ValueError, KeyError, TypeError, AttributeError):
            pass
        print(f"{self._path} is damaged or of a newer format, so the run starts again.")

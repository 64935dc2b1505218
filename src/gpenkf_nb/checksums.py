"""SHA-256 checksums, remembered for as long as a file is untouched.

A file is known by its inode, size and times. No program can change it and put back the time of its
last change of status, so what is remembered is as good as reading the file again.
"""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpenkf_nb.atomic import write_json

_MEMORY = Path("resources", "checksums.json")  # within a working folder; it may be deleted

_recalled: dict[str, str] = {}
_used: dict[str, str] = {}


def digest(*parts: Any) -> str:
    """Of values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def checksum(file: Path) -> str:
    stamp = _stamp(file)
    if not (found := _used.get(stamp) or _recalled.get(stamp)):
        with file.open("rb") as content:
            found = hashlib.file_digest(content, "sha256").hexdigest()
    _used[stamp] = found
    return found


def matches(file: Path, expected: str) -> bool:
    return file.is_file() and checksum(file) == expected


def known(file: Path) -> str | None:
    """The checksum, if it can be had without reading the file."""
    return _used.get(stamp := _stamp(file)) or _recalled.get(stamp)


def remember(file: Path, sha256: str) -> None:
    """For a file that the caller has just written or linked."""
    _used[_stamp(file)] = sha256


def recall(folder: Path) -> None:
    """Take up what earlier processes saved in this working folder."""
    _recalled.update(_saved(folder))


def save(folder: Path, *, forgetting: bool = False) -> None:
    """Add what this process has used. With `forgetting`, drop all else."""
    saved = _saved(folder)
    if (wanted := dict(_used) if forgetting else saved | _used) != saved:
        with suppress(OSError):  # a lost entry only costs time
            write_json(folder / _MEMORY, {"files": wanted, "checksum": digest(wanted)})


def _saved(folder: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        saved = json.loads((folder / _MEMORY).read_bytes())
        if saved["checksum"] == digest(saved["files"]):
            return saved["files"]
    return {}


def _stamp(file: Path) -> str:
    status = file.stat()
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"

"""Writing a file or folder so that it appears whole or not at all."""

import ctypes
import json
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path to write a file or make a folder at; it becomes `target` on success.

    The draft is hidden and ends in `.partial`, so that no glob for results finds it.
    """
    target = Path(target)
    target.parent.mkdir(parents=True, exist_ok=True)
    _remove_drafts(target)
    draft = draft_of(target)
    try:
        yield draft
        if draft.is_dir():
            _remove(target)
        else:
            flush(draft)
        draft.replace(target)
    finally:
        _remove(draft)


def draft_of(target: Path) -> Path:
    return target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")


def flush(path: Path) -> None:
    """Wait until what has been written to a file is on the disk."""
    with path.open("rb+") as written:
        os.fsync(written.fileno())


def write_json(target: str | os.PathLike[str], content: Any) -> None:
    with atomic_path(target) as draft:
        text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
        draft.write_text(text + "\n", encoding="utf-8")


def link(source: Path, target: Path) -> None:
    """Give a file, or all in a folder, a second name, or failing that a copy. It replaces none."""
    if source.is_dir() and not source.is_symlink():
        for each in source.iterdir():
            link(each, target / each.name)
    elif not os.path.lexists(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(source, target, follow_symlinks=False)
        except (OSError, NotImplementedError):
            with atomic_path(target) as draft:
                shutil.copy2(source, draft, follow_symlinks=False)


def swap(new: Path, old: Path) -> None:
    """Put the folder `new` in the place of the folder `old`, beside it, and delete that.

    It is one step where the file system can exchange two names. Elsewhere, as on NFS, `old` is
    absent for an instant.
    """
    _remove_drafts(old)
    spare = new.rename(draft_of(old))
    if not _exchange(spare, old):
        aside = old.rename(draft_of(old))
        try:
            spare.rename(old)
        except BaseException:
            if not old.exists():
                aside.rename(old)
            raise
        spare = aside
    shutil.rmtree(spare, ignore_errors=True)


def _exchange(one: Path, other: Path) -> bool:
    """Python has no call for it, so this is Linux's renameat2(2), or macOS's renamex_np(2)."""
    library, both_ways, from_cwd = ctypes.CDLL(None), 2, -100
    if sys.platform == "darwin":
        return library.renamex_np(bytes(one), bytes(other), both_ways) == 0
    call = getattr(library, "renameat2", None)
    return bool(call and call(from_cwd, bytes(one), from_cwd, bytes(other), both_ways) == 0)


def _remove_drafts(target: Path) -> None:
    """Those that a killed process left."""
    # Not a glob, whose pattern would be compiled anew for each of a run's thousand files.
    for name in os.listdir(target.parent):  # noqa: PTH208
        if name.startswith(f".{target.name}.") and name.endswith(".partial"):
            _remove(target.with_name(name))


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)

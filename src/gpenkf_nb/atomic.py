"""Writing a file or folder so that it appears whole or not at all."""

import json
import os
import shutil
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
    start = f".{target.name}."
    # Not a glob, whose pattern would be compiled anew for each of a run's thousand files.
    for name in os.listdir(target.parent):  # noqa: PTH208
        if name.startswith(start) and name.endswith(".partial"):
            _remove(target.with_name(name))
    draft = target.with_name(f"{start}{uuid.uuid4().hex[:8]}.partial")
    try:
        yield draft
        if draft.is_dir():
            _remove(target)
        else:
            flush(draft)
        draft.replace(target)
    finally:
        _remove(draft)


def flush(path: Path) -> None:
    """Wait until what has been written to a file is on the disk."""
    with path.open("rb+") as written:
        os.fsync(written.fileno())


def write_json(target: str | os.PathLike[str], content: Any) -> None:
    with atomic_path(target) as draft:
        text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
        draft.write_text(text + "\n", encoding="utf-8")


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)

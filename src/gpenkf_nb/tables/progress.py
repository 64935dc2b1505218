"""Progress of a long stage, with an estimate of the time left."""

import sys
from collections.abc import Iterable, Iterator
from typing import IO, Any, TypeVar

from tqdm import tqdm

_QUIET_SECONDS = 2
_LINE = "{desc}: {percentage:3.0f}%|{bar:20}| {n_fmt}/{total_fmt} [{elapsed}, {remaining} left]"

Item = TypeVar("Item")


def progress(label: str, total: int | None, **options: Any) -> tqdm:
    """A bar that appears only if the stage is slow, and writes little to a log.

    Use it in a `with`, and call `update()`. `options` are tqdm's.
    """
    usual = {
        "delay": _QUIET_SECONDS,
        "mininterval": 0.2 if sys.stderr.isatty() else 5,
        "bar_format": _LINE if total else None,
    }
    return tqdm(desc=label, total=total, **(usual | options))


def followed(label: str, items: Iterable[Item], file: IO[bytes], size: int) -> Iterator[Item]:
    """`items`, with a bar that shows how far making them has got through a file."""
    with progress(label, size, unit="B", unit_scale=True) as bar:
        for item in items:
            yield item
            bar.update(file.tell() - bar.n)

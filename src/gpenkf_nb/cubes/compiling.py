"""Telling the user why a first run is slow, and keeping that out of the estimate of time left."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event
from tqdm import tqdm


@contextmanager
def announcing_compilation(bar: tqdm, name: str) -> Iterator[None]:
    with event.install_listener("numba:compile", _Listener(bar, name)):
        yield


class _Listener(event.Listener):
    """Numba calls it only for what its cache lacks."""

    def __init__(self, bar: tqdm, name: str) -> None:
        self._bar, self._name, self._has_spoken = bar, name, False

    def on_start(self, _: Any) -> None:
        if not self._has_spoken:
            print(f"{self._name}: compiling the filter, which later runs need not do ...")
        self._has_spoken = True

    def on_end(self, _: Any) -> None:
        self._bar.unpause()

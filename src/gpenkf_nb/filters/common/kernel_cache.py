"""Keeping compiled kernels between runs, in entries that are whole or are not used.

Numba's own cache trusts its files, lets two writers mix theirs up, and looks only at a kernel's own
source file. So Numba is given a scratch folder that no other process sees. What it writes there is
kept as one zip file, which has checksums and appears in one step, under a name that stands for all
the source that went into it.
"""

import functools
import hashlib
import os
import pickle
import shutil
import sys
import tempfile
import threading
import uuid
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import llvmlite.binding
import numba
import numpy as np

from gpenkf_nb.atomic import atomic_path

_SIGNATURES = "signatures.pickle"
_lock = threading.RLock()


class CachedKernel:
    """Calls `numba.njit(**options)(function)`, which is made when it is first needed."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        self._compiled: Any = None
        self._n_kept = 0

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        compiled = self._compiled or self._open()
        try:
            return compiled(*arguments, **named)
        except OSError:  # it is compiled by now, but could not be written, as on a full disk
            return compiled(*arguments, **named)
        finally:
            if len(compiled.signatures) > self._n_kept:
                self._keep()

    def _open(self) -> Any:
        with _lock:
            if self._compiled is None:
                self._compiled = self._loaded()
        return self._compiled

    def _loaded(self) -> Any:
        self._owner, self._scratch = os.getpid(), None
        if not (store := _store(Path(self._function.__code__.co_filename).parent)):
            return numba.njit(**self._options)(self._function)
        module = sys.modules[self._function.__module__]
        self._store, self._name = store, f"{module.__name__}.{self._function.__qualname__}"
        compiler = self._options.get("pipeline_class", CachedKernel)
        way = _source_digest(sys.modules[compiler.__module__])
        self._source = f"{self._name}-{_source_digest(module)}"
        self._start = f"{self._source}-{_short(_machine(), way)}"
        self._scratch = store / f".{uuid.uuid4().hex}.scratch"
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(self._scratch)  # type: ignore[attr-defined]
        try:
            compiled = numba.njit(cache=True, **self._options)(self._function)
        except RuntimeError:  # the scratch folder could not be made, or there is no source file
            self._scratch = None
            return numba.njit(**self._options)(self._function)
        finally:
            numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]
        self._folder = Path(compiled.stats.cache_path)
        if not self._folder.is_relative_to(self._scratch):  # the user chose Numba's locators
            self._scratch = None
            return numba.njit(**self._options)(self._function)
        for entry in sorted(store.glob(f"{self._start}-*.nbc")):
            self._load(compiled, entry)
        shutil.rmtree(self._scratch, ignore_errors=True)
        self._n_kept = len(compiled.signatures)
        return compiled

    def _load(self, compiled: Any, entry: Path) -> None:
        misses = compiled.stats.cache_misses.total()
        try:
            with zipfile.ZipFile(entry) as archive:
                archive.extractall(self._folder)
            for signature in pickle.loads((self._folder / _SIGNATURES).read_bytes()):
                compiled.compile(signature)
            if compiled.stats.cache_misses.total() == misses:
                return
        except Exception:  # whatever is wrong with it, it is a miss
            pass
        with suppress(OSError):
            entry.unlink()

    def _keep(self) -> None:
        with _lock:
            new = self._compiled.signatures[self._n_kept :]
            self._n_kept += len(new)
            if not (new and self._scratch):
                return
            # A forked child shares its parent's scratch folder, so it cannot vouch for it.
            if os.getpid() == self._owner:
                with suppress(OSError):
                    self._write(new)
            shutil.rmtree(self._scratch, ignore_errors=True)

    def _write(self, signatures: list[Any]) -> None:
        if not any(self._folder.glob("*.nbc")):
            return
        entry = self._store / f"{self._start}-{_short(repr(signatures))}.nbc"
        with atomic_path(entry) as draft, zipfile.ZipFile(draft, "w") as archive:
            archive.writestr(_SIGNATURES, pickle.dumps(signatures))
            for file in self._folder.iterdir():
                archive.write(file, file.name)
        for other in self._store.glob(f"{self._name}-*.nbc"):
            if not other.name.startswith(self._source):
                other.unlink()


@functools.cache
def _store(source: Path) -> Path | None:
    """The first that can be written of the places where Numba would keep a cache."""
    own = f"gpenkf-{_short(str(source))}"
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    chosen = [Path(numba.config.CACHE_DIR, own)] if numba.config.CACHE_DIR else []  # type: ignore[attr-defined]
    for folder in [*chosen, source / "__pycache__", Path(home, "numba", own)]:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder.absolute()
    return None


@functools.cache
def _source_digest(module: ModuleType) -> str:
    """Of a module, and of the modules and constants that it takes from its own package."""
    package = module.__name__.partition(".")[0]
    parts, waiting = {}, [module]
    while waiting:
        each = waiting.pop()
        if each.__name__ in parts or not (file := getattr(each, "__file__", None)):
            continue
        values = {name: value for name, value in vars(each).items() if name[:2] != "__"}
        constants = {name: _as_constant(value) for name, value in values.items() if name.isupper()}
        with suppress(OSError):
            parts[each.__name__] = Path(file).read_bytes(), constants
        for value in values.values():
            if isinstance(value, FunctionType | type):
                value = sys.modules.get(value.__module__)
            if isinstance(value, ModuleType) and value.__name__.partition(".")[0] == package:
                waiting.append(value)
    return _short(repr(sorted(parts.items())))


def _as_constant(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_as_constant(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tobytes()
    return value if isinstance(value, int | float | str) else None


@functools.cache
def _machine() -> str:
    """All else that machine code depends on. The nodes of a cluster may differ."""
    features = sorted(llvmlite.binding.get_host_cpu_features().items())
    processor = llvmlite.binding.get_host_cpu_name(), features
    settings = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "BOUNDSCHECK", "OPT")
    chosen = [os.environ.get(f"NUMBA_{name}") for name in settings]
    return repr([sys.implementation.cache_tag, numba.__version__, processor, chosen])


def _short(*texts: str) -> str:
    return hashlib.sha256(repr(texts).encode()).hexdigest()[:12]


def _after_fork_in_child() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork_in_child)

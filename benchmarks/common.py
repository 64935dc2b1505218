"""Timing and tables."""

import atexit
import functools
import os
import platform
import re
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numba
import numpy as np
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
THREADS = 2


class Unavailable(Exception):
    """A benchmark lacks its data, its peers or its disk. The message says how to get them."""


@functools.cache
def shared_scratch() -> Path:
    """One folder for all the benchmarks of a run, so that each town is filtered only once."""
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    return Path(folder.name)


def compile_kernels() -> None:
    """So that no time includes it."""
    from gpenkf_nb import LocalGPEnKF

    X, y, Z, day = np.hsplit(np.random.default_rng(0).random((500, 5)), [2, 3, 4])
    model = LocalGPEnKF().fit(X, y.ravel(), Z, time=day.ravel())
    model.predict(X, return_std=True, covariates=Z)


def require_peers(*modules: str) -> None:
    if not all(map(find_spec, modules)):
        raise Unavailable('install the peers with ./run pip install -e ".[peers]"')


def best_time(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The shortest of `repeats` runs, and the last one's result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


@contextmanager
def threads(count: int) -> Iterator[None]:
    before = numba.get_num_threads()
    numba.set_num_threads(count)
    try:
        with threadpool_limits(count, user_api="blas"):
            yield
    finally:
        numba.set_num_threads(before)


def rmse(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def duration(seconds: float) -> str:
    value, unit = (seconds, "s") if seconds >= 0.9995 else (1000 * seconds, "ms")
    return f"{float(f'{value:.3g}'):g} {unit}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def machine() -> str:
    name = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        name = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"

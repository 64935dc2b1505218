"""Compiling and calling Numba kernels safely under threads, forks and read-only installs."""

import functools
import os
import re
import threading
import types
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload, register_jitable
from threadpoolctl import ThreadpoolController

from gpenkf_nb.filters.common.kernel_cache import CachedKernel

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# Sums may be reordered so that loops vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy"}
_WORTH_A_THREAD = 10_000  # rows. Starting threads takes as long as the work on fewer
_TESTED_NUMBA = (0, 61), (0, 68)
# Only the loops marked `prange` are threaded, so no sum depends on the number of threads.
_PRANGE_ONLY = dict.fromkeys(
    ["comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion"], False
)

# Numba's workqueue layer aborts the process if two threads enter it, so callers take turns.
_turn = threading.RLock()
_forked_from_openmp = False


def _shortcuts() -> tuple[dict[str, Any], dict[str, Any]]:
    """The options for whole kernels and for inner ones that halve the wait for compiling.

    They rest on Numba's private names. So any release but those tested compiles its usual way, as
    does one that lacks a name.
    """
    release = tuple(map(int, re.findall(r"\d+", numba.__version__)[:2]))
    if _TESTED_NUMBA[0] <= release <= _TESTED_NUMBA[1] and not os.environ.get("GPENKF_PLAIN_NUMBA"):
        with suppress(ImportError, AttributeError):
            from gpenkf_nb.filters.common import machine_code

            return machine_code.options()
    return {}, {}


_OF_A_WHOLE, _OF_A_PART = _shortcuts()


def _compile(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    return CachedKernel(function, options | _OPTIONS | _OF_A_WHOLE)


def kernel(function: Function) -> Function:
    """Compile a serial function, for Python and for kernels. Other threads run meanwhile."""
    compiled = _compile(function, nogil=True)

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        return compiled(*arguments, **named)

    overload(call, cast(Any, _OPTIONS | _OF_A_PART), strict=False)(lambda *_: function)
    return cast(Function, call)


def inner_kernel(function: Function, **options: Any) -> Function:
    """Compile a function as a part of each kernel that calls it. Python gets it uncompiled."""
    return cast(Function, register_jitable(**options, **_OPTIONS, **_OF_A_PART)(function))


def inline_kernel(function: Function) -> Function:
    """The same for a small function, where a call would cost more than its work."""
    return inner_kernel(function, forceinline=True)


def parallel_kernel(function: Function) -> Function:
    """Compile a function with a `prange` loop, callable from Python alone."""
    threaded = _compile(function, parallel=_PRANGE_ONLY.copy())
    # Machine code is known by its function's name, so the serial twin needs its own.
    twin = types.FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ = f"{function.__qualname__}_serial"
    serial = _compile(twin)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with _turn:
            return (serial if _forked_from_openmp else threaded)(*arguments)

    return cast(Function, call)


def thread_count() -> int:
    """How many threads a parallel kernel will use: the number of scratch buffers it needs."""
    with _turn:
        return 1 if _forked_from_openmp else int(numba.get_num_threads())


def side_by_side(
    task: Callable[[Any], Result], items: Sequence[Any], n_rows: int = _WORTH_A_THREAD
) -> list[Result]:
    """`task` of each item, on the kernels' number of threads if each has enough rows to work on.
    NumPy and serial kernels gain.

    The caller may hold the turn, so a task must not ask for it, as parallel kernels and this do.
    """
    if len(items) < 2 or n_rows < _WORTH_A_THREAD or thread_count() < 2:
        return [task(item) for item in items]
    with ThreadPoolExecutor(min(thread_count(), len(items))) as threads:
        return list(threads.map(task, items))


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be found too

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def exclusive() -> Iterator[None]:
    """Hold the kernels' turn, with BLAS on one thread.

    BLAS threads would fight the kernels' for the cores, and change the order of sums.
    """
    with _turn, _blas().limit(limits=1):
        yield


def _after_fork_in_child() -> None:
    global _forked_from_openmp, _turn
    _turn = threading.RLock()
    try:
        # GNU OpenMP ends any child that uses it after its parent did.
        _forked_from_openmp = numba.threading_layer() == "omp"
    except ValueError:  # the parent never started its threads
        _forked_from_openmp = False


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _turn.acquire(),
        after_in_parent=lambda: _turn.release(),
        after_in_child=_after_fork_in_child,
    )

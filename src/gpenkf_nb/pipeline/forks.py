"""A process that imports the libraries once, and forks a copy of itself for each script.

Importing takes a job of a small run longer than its work does. The standard library's fork server
will not do: it imports everything before the first fork, and the main program in each child.
"""

import gc
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import NoReturn

THREAD_VARIABLES = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
    *("NUMBA_NUM_THREADS", "DASK_NUM_WORKERS", "ARROW_IO_THREADS"),
)
# In the order that jobs need them. A job never waits for more than one, and imports what it lacks.
PRELOADED = (
    "snakemake.iocontainers", "snakemake.logging", "gpenkf_nb.pipeline.job", "threadpoolctl",
    "numpy", "pyarrow.parquet", "pyarrow.compute", "dask", "gpenkf_nb.sales.table",
    "gpenkf_nb.sales.batches", "pandas", "netCDF4", "xarray", "pyproj", "numba", "scipy.linalg",
    "scipy.ndimage", "sklearn.base", "gpenkf_nb.pipeline.assimilate", "dask.array",
    "numba.np.arraymath", "numba.np.npyimpl", "matplotlib.figure", "gpenkf_nb.studies.scores",
    "gpenkf_nb.plots.maps",
)  # fmt: skip


class Forks:
    """The owner's end. The process ends with its owner, and leaves running scripts to finish."""

    def __init__(self) -> None:
        self._requests, theirs = socket.socketpair()
        program = f"from {__name__} import serve; serve({theirs.fileno()})"
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", program],
                pass_fds=[theirs.fileno()],
                # Threads do not survive a fork, so none may start before it.
                env=os.environ | dict.fromkeys(THREAD_VARIABLES, "1"),
            )

    def close(self) -> None:
        self._requests.close()
        self._process.kill()
        self._process.wait()

    @contextmanager
    def running(self, script: str, threads: int, variables: dict[str, str]) -> Iterator[int]:
        """Start `script` and yield its process id, then wait for it to end.

        Raises ConnectionError if it could not be started, and CalledProcessError if it failed.
        """
        ours, theirs = socket.socketpair()
        with ours, ours.makefile("r") as answers:
            with theirs:
                socket.send_fds(self._requests, [b"."], [theirs.fileno()])
            request = [script, threads, os.getcwd(), os.environ | variables]  # noqa: PTH109
            ours.sendall(json.dumps(request).encode() + b"\n")
            if not (pid := answers.readline()):
                raise ConnectionResetError
            yield int(pid)
            # Silence means that it was killed, as when memory runs out.
            if status := int(answers.read() or -signal.SIGKILL):
                raise subprocess.CalledProcessError(status, script)


def serve(descriptor: int) -> None:
    requests = socket.socket(fileno=descriptor)
    on_interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the kernel reaps the children
    gc.disable()  # imports make little garbage, and looking for it takes a tenth of their time
    to_import = list(PRELOADED)
    while True:
        while to_import and not select.select([requests], [], [], 0)[0]:
            with suppress(Exception):  # the job that needs it will say what is wrong
                import_module(to_import.pop(0))
        _, descriptors, *_ = socket.recv_fds(requests, 1, 1)
        if not descriptors:
            return
        gc.freeze()  # or each child's collector would copy every page that holds an object
        with socket.socket(fileno=descriptors[0]) as owner:
            if not os.fork():
                requests.close()
                signal.signal(signal.SIGINT, on_interrupt)
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                gc.enable()
                _run_script(owner)


def _run_script(owner: socket.socket) -> NoReturn:
    status = 1
    try:
        script, threads, directory, variables = json.loads(owner.makefile("rb").readline())
        owner.sendall(b"%d\n" % os.getpid())
        os.chdir(directory)
        os.environ.update(variables | dict.fromkeys(THREAD_VARIABLES, str(threads)))
        tempfile.tempdir = None
        _limit_threads(threads)
        runpy.run_path(script, run_name="__main__")
        status = 0
    except SystemExit as ending:
        status = int(bool(ending.code))
    except KeyboardInterrupt:
        status = -signal.SIGINT
    except Exception:
        traceback.print_exc()
    finally:
        for last_words in (sys.stdout.flush, lambda: owner.sendall(b"%d" % status)):
            with suppress(OSError):
                last_words()
        os._exit(status)


def _limit_threads(threads: int) -> None:
    """Tell the libraries that have already read their variables."""
    if "numpy" in sys.modules and threads > 1:
        import_module("threadpoolctl").threadpool_limits(threads)
    if arrow := sys.modules.get("pyarrow"):
        arrow.set_cpu_count(threads)
        arrow.set_io_thread_count(threads)
        if threads == 1:  # Arrow's own allocator is for many threads, and holds on to 50 MB
            arrow.set_memory_pool(arrow.system_memory_pool())
    if dask := sys.modules.get("dask"):
        dask.config.set(num_workers=threads)
    if numba := sys.modules.get("numba"):
        numba.config.reload_config()
        numba.np.ufunc.parallel.NUM_THREADS = threads

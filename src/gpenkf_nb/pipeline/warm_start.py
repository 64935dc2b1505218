"""Having Snakemake start this project's scripts from `forks`, and not in a new Python each."""

import atexit
import os
import sys
from contextlib import ExitStack, suppress
from functools import cache
from typing import Any

from gpenkf_nb.pipeline.forks import Forks


def is_wanted() -> bool:
    """On macOS, system libraries do not survive a fork."""
    return sys.platform == "linux" and not os.environ.get("GPENKF_NO_FORK")


@cache
def forks() -> Forks:
    started = Forks()
    atexit.register(started.close)
    return started


@cache
def take_over_scripts() -> None:
    """Snakemake has no hook for this. Any script that we cannot start goes its usual way."""
    import psutil
    from snakemake.benchmark import benchmarked
    from snakemake.script import PythonScript

    usual = PythonScript.execute_script

    def execute_script(script: Any, fname: str, *more: Any, **named: Any) -> None:
        if _is_ours_and_plain(script):
            variables = {"TMPDIR": str(script.resources.get("tmpdir", ""))}
            running = forks().running(fname, script.threads, variables)
            with suppress(ConnectionError), ExitStack() as watch, running as pid:
                if script.bench_record is not None:
                    with suppress(psutil.NoSuchProcess):  # it is over already
                        watch.enter_context(benchmarked(pid, script.bench_record))
                return
        usual(script, fname, *more, **named)

    PythonScript.execute_script = execute_script


def _is_ours_and_plain(script: Any) -> bool:
    elsewhere = ("conda_env", "container_img", "env_modules", "shadow_dir")
    is_plain = not any(getattr(script, name, True) for name in elsewhere)
    return is_plain and "with job(snakemake)" in script.source

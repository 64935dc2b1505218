"""What the Snakefile does before it plans any job, and after the last one."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from snakemake.shell import shell

from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline.config_files import Config, read_config
from gpenkf_nb.pipeline.cube_list import forget_if_untrue
from gpenkf_nb.pipeline.installation import cache_variables
from gpenkf_nb.pipeline.locks import mark_in_use
from gpenkf_nb.pipeline.messages import ERROR_PREFIX, describe_prices, failures_since
from gpenkf_nb.pipeline.settings import expand_runs, resolve

# Snakemake gives each job OMP_NUM_THREADS and the BLAS variables. These libraries read others.
_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "DASK_NUM_WORKERS", "ARROW_IO_THREADS")

_started = time.time()
_held_until_exit: list[IO[str]] = []


def begin(
    workflow: Any, *, defaults: str, demo: str, schema: str, overrides: Config
) -> tuple[Config, Config]:
    """Prepare the jobs' environment, and return the checked configs of real data and the demo."""
    try:
        for path in workflow.config_settings.configfiles:
            read_config(path)  # stricter than Snakemake, which lets a repeated key through
        rules = read_config(schema)
        config = resolve(read_config(defaults), overrides, rules)
        demo_config = resolve(read_config(demo), {"dask": config["dask"]}, rules)
    except InputError as error:
        print(f"{ERROR_PREFIX}{error}", file=sys.stderr, flush=True)
        os._exit(1)  # Snakemake would print any exception, even SystemExit, with a traceback
    configs = {**config, "root": ""}, {**demo_config, "root": "demo/"}

    os.environ.update(cache_variables(Path.cwd()))
    limits = " ".join(f"{name}=$OMP_NUM_THREADS" for name in _THREAD_VARIABLES)
    shell.prefix(f"set -euo pipefail; export {limits}; ")
    with suppress(OSError):  # looking at a read-only directory is fine
        _held_until_exit.append(mark_in_use(Path()))
        if workflow.is_main_process:
            for each in configs:
                for run in expand_runs(each["runs"]):
                    forget_if_untrue(Path(f"{each['root']}results", run))
    return configs


def announce_results(workflow: Any) -> None:
    for job in workflow.dag.jobs:
        if job.rule.name.endswith("tabulate_scores"):
            print(describe_prices(Path(job.output.table).parent))
        if job.rule.name in ("all", "demo", "synthetic"):
            root = "demo/" if job.rule.name == "demo" else ""
            print(f"The synthetic study's table and figures are in {root}results/synthetic/.")


def announce_failures(workflow: Any) -> None:
    """Repeat why jobs failed, after all that Snakemake has to say about them."""
    logs = [Path(log) for job in workflow.dag.jobs for log in job.log]
    for message in failures_since(_started, logs):
        print(f"{ERROR_PREFIX}{message}", file=sys.stderr)

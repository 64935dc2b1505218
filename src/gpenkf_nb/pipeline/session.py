"""What the Snakefile does as it is read, which changes nothing on disk, and around its jobs."""

import os
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from snakemake.shell import shell

from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline import engine, previous, warm_start
from gpenkf_nb.pipeline.config_files import Config, read_config
from gpenkf_nb.pipeline.cube_list import reasons_to_remake
from gpenkf_nb.pipeline.installation import cache_variables
from gpenkf_nb.pipeline.locks import mark_in_use
from gpenkf_nb.pipeline.messages import ERROR_PREFIX, describe_prices, failures_since
from gpenkf_nb.pipeline.settings import resolve

# Snakemake gives each job OMP_NUM_THREADS and the BLAS variables. These libraries read others.
_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "DASK_NUM_WORKERS", "ARROW_IO_THREADS")

_started = time.time()
_held_until_exit = ExitStack()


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
    if workflow.is_main_process and warm_start.is_wanted():
        warm_start.take_over_scripts()
    return configs


def prepare(workflow: Any) -> None:
    """Snakemake is about to run jobs."""
    _held_until_exit.enter_context(mark_in_use(Path()))
    jobs = list(workflow.dag.needrun_jobs())
    if any(job.rule.name == "read_sales" for job in jobs):
        previous.hold(Path())
    for job in jobs:
        if job.rule.name.endswith("assimilate_batches"):
            folder = Path(job.output.cubes).parent
            for reason in reasons_to_remake(folder.parent, [folder.name]):
                print(reason, flush=True)


def announce_results(workflow: Any) -> None:
    for job in workflow.dag.jobs:
        if job.rule.name.endswith("tabulate_scores"):
            print(describe_prices(Path(job.output.table).parent))
        if job.rule.name in ("all", "demo", "synthetic"):
            root = "demo/" if job.rule.name == "demo" else ""
            print(f"The synthetic study's table and figures are in {root}results/synthetic/.")
    _finish()


def announce_failures(workflow: Any) -> None:
    """Repeat why jobs failed, after all that Snakemake has to say about them."""
    _finish()
    logs = [Path(log) for job in workflow.dag.jobs for log in job.log]
    for message in failures_since(_started, logs):
        print(f"{ERROR_PREFIX}{message}", file=sys.stderr)


def _finish() -> None:
    if note := previous.settle(Path()):
        print(note)
    _held_until_exit.close()
    engine.cancel_timers()

"""What the Snakefile does as it is read, which changes no result, and after its jobs."""

import atexit
import itertools
import os
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import NoReturn

from gpenkf_nb.errors import InputError
from gpenkf_nb.locks import mark_in_use
from gpenkf_nb.pipeline import publishing
from gpenkf_nb.pipeline.config_files import Config, read_config
from gpenkf_nb.pipeline.folder import Folder
from gpenkf_nb.pipeline.installation import cache_variables
from gpenkf_nb.pipeline.messages import ERROR_PREFIX, describe_results, failures_since
from gpenkf_nb.pipeline.settings import resolve

# Snakemake gives each job OMP_NUM_THREADS and the BLAS variables. These libraries read others.
_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "DASK_NUM_WORKERS", "ARROW_IO_THREADS")
SHELL_PREFIX = "set -euo pipefail; " + "".join(
    f"export {name}=$OMP_NUM_THREADS; " for name in _THREAD_VARIABLES
)
_ROOTS = ("", "demo/", "demo-stations/")

_started = time.time()
_asked: dict[Folder, int | None] = {}
_held_until_exit = ExitStack()
atexit.register(_held_until_exit.close)


def begin(
    *earlier: object, defaults: str, demo: list[str], schema: str, overrides: Config
) -> list[Config]:
    """Prepare the jobs' environment, and return the checked configs of real data and the demos."""
    if earlier:
        stop(
            "This copy of the workflow is of an earlier release. Run `gpenkf init NEW`, and "
            "replace Snakefile and workflow/ here by those in NEW. The config and the results stay."
        )
    try:
        for path in _config_files():
            read_config(path)  # stricter than Snakemake, which lets a repeated key through
        rules = read_config(schema)
        config = resolve(read_config(defaults), overrides, rules)
        others = [resolve(read_config(each), {"dask": config["dask"]}, rules) for each in demo]
    except InputError as error:
        stop(str(error))
    os.environ.update(cache_variables(Path.cwd()), GPENKF_PYTHON=sys.executable)
    _held_until_exit.enter_context(mark_in_use(Path()))
    _asked.update({(folder := Folder(Path(root))): folder.request_time for root in _ROOTS})
    return [{**each, "root": root} for each, root in zip([config, *others], _ROOTS, strict=True)]


def stop(message: str) -> NoReturn:
    print(f"{ERROR_PREFIX}{message}", file=sys.stderr, flush=True)
    os._exit(1)  # Snakemake would print any exception, even SystemExit, with a traceback


def finish(*, has_failed: bool) -> None:
    """Say where the results are, or repeat why jobs failed, after all that Snakemake has to say."""
    for folder, asked in _asked.items():
        if folder.request_time != asked:
            publishing.settle(folder, has_failed=has_failed)
            if (
                not (has_failed or folder.draft.exists())
                and (folder.results / "summary.txt").exists()
            ):
                print(describe_results(folder.results))
        study = folder.results / "synthetic" / "table.csv"
        if study.exists() and study.stat().st_mtime > _started:
            print(f"The synthetic study's table and figures are in {study.parent}/.")
        for message in failures_since(_started, folder.root / "logs") if has_failed else []:
            print(f"{ERROR_PREFIX}{message}", file=sys.stderr)


def _config_files() -> list[Path]:
    """Those on Snakemake's command line, which names them from where it was typed."""
    words = [part for word in sys.argv for part in word.split("=", 1)]
    later = itertools.dropwhile(lambda word: not word.startswith("--configfile"), words)
    names = itertools.takewhile(lambda word: word[:1] != "-", itertools.islice(later, 1, None))
    return [path for name in names if (path := Path(os.environ.get("PWD", ""), name)).is_file()]

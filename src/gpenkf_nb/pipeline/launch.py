"""`gpenkf run`: from the command line to a config, and Snakemake on the house-price targets."""

import os
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gpenkf_nb.atomic import write_json
from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline import engine, last_run, previous, warm_start
from gpenkf_nb.pipeline.config_files import Config, read_config, tidied
from gpenkf_nb.pipeline.cube_list import reasons_to_remake
from gpenkf_nb.pipeline.installation import cache_variables, workflow_root
from gpenkf_nb.pipeline.kept_inputs import is_copy
from gpenkf_nb.pipeline.last_run import RECORD, SALES_SUMMARY, input_files
from gpenkf_nb.pipeline.locks import sole_run
from gpenkf_nb.pipeline.messages import describe_prices, failures_since
from gpenkf_nb.pipeline.settings import expand_runs, resolve
from gpenkf_nb.pipeline.sources import is_path, refresh_downloads

_OUR_OPTIONS = ("--configfile", "--configfiles", "--directory", "-d", "--snakefile", "-s")


class Request(NamedTuple):
    out: Path
    cores: int
    sales: Sequence[str] = ()
    add: Sequence[str] = ()
    postcodes: str | None = None
    configfile: Path | None = None
    refresh: bool = False
    snakemake_options: Sequence[str] = ()


def run_workflow(request: Request) -> None:
    """Make the house-price results in the folder `out`, and print their scores."""
    out = request.out
    for option in request.snakemake_options:
        if option.split("=")[0] in _OUR_OPTIONS:
            raise InputError(f"{option} cannot follow `--`. Use --configfile and --out before it.")
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file. Name a folder.")
    request = request._replace(add=[_located(name, "sales file") for name in request.add])
    config = _user_config(request)
    os.environ.update(cache_variables(out.resolve()))
    if engine.only_looks(request.snakemake_options):
        _look(request, config)
        return
    with sole_run(out):
        previous.hold(out)
        try:
            _make(request, config)
        except BaseException:
            _settle(out)
            raise
        with suppress(FileNotFoundError):  # options such as --until stop short of the scores
            print(describe_prices(out / "results"))
        _settle(out)


def _user_config(request: Request) -> Config:
    """The user's changes to the default config, checked, with their paths made absolute."""
    changes = tidied(read_config(request.configfile), _schema()) if request.configfile else {}
    goes_on = request.add or (request.refresh and not (request.sales or request.configfile))
    if goes_on and (request.add or last_run.recorded(request.out)):
        before = last_run.to_continue(request.out)
        changes = changes if request.configfile else before
        sales = before.get("sales") or {}
        years = sales.get("years", [] if sales.get("files") else _resolved({})["sales"]["years"])
        inputs = {key: sales[key] for key in ("base_url", "simulate") if key in sales}
        inputs |= {"files": last_run.sales_files(before), "years": years}
        changes["sales"] = _updated(changes.get("sales"), **inputs)
        changes["postcodes"] = before["postcodes"]
    if request.sales:
        changes["sales"] = _updated(changes.get("sales"), files=list(request.sales), years=[])
    if request.postcodes:
        changes["postcodes"] = _updated(changes.get("postcodes"), source=request.postcodes)
    config = _resolved(changes)
    if request.add and config["sales"]["simulate"]:
        raise InputError(f"{request.out} holds simulated sales, so no file can be added to it.")
    if files := config["sales"]["files"]:
        located = [_located(name, "sales file") for name in files]
        changes["sales"] = _updated(changes.get("sales"), files=located)
    changes["postcodes"] = {"source": _located(config["postcodes"]["source"], "postcode file")}
    return changes


def _look(request: Request, config: Config) -> None:
    """Let Snakemake speak for itself, and leave the folder as it is."""
    config = _as_kept(request, config, copying=False)
    with tempfile.TemporaryDirectory() as scratch, engine.without_traces(request.out):
        write_json(configfile := Path(scratch, RECORD.name), config)
        if engine.run_snakemake(_arguments(request, configfile)):
            raise InputError("Snakemake found a fault, which it describes above.")


def _make(request: Request, config: Config) -> None:
    out, start = request.out, time.time()
    before = None
    with suppress(InputError):  # a damaged record is replaced
        before = last_run.recorded(out)
    kept = _as_kept(request, config, copying=True)
    resolved = _resolved(kept)
    if request.refresh:
        refresh_downloads(resolved, str(out / "resources"))
    if before:
        last_run.note_left_out(before, kept, out)
    for reason in reasons_to_remake(out / "results", expand_runs(resolved["runs"])):
        print(reason)
    sys.stdout.flush()

    read_before = _time_of(out / SALES_SUMMARY)
    write_json(out / RECORD, kept)
    complaints = ["it was interrupted"]
    try:
        with engine.chatter_in(out / "logs" / "snakemake.log"):
            if warm_start.is_wanted():
                warm_start.forks()  # it imports on one core while Snakemake does on another
            complaints = engine.run_snakemake(_arguments(request, out.resolve() / RECORD))
    finally:
        # A file that cannot be read must not stand in the way of every later --add.
        is_unread = complaints and _time_of(out / SALES_SUMMARY) in (read_before, None)
        if is_undone := bool(is_unread and before and input_files(before) != input_files(kept)):
            write_json(out / RECORD, before)
    if complaints:
        message = _explain_failure(out, start, complaints)
        for copy in filter(is_copy, input_files(kept)):  # the user knows it by its name
            message = message.replace(str(out.resolve() / copy), Path(copy).name)
            message = message.replace(copy, Path(copy).name)
        raise InputError(message + (" Nothing was added." if is_undone and request.add else ""))


def _as_kept(request: Request, config: Config, *, copying: bool) -> Config:
    config = last_run.with_copies(config, request.out, copying=copying)
    if request.add:
        return last_run.with_added(config, request.add, request.out, copying=copying)
    return config


def _settle(out: Path) -> None:
    if note := previous.settle(out):
        print(f"\n{note}")
    last_run.drop_unused_copies(out)


def _arguments(request: Request, configfile: Path) -> list[str]:
    return [
        *("prices", "--no-hooks", "--rerun-incomplete"),
        "--keep-going",  # one run with nothing to learn from must not cost the others
        *("--scheduler", "greedy"),  # the default starts a solver each time that a job ends
        *("--snakefile", str(workflow_root() / "Snakefile")),
        *("--directory", str(request.out.resolve()), "--configfile", str(configfile)),
        *("--cores", str(request.cores), *request.snakemake_options),
    ]


def _explain_failure(out: Path, start: float, complaints: list[str]) -> str:
    if messages := failures_since(start, sorted((out / "logs").rglob("*.log"))):
        return messages[0]
    return (
        f"Snakemake stopped: {complaints[0]}\nSee {out / 'logs' / 'snakemake.log'}. "
        "The same command will continue from what is done."
    )


def _schema() -> Config:
    return read_config(workflow_root() / "workflow" / "schemas" / "config.schema.yaml")


def _resolved(changes: Config) -> Config:
    return resolve(read_config(workflow_root() / "config" / "config.yaml"), changes, _schema())


def _updated(section: object, **values: object) -> object:
    """`section` with `values`. One of the wrong type is left for the schema to refuse."""
    return {**(section or {}), **values} if isinstance(section, dict | None) else section


def _located(name: str, what: str) -> str:
    if not is_path(name):
        return name
    path = Path(name).expanduser()
    if not path.exists():
        raise InputError(f"The {what} {name} does not exist. Check its path.")
    return str(path.absolute())


def _time_of(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None

"""`gpenkf run`: from the command line to a config, and Snakemake on its results."""

import os
import re
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gpenkf_nb import checksums
from gpenkf_nb.atomic import write_json
from gpenkf_nb.errors import InputError
from gpenkf_nb.locks import sole_run
from gpenkf_nb.pipeline import adding, engine, publishing
from gpenkf_nb.pipeline.config_files import Config, read_config, tidied
from gpenkf_nb.pipeline.folder import Folder
from gpenkf_nb.pipeline.installation import cache_variables, read_schema, workflow_root
from gpenkf_nb.pipeline.kept_inputs import drop_others, is_copy, is_copy_in
from gpenkf_nb.pipeline.messages import ERROR_PREFIX, describe_results, failures_since
from gpenkf_nb.pipeline.record import last_record
from gpenkf_nb.pipeline.settings import resolve
from gpenkf_nb.pipeline.sources import is_path, refresh_downloads, section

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
    data: Mapping[str, object] = {}  # the flags that are keys of the config's `data`
    region: Mapping[str, object] = {}  # and those that are keys of every local run


def run_workflow(request: Request) -> None:
    """Make the results in the folder `out`, and print their scores."""
    out = request.out
    for option in request.snakemake_options:
        if option.split("=")[0] in _OUR_OPTIONS:
            raise InputError(f"{option} cannot follow `--`. Use --configfile and --out before it.")
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file. Name a folder.")
    request = request._replace(add=[_located(name, out) for name in request.add])
    checksums.recall(out)
    config = _user_config(request)
    if request.sales and is_path(request.sales[0]) and not is_path(config["postcodes"]["source"]):
        from gpenkf_nb.sales.inspection import require_sales

        require_sales(Path(config["sales"]["files"][0]))  # before the postcodes are fetched for it
    os.environ.update(cache_variables(out.resolve()))
    if engine.only_looks(request.snakemake_options):
        config = adding.with_copies(config, request.add, Folder(out), copying=False)
        with tempfile.TemporaryDirectory() as scratch:
            if not engine.look(_arguments(request, config, Path(scratch)), out):
                raise InputError("Snakemake found a fault, which it describes above.")
        return
    with sole_run(out):
        _make(request, _user_config(request))  # a run that was waited for may have published
    if not Folder(out).draft.exists():
        with suppress(FileNotFoundError):  # options such as --until stop short of the scores
            print(describe_results(out / "results"))


def _user_config(request: Request) -> Config:
    """The whole config that the command asks for, checked, with its paths made absolute."""
    changes = tidied(read_config(request.configfile), read_schema()) if request.configfile else {}
    folder = Folder(request.out)
    is_table = "data" in (((last := last_record(folder)) and last["config"]) or {})
    names_nothing = not (request.sales or request.data.get("files") or request.configfile)
    is_refresh = request.refresh and (folder.is_published or last)
    if request.add or (names_nothing and (is_table or is_refresh)):
        before = _resolved(adding.to_continue(folder))
        kind, changes = section(before), changes if request.configfile else before
        keys = ("years", "files", "base_url", "simulate", "value")
        inputs = {key: before[kind][key] for key in keys if key in before[kind]}
        changes[kind] = _updated(changes.get(kind), **inputs)
        changes |= {} if is_table else {"postcodes": before["postcodes"]}
    if request.sales:
        changes["sales"] = _updated(changes.get("sales"), files=list(request.sales), years=[])
    if request.postcodes:
        changes["postcodes"] = _updated(changes.get("postcodes"), source=request.postcodes)
    if request.data:
        changes["data"] = _updated(changes.get("data"), **request.data)
    config = _resolved(changes)
    if request.data and "data" not in config:
        flag = next(iter(request.data)).replace("_", "-").replace("covariates", "covariate")
        raise InputError(f"--{flag} describes a table, and there is none. Name it with --data.")
    for run in config["runs"].values():
        run |= request.region if run["method"] == "local" else {}
    if request.add and config[section(config)].get("simulate"):
        raise InputError(f"{request.out} holds simulated rows, so no file can be added to it.")
    config = _resolved(config) if request.region else config
    return adding.relocated(config, lambda name: _located(name, request.out))


def _make(request: Request, config: Config) -> None:
    folder, start = Folder(out := request.out), time.time()
    config = adding.with_copies(config, request.add, folder, copying=True)
    if request.refresh:
        refresh_downloads(config, str(folder.resources))
    adding.note_left_out(config, folder)
    checksums.save(out)
    sys.stdout.flush()

    before, asked = last_record(folder), folder.request_time
    arguments = _arguments(request, config, out.resolve() / ".snakemake")
    failure = engine.run_snakemake(arguments, out / "logs" / "snakemake.log")
    if folder.request_time != asked:
        publishing.settle(folder, has_failed=failure is not None)
    checksums.save(out)
    if failure is None:
        if not folder.draft.exists():
            drop_others(out, adding.input_files(config))
        return
    if not folder.is_read:  # so that no later run offers an unreadable file
        folder.request.unlink(missing_ok=True)
    message = _explain_failure(out, start, failure)
    for copy in filter(is_copy, adding.input_files(config)):  # the user knows it by its name
        message = message.replace(str(out.resolve() / copy), Path(copy).name)
        message = message.replace(copy, Path(copy).name)
    is_undone = request.add and last_record(folder) == before
    raise InputError(message + (" Nothing was added." if is_undone else ""))


def _arguments(request: Request, config: Config, scratch: Path) -> list[str]:
    write_json(configfile := scratch / "gpenkf-asked.json", config)
    return [
        *("results", "--no-hooks", "--rerun-incomplete"),
        "--keep-going",  # one run with nothing to learn from must not cost the others
        *("--scheduler", "greedy"),  # the default starts a solver each time that a job ends
        *("--snakefile", str(workflow_root() / "Snakefile")),
        *("--directory", str(request.out.resolve()), "--configfile", str(configfile)),
        *("--cores", str(request.cores), *request.snakemake_options),
    ]


def _explain_failure(out: Path, start: float, said: str) -> str:
    messages = failures_since(start, out / "logs")
    if messages := messages or re.findall(f"{ERROR_PREFIX}(.*)", said):
        return messages[0]
    if refusal := re.search("^snakemake: error: (.*)", said, re.MULTILINE):
        return f"Snakemake does not take what follows `--`: {refusal[1]}"
    cause = " ".join(said.split())[-300:]
    if rule := re.search(r"Error in rule (\w+)", said):
        cause = f"the job {rule[1]} was killed, or failed to start"
    return (
        f"Snakemake stopped: {cause}\nSee {out / 'logs' / 'snakemake.log'}. "
        "The same command will continue from what is done."
    )


def _resolved(changes: Config) -> Config:
    return resolve(read_config(workflow_root() / "config" / "config.yaml"), changes, read_schema())


def _updated(section: object, **values: object) -> object:
    """`section` with `values`. One of the wrong type is left for the schema to refuse."""
    return {**(section or {}), **values} if isinstance(section, dict | None) else section


def _located(name: str, out: Path) -> str:
    if not is_path(name):
        return name
    # A copy that is gone can be made again.
    if not ((path := Path(name).expanduser()).exists() or is_copy_in(path, out)):
        raise InputError(f"The file {name} does not exist. Check its path.")
    return str(path.absolute())

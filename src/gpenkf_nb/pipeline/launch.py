"""`gpenkf run`: Snakemake on the house-price targets, with its chatter kept in a log."""

import os
import re
import signal
import subprocess
import sys
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from gpenkf_nb.atomic import write_json
from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline.config_files import Config, read_config, tidied
from gpenkf_nb.pipeline.installation import cache_variables, workflow_root
from gpenkf_nb.pipeline.locks import sole_run
from gpenkf_nb.pipeline.messages import ERROR_PREFIX, describe_prices, failures_since
from gpenkf_nb.pipeline.settings import resolve
from gpenkf_nb.pipeline.sources import is_path

_PROGRESS = re.compile(r"\d+ of \d+ steps .* done")
_FINISHED = re.compile(r"\d+ of \d+ steps \(100%\) done|Nothing to be done")
_OUR_OPTIONS = ("--configfile", "--configfiles", "--directory", "-d", "--snakefile", "-s")


def user_config(configfile: Path | None, sales: Sequence[str], postcodes: str | None) -> Config:
    """The user's changes to the default config, checked, with their paths made absolute."""
    root = workflow_root()
    schema = read_config(root / "workflow" / "schemas" / "config.schema.yaml")
    changes = tidied(read_config(configfile), schema) if configfile else {}
    if sales:
        changes["sales"] = _updated(changes.get("sales"), files=list(sales), years=[])
    if postcodes:
        changes["postcodes"] = _updated(changes.get("postcodes"), source=postcodes)
    config = resolve(read_config(root / "config" / "config.yaml"), changes, schema)
    if files := config["sales"]["files"]:
        located = [_located(name, "sales file") for name in files]
        changes["sales"] = _updated(changes.get("sales"), files=located)
    changes["postcodes"] = {"source": _located(config["postcodes"]["source"], "postcode file")}
    return changes


def run_workflow(config: Config, out: Path, cores: int, options: Sequence[str]) -> None:
    """Make the house-price results in `out`, and print their scores."""
    for option in options:
        if option.split("=")[0] in _OUR_OPTIONS:
            raise InputError(f"{option} cannot follow `--`. Use --configfile and --out before it.")
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file. Name a folder.")
    with sole_run(out):
        configfile = out.resolve() / ".snakemake" / "gpenkf-config.json"
        write_json(configfile, config)
        command = [
            *(sys.executable, "-m", "snakemake", "prices", "--no-hooks", "--rerun-incomplete"),
            "--keep-going",  # one run with nothing to learn from must not cost the others
            *("--snakefile", str(workflow_root() / "Snakefile"), "--directory", str(out.resolve())),
            *("--configfile", str(configfile), "--cores", str(cores), *options),
        ]
        start = time.time()
        status, last_lines = _run_logged(command, out)
    if status:
        raise InputError(_explain_failure(out, start, last_lines))
    if any(map(_FINISHED.match, last_lines)) or "--quiet" in options or "-q" in options:
        with suppress(FileNotFoundError):  # options such as --until stop short of the scores
            print(describe_prices(out / "results"))
    else:
        print(*last_lines, sep="\n", file=sys.stderr)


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


def _run_logged(command: list[str], out: Path) -> tuple[int, list[str]]:
    """Run Snakemake, and return its status and last lines. Jobs print past it, to stdout."""
    (out / "logs").mkdir(exist_ok=True)
    last_lines: deque[str] = deque(maxlen=40)
    environment = {**os.environ, **cache_variables(out.resolve())}
    with (
        (out / "logs" / "snakemake.log").open("wb", buffering=0) as log,
        subprocess.Popen(command, stderr=subprocess.PIPE, env=environment) as snakemake,
    ):
        assert snakemake.stderr is not None
        # Snakemake must outlive an interrupt, to cancel its jobs and release its lock.
        handlers = {
            number: signal.signal(number, lambda number, _: snakemake.send_signal(number))
            for number in (signal.SIGINT, signal.SIGTERM)
        }
        try:
            for line in snakemake.stderr:
                with suppress(OSError):
                    log.write(line)
                last_lines.append(line.decode(errors="replace").rstrip())
                if _PROGRESS.match(last_lines[-1]):
                    print(last_lines[-1], flush=True)
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
    return snakemake.returncode, list(last_lines)


def _explain_failure(out: Path, start: float, last_lines: list[str]) -> str:
    printed = [line.removeprefix(ERROR_PREFIX) for line in last_lines if ERROR_PREFIX in line]
    if messages := failures_since(start, sorted((out / "logs").rglob("*.log"))) or printed:
        return messages[0]
    clues = [line for line in last_lines if re.search("Error in rule|error:|Error:|signal", line)]
    clue = (clues or last_lines or [""])[0 if clues else -1].strip()
    return (
        f"Snakemake stopped: {clue}\nSee {out / 'logs' / 'snakemake.log'}. "
        "The same command will continue from what is done."
    )

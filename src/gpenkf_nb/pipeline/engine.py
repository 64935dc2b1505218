"""Snakemake in this process, with its chatter in a log and its events in our hands."""

import logging
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from typing import Any

from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline.messages import show

# Snakemake's options under which it runs no job.
_LOOKING = (
    "dryrun", "lint", "dag", "rulegraph", "filegraph", "d3dag", "summary", "detailed_summary",
    "list_rules", "list_target_rules", "list_changes", "list_input_changes", "list_params_changes",
    "list_untracked", "print_compilation", "unlock", "delete_all_output", "delete_temp_output",
    "cleanup_metadata", "archive",
)  # fmt: skip


def only_looks(options: Sequence[str]) -> bool:
    """Whether Snakemake would run no job with these options. Wrong ones are refused."""
    if not options:
        return False
    from snakemake.cli import get_argument_parser

    def refuse(message: str) -> None:
        raise InputError(f"Snakemake does not take what follows `--`: {message}")

    parser = get_argument_parser()
    parser.error = refuse
    given = parser.parse_args(list(options))
    is_report = given.report and not given.report_after_run
    return bool(is_report) or any(getattr(given, name, None) for name in _LOOKING)


def run_snakemake(arguments: Sequence[str]) -> list[str]:
    """Show its progress, and give its complaints: at least one if it failed, else none."""
    from snakemake.cli import main

    events = _Events()
    # It clears the handlers of its own logger, but passes each record on to that one's parent.
    logger = logging.getLogger("snakemake")
    logger.addHandler(events)
    try:
        with chdir(Path.cwd()):
            main(list(arguments))
    except SystemExit as ending:
        if ending.code:
            return events.complaints or ["it was interrupted"]
    finally:
        logger.removeHandler(events)
        cancel_timers()
    return []


def cancel_timers() -> None:
    """Snakemake's scheduler leaves some running, for which Python would wait a second at exit."""
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer) and "snakemake" in thread.function.__module__:
            thread.cancel()


@contextmanager
def chatter_in(log: Path) -> Iterator[None]:
    """Send standard error to `log`. Jobs print past it, to standard output."""
    log.parent.mkdir(exist_ok=True)
    terminal = os.dup(2)
    with log.open("wb") as file:
        os.dup2(file.fileno(), 2)
    try:
        yield
    finally:
        with suppress(OSError):
            sys.stderr.flush()
        os.dup2(terminal, 2)
        os.close(terminal)


@contextmanager
def without_traces(folder: Path) -> Iterator[None]:
    """Remove the log, cache and empty folders that Snakemake leaves even when it only looks."""
    own = folder.absolute() / ".snakemake"

    def traces() -> set[Path]:
        folders = [own.parent, own, *own.glob("*/")]
        return {*filter(Path.is_dir, folders), *own.glob("log/*"), *own.glob("iocache/*")}

    before = traces()
    try:
        yield
    finally:
        for path in sorted(traces() - before, reverse=True):
            with suppress(OSError):  # a folder that holds anything else stays
                path.rmdir() if path.is_dir() else path.unlink()


class _Events(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.complaints: list[str] = []

    def emit(self, record: Any) -> None:
        event = getattr(record, "event", None)
        if event == "progress":
            show(f"{record.done} of {record.total} steps done", sys.stdout)
        elif event == "job_error":
            self.complaints.insert(0, f"the job {record.rule_name} was killed, or failed to start")
        elif record.levelno >= logging.ERROR:
            self.complaints.append(" ".join(record.getMessage().split())[:300])

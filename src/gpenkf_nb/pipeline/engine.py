"""Starting Snakemake, with its chatter in a log."""

import re
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from gpenkf_nb.pipeline.messages import show

_SNAKEMAKE = (sys.executable, "-P", "-m", "snakemake")
# The options under which Snakemake runs no job. To miss one only costs a copy of the inputs.
_LOOKING = re.compile(
    r"-[pkF]*n\w*|-[SDl]|--(dry-?run|lint|(d3)?dag|rulegraph|filegraph|(detailed-)?summary|list.*"
    r"|l[tcipu]|print-compilation|unlock|delete-(all|temp)-output|cleanup-metadata|archive|report)"
)


def only_looks(options: Sequence[str]) -> bool:
    looks = any(_LOOKING.fullmatch(option.split("=")[0]) for option in options)
    return looks and "--report-after-run" not in options


def look(arguments: Sequence[str], folder: Path) -> bool:
    """Let Snakemake speak for itself, and say whether it succeeded. It leaves no trace."""
    own = folder.absolute() / ".snakemake"

    def traces() -> set[Path]:
        found = [own.parent, own, *own.glob("*"), *own.glob("log/*"), *own.glob("iocache/*")]
        return set(filter(Path.exists, found))

    before = traces()
    try:
        return subprocess.call([*_SNAKEMAKE, *arguments]) == 0
    finally:
        for path in sorted(traces() - before, reverse=True):
            with suppress(OSError):  # a folder that holds anything else stays
                path.rmdir() if path.is_dir() else path.unlink()


def run_snakemake(arguments: Sequence[str], log: Path) -> str | None:
    """Show its progress, and give all that it said if it failed. Jobs print past it."""
    log.parent.mkdir(exist_ok=True)
    said = []
    with (
        log.open("wb", buffering=0) as file,
        subprocess.Popen([*_SNAKEMAKE, *arguments], stderr=subprocess.PIPE) as snakemake,
        _passing_on_interrupts(snakemake.pid),
    ):
        for line in snakemake.stderr or []:
            with suppress(OSError):
                file.write(line)
            said.append(line.decode(errors="replace"))
            if progress := re.match(r"(\d+ of \d+ steps) .* done", said[-1]):
                show(f"{progress[1]} done", sys.stdout)
    return "".join(said) if snakemake.returncode else None


@contextmanager
def _passing_on_interrupts(pid: int) -> Iterator[None]:
    """Snakemake has to end its jobs and release its lock, so the interrupt is raised after that."""
    import psutil

    caught = []

    def interrupt(number: int, _: object) -> None:
        caught.append(number)
        with suppress(psutil.Error):
            # It may have had the terminal's interrupt, and a second would cut its tidying short.
            (snakemake := psutil.Process(pid)).terminate()
            for job in snakemake.children(recursive=True):
                with suppress(psutil.Error):
                    job.send_signal(signal.SIGINT)

    usual = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
    if caught:
        raise KeyboardInterrupt

"""What surrounds every job: its log, and one or two lines in place of a traceback."""

import io
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO

from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline.locks import mark_in_use
from gpenkf_nb.pipeline.messages import ERROR_PREFIX, explain, show


@contextmanager
def job(snakemake: Any) -> Iterator[None]:
    """Run a rule's script, with all that it prints also in the rule's log.

    It prints to standard output, which leaves standard error to Snakemake and to failures.
    """
    log_path = Path(snakemake.log[0])
    title = " ".join([snakemake.rule, *snakemake.wildcards])
    try:
        with mark_in_use(Path()), _logged(log_path):
            print(f"{title} ...")
            yield
    except Exception as error:
        run = snakemake.wildcards.get("run")
        message = f"{ERROR_PREFIX}{f'run {run}: ' if run else ''}{explain(error, log_path)}"
        with suppress(OSError), log_path.open("a", encoding="utf-8") as log:
            if not isinstance(error, InputError | OSError):
                traceback.print_exc(file=log)
            print(message, file=log)
        print(message, file=sys.stderr)
        sys.exit(1)


@contextmanager
def _logged(path: Path) -> Iterator[None]:
    log = path.open("w", encoding="utf-8", errors="replace")
    both: Any = _Tee(sys.stdout, log)
    try:
        with redirect_stdout(both), redirect_stderr(both):
            yield
    finally:
        with suppress(OSError):
            log.close()


class _Tee(io.TextIOBase):
    """Writes whole lines, since jobs share the terminal. A log gets a bar's last state alone."""

    encoding = "utf-8"

    def __init__(self, terminal: TextIO, log: TextIO) -> None:
        self._terminal, self._log = terminal, log
        self._line = ""
        self._is_bar = False

    def write(self, text: str) -> int:
        if text.startswith("\r"):
            self._line, self._is_bar = text.strip(), True
            if self._line or self.isatty():
                show(self._line, self._terminal, passing=True)
            return len(text)
        if self._is_bar and text.strip():
            self._line, self._is_bar = "", False
        *lines, self._line = (self._line + text).split("\n")
        for line in lines:
            show(line, self._log)
            if self.isatty() or not self._is_bar:
                show(line, self._terminal)
            self._is_bar = False
        return len(text)

    def isatty(self) -> bool:
        return self._terminal.isatty()

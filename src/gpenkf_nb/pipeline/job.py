"""A job of the workflow: its command line, its log, and one or two lines in place of a traceback.

python -m gpenkf_nb.pipeline.job FOLDER LOG THREADS RULE RUN [ARGUMENT ...]
"""

import gc
import io
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO

from gpenkf_nb.errors import InputError
from gpenkf_nb.locks import mark_in_use
from gpenkf_nb.pipeline.folder import Folder
from gpenkf_nb.pipeline.messages import ERROR_PREFIX, INTERRUPTED, explain, show
from gpenkf_nb.pipeline.tasks import Tasks


def main(root: str, log: str, threads: str, rule: str, run: str, *arguments: str) -> None:
    gc.set_threshold(100_000)  # imports make little garbage, and looking for it is slow
    if threads == "1":  # Arrow's own allocator is for many threads, and holds on to 50 MB
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    with job(rule, run, Path(log)):
        Tasks(Folder(Path(root)), int(threads), run).perform(rule, *arguments)
    gc.freeze()  # spares the collection at exit


@contextmanager
def job(rule: str, run: str, log_path: Path) -> Iterator[None]:
    """Do a rule's work, with all that it prints also in the rule's log.

    It prints to standard output, which leaves standard error to Snakemake and to failures.
    """
    try:
        with mark_in_use(Path()), _logged(log_path):
            print(*filter(None, [rule, run, "..."]))
            yield
    except (Exception, KeyboardInterrupt) as error:
        message = ERROR_PREFIX + INTERRUPTED
        if isinstance(error, Exception):
            message = f"{ERROR_PREFIX}{f'run {run}: ' if run else ''}{explain(error, log_path)}"
        with suppress(OSError), log_path.open("a", encoding="utf-8") as log:
            if not isinstance(error, InputError | OSError | KeyboardInterrupt):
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


if __name__ == "__main__":
    main(*sys.argv[1:])

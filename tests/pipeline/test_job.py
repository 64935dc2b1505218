import errno
import re
import sys
from pathlib import Path

import pytest

from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline.job import job
from gpenkf_nb.pipeline.messages import failures_since
from gpenkf_nb.tables.progress import progress

LOG = Path("rule.log")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_what_a_job_prints_is_shown_and_logged(capsys):
    with job("cut", "paper", LOG):
        print("half way")
    assert capsys.readouterr().out == LOG.read_text() == "cut paper ...\nhalf way\n"
    assert failures_since(0, Path()) == []


@pytest.mark.parametrize(
    ("error", "clue", "is_ours"),
    [
        (InputError("No flats. Widen the dates."), "run paper: No flats. Widen the dates.", False),
        (OSError(errno.ENOSPC, "No space left on device"), "disk or quota is full", False),
        (PermissionError(errno.EACCES, "Permission denied", "a.csv"), "a.csv: Permission", False),
        (KeyboardInterrupt(), "Nothing is lost: run the same command again", False),
        (KeyError("x"), "rule.log has the details", True),
    ],
)
def test_a_failure_is_two_lines_at_most_and_only_our_faults_log_a_traceback(
    capsys, error, clue, is_ours
):
    with pytest.raises(SystemExit, match="1"), job("cut", "paper", LOG):
        raise error
    shown = capsys.readouterr().err
    assert clue in shown
    assert shown.count("\n") <= 2
    assert ("Traceback" in LOG.read_text()) == is_ours
    assert clue in failures_since(0, Path())[0]
    assert failures_since(LOG.stat().st_mtime + 1, Path()) == []


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_progress_bar_is_shown_as_it_goes_and_logged_once(capsys, monkeypatch, is_terminal):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: is_terminal)
    with job("cut", "paper", LOG), progress("Cutting", 3, delay=0, mininterval=0) as bar:
        bar.update()
        shown = capsys.readouterr().out
        bar.update(2)
    assert re.search(r"Cutting: +33%.* left]", shown)
    assert ("\r" in shown) == is_terminal
    assert re.fullmatch(r"cut paper ...\nCutting: 100%.*\n", LOG.read_text())

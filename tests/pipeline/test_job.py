import errno
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from snakemake.iocontainers import Wildcards

from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline.job import job
from gpenkf_nb.pipeline.messages import failures_since
from gpenkf_nb.tables.progress import progress

LOG = Path("rule.log")


@pytest.fixture
def snakemake(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return SimpleNamespace(rule="cut", log=[LOG], wildcards=Wildcards(fromdict={"run": "paper"}))


def test_what_a_job_prints_is_shown_and_logged(snakemake, capsys):
    with job(snakemake):
        print("half way")
    assert capsys.readouterr().out == LOG.read_text() == "cut paper ...\nhalf way\n"
    assert failures_since(0, [LOG]) == []


@pytest.mark.parametrize(
    ("error", "clue", "is_ours"),
    [
        (InputError("No flats. Widen the dates."), "run paper: No flats. Widen the dates.", False),
        (OSError(errno.ENOSPC, "No space left on device"), "disk or quota is full", False),
        (PermissionError(errno.EACCES, "Permission denied", "a.csv"), "a.csv: Permission", False),
        (KeyError("x"), "rule.log has the details", True),
    ],
)
def test_a_failure_is_two_lines_at_most_and_only_our_faults_log_a_traceback(
    snakemake, capsys, error, clue, is_ours
):
    with pytest.raises(SystemExit, match="1"), job(snakemake):
        raise error
    shown = capsys.readouterr().err
    assert clue in shown
    assert shown.count("\n") <= 2
    assert ("Traceback" in LOG.read_text()) == is_ours
    assert clue in failures_since(0, [LOG])[0]
    assert failures_since(LOG.stat().st_mtime + 1, [LOG]) == []


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_progress_bar_is_shown_as_it_goes_and_logged_once(
    snakemake, capsys, monkeypatch, is_terminal
):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: is_terminal)
    with job(snakemake), progress("Cutting", 3, delay=0, mininterval=0) as bar:
        bar.update()
        shown = capsys.readouterr().out
        bar.update(2)
    assert re.search(r"Cutting: +33%.* left]", shown)
    assert ("\r" in shown) == is_terminal
    assert re.fullmatch(r"cut paper ...\nCutting: 100%.*\n", LOG.read_text())

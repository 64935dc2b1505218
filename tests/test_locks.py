import errno
import fcntl
import os
import socket
import subprocess
import threading
import time

import pytest

from gpenkf_nb.errors import InputError
from gpenkf_nb.locks import mark_in_use, sole_run


@pytest.fixture(autouse=True, params=["locks", "no locks"])
def file_system(request, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    if request.param == "no locks":
        monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.fixture
def snakemake_lock(tmp_path):
    lock = tmp_path / ".snakemake" / "locks" / "0.output.lock"
    lock.parent.mkdir(parents=True)
    lock.touch()
    return lock


def test_a_lock_that_nobody_holds_is_cleared(tmp_path, snakemake_lock):
    with sole_run(tmp_path):
        assert not snakemake_lock.exists()


def test_a_second_command_is_refused(tmp_path):
    with sole_run(tmp_path), pytest.raises(InputError, match="Another"), sole_run(tmp_path):
        pass


def test_the_lock_stays_until_a_surviving_job_ends(tmp_path, snakemake_lock):
    def rerun():
        with sole_run(tmp_path):
            pass

    waiting = threading.Thread(target=rerun)
    with mark_in_use(tmp_path):
        waiting.start()
        waiting.join(0.3)
        assert snakemake_lock.exists()
    waiting.join()
    assert not snakemake_lock.exists()


@pytest.mark.parametrize("file_system", ["no locks"], indirect=True)
def test_without_locks_the_dead_are_told_from_the_living(tmp_path, snakemake_lock):
    with subprocess.Popen(["true"]) as dead:
        pass
    holders = tmp_path / ".snakemake" / "gpenkf-command.holders"
    holders.mkdir()
    (holders / f"{socket.gethostname()}@{dead.pid}@0").touch()
    (holders / "another-node@1@0").touch()
    with pytest.raises(InputError, match="Another"), sole_run(tmp_path):
        pass
    os.utime(holders / "another-node@1@0", (0, time.time() - 600))
    with sole_run(tmp_path):
        assert not snakemake_lock.exists()

import threading

import pytest

from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline.locks import mark_in_use, sole_run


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

import subprocess
import sys
from pathlib import Path

import pytest

from gpenkf_nb.pipeline.forks import Forks

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="jobs are forked on Linux alone")

THREADS = """
import dask, numba, pyarrow, threadpoolctl
pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
pools += [numba.get_num_threads(), dask.config.get("num_workers")]
answer = {*pools, pyarrow.cpu_count(), pyarrow.io_thread_count()}
"""


@pytest.fixture(scope="module")
def forks():
    started = Forks()
    yield started
    started.close()


@pytest.fixture
def run(forks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(program, threads=1):
        Path("script.py").write_text(f"{program}\nopen('answer', 'w').write(str(answer))")
        with forks.running("script.py", threads, {}):
            pass
        return Path("answer").read_text()

    return run


def test_each_script_gets_its_own_threads_from_libraries_already_imported(run):
    waiting = "import sys, time; time.sleep(0.2); answer = 'sklearn.base' in sys.modules"
    assert any(run(waiting) == "True" for _ in range(1000))
    assert [run(THREADS, threads) for threads in (2, 1)] == ["{2}", "{1}"]


@pytest.mark.parametrize("ending", ["raise SystemExit(1)", "1 / 0", "os.kill(os.getpid(), 9)"])
def test_a_script_that_fails_is_reported_and_leaves_no_trace_on_the_next(run, ending):
    with pytest.raises(subprocess.CalledProcessError):
        run(f"import os; os.trace = 1; {ending}")
    assert run("import os; answer = hasattr(os, 'trace')") == "False"


def test_the_loss_of_the_process_is_told_from_a_scripts_failure():
    lost = Forks()
    lost._process.kill()
    lost._process.wait()
    with pytest.raises(ConnectionError), lost.running("script.py", 1, {}):
        pass
    lost.close()

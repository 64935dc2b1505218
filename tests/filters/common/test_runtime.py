"""The library under threads, forks and read-only installs. A fault here ends the process."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import gpenkf_nb

CROWD = """
import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gpenkf_nb import GPEnKF, LocalGPEnKF

def work(_):
    X = np.random.default_rng(0).random((600, 2))
    models = [GPEnKF(n_members=20, random_state=0), LocalGPEnKF(random_state=0)]
    return np.array([model.fit(X, np.sin(5 * X[:, 0])).predict(X) for model in models])

alone = work(0)
with ThreadPoolExecutor(4) as threads:
    running = threads.map(work, range(8))
    with multiprocessing.get_context("fork").Pool(2) as forks:  # while the threads are at work
        results = [*forks.map_async(work, range(2)).get(300), *running]
np.testing.assert_allclose(results, [alone] * 10, atol=1e-4)
"""
ONE_KERNEL = """
import numpy as np
from gpenkf_nb.filters.local.kernels import chains
covariances = np.full((2, 3, 1), 3.0)
chains.filter_covariances(np.eye(1, 6), np.zeros((1, 1)), covariances)
print(chains.__file__, covariances[1, 0, 0])
"""
# Each pass of the optimiser regroups these sums and products anew.
REGROUPED = """
import numpy as np
from numba import prange

from gpenkf_nb.filters.common.runtime import inner_kernel, parallel_kernel

@inner_kernel
def fold(row, out):
    for k in range(len(out)):
        a, b = row[k], row[k + 1]
        for i in range(2, len(row)):
            c = row[i] * a
            out[k] += row[i - 1] * c**2 * b + 2.0 * a * row[i - 2] * b
            out[k] -= c * row[i - 2] * a**2

@parallel_kernel
def fold_rows(rows, out):
    for i in prange(len(rows)):
        fold(rows[i], out[i])
        for k in range(out.shape[1]):
            out[i, k] += rows[i, k] * rows[i, 0] * rows[i, 1] ** 2 + rows[0, k] + rows[1, k]

def run():
    out = np.zeros((40, 5))
    fold_rows(np.random.default_rng(0).normal(size=(40, 203)), out)
    print(out.tobytes().hex())
"""
SHARED_FUNCTION = """
import numba
import numpy as np

from gpenkf_nb import GPEnKF
from gpenkf_nb.filters.paper.kernels.toeplitz import eigen

X = np.random.default_rng(0).random((30, 2))
GPEnKF(n_members=8).fit(X, X[:, 0]).predict(X)
values, _ = numba.njit(lambda row: eigen(row))(np.repeat([[2.0], [1.0]], 8, axis=1))
print(*np.sort(values[:, 0]).round(9))
"""


DECAYS = """
import numpy as np
from numba import prange

from gpenkf_nb.filters.common import runtime
from gpenkf_nb.filters.common.lanes import decay, get, put

@runtime.parallel_kernel
def decays(rows, out):
    for i in prange(len(rows)):
        put(out, i, decay(get(rows, i)))

rows, out = np.random.default_rng(0).random((2, 20, 8))
decays(rows, out)
np.testing.assert_allclose(out, np.exp(-rows), rtol=1e-12)
print(bool(runtime._OF_A_WHOLE))
"""
CALLEE = """
from gpenkf_nb.filters.common.runtime import inner_kernel

@inner_kernel
def factor():
    return {}
"""
CALLER = """
from gpenkf_nb.filters.common.runtime import kernel
from mine.callee import factor
from mine.tuning import OFFSET

@kernel
def scale(x):
    return x * factor() + OFFSET
"""
COUNTING_COMPILES = """
from numba.core.event import install_recorder
from mine.caller import scale

with install_recorder("numba:compile") as compiles:
    print(scale(1), scale(0.5), bool(compiles.buffer))
"""


def start(program, **variables):
    command, pipe = [sys.executable, "-c", program], subprocess.PIPE
    return subprocess.Popen(
        command, env=os.environ | variables, stdout=pipe, stderr=pipe, text=True
    )


def output(process):
    try:
        printed, errors = process.communicate(timeout=400)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return printed


@pytest.mark.parametrize("layer", ["default", "workqueue"])
def test_threads_and_forked_workers_get_the_answer_of_a_lone_call(layer):
    output(start(CROWD, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="2"))


@pytest.fixture
def package(tmp_path):
    """Runs a kernel that takes a function and a constant from other files."""
    (tmp_path / "mine").mkdir()
    files = {"__init__": "", "callee": CALLEE.format(2), "caller": CALLER, "tuning": "OFFSET = 10"}
    for name, text in files.items():
        (tmp_path / "mine" / f"{name}.py").write_text(text)
    places = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    return lambda before="": output(
        start(before + COUNTING_COMPILES, PYTHONDONTWRITEBYTECODE="1", **places)
    ).strip()


def test_a_kernel_is_compiled_again_when_what_it_calls_has_changed(package, tmp_path):
    assert package() == "12 11.0 True"
    (tmp_path / "mine" / "callee.py").write_text(CALLEE.format(4))
    assert package() == "14 12.0 True"
    (tmp_path / "mine" / "tuning.py").write_text("OFFSET = 20")
    assert package() == "24 22.0 True"
    assert len(list(tmp_path.glob("cache/*/*"))) == 2  # one for each type, and none that is stale


def test_a_cache_that_is_full_or_damaged_is_a_miss_and_is_mended(package, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert package(full) == package() == "12 11.0 True"
    emptied, altered = tmp_path.glob("cache/*/*.nbc")
    emptied.write_bytes(b"")
    content = bytearray(altered.read_bytes())
    content[len(content) // 2] ^= 1
    altered.write_bytes(content)
    assert package() == "12 11.0 True"
    assert package() == "12 11.0 False"


@pytest.mark.parametrize(
    "change",
    [
        "numba.__version__ = '0.99.0'",
        "del numba.core.codegen.JITCodeLibrary",
        "import os; os.environ['GPENKF_PLAIN_NUMBA'] = '1'",
    ],
)
def test_another_numba_compiles_its_usual_way(change):
    program = f"import numba.core.codegen; {change}\n"
    program += "from gpenkf_nb.filters.common import runtime; print(runtime._OF_A_WHOLE)"
    assert output(start(program)) == "{}\n"


def test_the_usual_way_gives_the_same_numbers(tmp_path):
    """With a threaded loop, an inner kernel and lanes."""
    (tmp_path / "decays.py").write_text(DECAYS)
    variables = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path)}
    ways = [start("import decays", GPENKF_PLAIN_NUMBA=plain, **variables) for plain in ("1", "")]
    assert [*map(output, ways)] == ["False\n", "True\n"]


def test_jobs_may_start_together_on_a_cold_cache(tmp_path):
    jobs = [start(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(3)]
    assert all(output(job).endswith(" 3.0\n") for job in jobs)
    assert list(tmp_path.rglob("*.nbc"))
    assert output(start(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path))).endswith(" 3.0\n")


def test_freshly_compiled_kernels_give_every_digit_that_cached_ones_do(tmp_path):
    (tmp_path / "regrouped.py").write_text(REGROUPED)
    program = f"import sys; sys.path.append({str(tmp_path)!r}); import regrouped; regrouped.run()"
    fresh = output(start(program, NUMBA_CACHE_DIR=str(tmp_path)))
    assert list(tmp_path.rglob("*.nbc"))
    assert output(start(program, NUMBA_CACHE_DIR=str(tmp_path))) == fresh


def test_kernels_compile_with_nowhere_to_cache_them(tmp_path):
    source = Path(gpenkf_nb.__file__).parent
    for file in source.rglob("*.py"):
        copy = tmp_path / "gpenkf_nb" / file.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(file.read_bytes())
        (copy.parent / "__pycache__").touch()  # unlike a mode, this stops root too
    nowhere = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "NUMBA_CACHE_DIR": ""}
    printed = output(start(ONE_KERNEL, PYTHONPATH=str(tmp_path), **nowhere))
    assert printed.startswith(str(tmp_path))
    assert printed.endswith(" 3.0\n")


def test_other_compiled_code_is_not_bound_to_a_kernels_copy_of_a_function(tmp_path):
    """Optimising a copy changes how it is called, so that would end the process."""
    assert output(start(SHARED_FUNCTION, NUMBA_CACHE_DIR=str(tmp_path))) == "1.0 3.0\n"

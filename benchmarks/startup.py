"""From starting Python to the end of the first update, with an empty cache and a full one."""

import functools
import os
import subprocess
import sys
import tempfile

from benchmarks import release
from benchmarks.common import best_time, duration, table

FIRST_UPDATE = """
import os, numpy as np
from gpenkf_nb import {names}
X = np.random.default_rng(0).random((100, 2))
{model}.partial_fit(X, np.sin(5 * X[:, 0]))
os._exit(0)
"""
PROGRAMS = {
    "`GPEnKF`": FIRST_UPDATE.format(
        names="GPEnKF, Grid", model="GPEnKF(Grid([(0, 1)] * 2, [25, 25]))"
    ),
    "`LocalGPEnKF`": FIRST_UPDATE.format(
        names="LocalGPEnKF", model="LocalGPEnKF([(0, 1)] * 2, 0.01)"
    ),
    "importing scikit-learn and Numba alone": "import os, sklearn.base, numba; os._exit(0)",
    "`gpenkf --help`": "from gpenkf_nb.cli import main; main(['--help'])",
}


def cold_and_warm(program: str, **variables: str) -> list[str]:
    with tempfile.TemporaryDirectory() as cache:
        run = functools.partial(
            subprocess.check_output,
            [sys.executable, "-c", program],
            env=os.environ | variables | {"NUMBA_CACHE_DIR": cache},
        )
        return [duration(best_time(run, repeats)[0]) for repeats in (1, 3)]


def report() -> str:
    rows = [[name, *cold_and_warm(program)] for name, program in PROGRAMS.items()]
    before = cold_and_warm(PROGRAMS["`LocalGPEnKF`"], **release.variables())
    plain = cold_and_warm(PROGRAMS["`LocalGPEnKF`"], GPENKF_PLAIN_NUMBA="1")
    rows[2:2] = [["with `GPENKF_PLAIN_NUMBA=1`", *plain], [f"in {release.NAME}", *before]]
    return table(["", "cold", "warm"], rows)

"""Whether the hot kernels are vectorised, and what share of one core's limits they reach."""

import inspect
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.common import ROOT, best_time, table, threads
from benchmarks.paper_filter import BATCH_SIZE, N_MEMBERS, SIDE
from gpenkf_nb.filters.local.kernels import ensemble, pooling
from gpenkf_nb.filters.local.scale import Scale
from gpenkf_nb.filters.paper.kernels import analysis, per_axis

# A kernel, its case, a call of it, the operations that the call needs, and their precision.
Case = tuple[Any, str, Callable[[], object], float, str]
_EXP = 32  # operations in `lanes.decay`


def limits() -> dict[str, float]:
    """Operations a second in BLAS's matrix product."""
    rates = {}
    for kind in ("float64", "float32"):
        matrix = np.ones((1500, 1500), kind)
        rates[kind] = 2 * 1500**3 / best_time(lambda m=matrix: m @ m, 5)[0]
    return rates


def paper_cases(rng: np.random.Generator) -> Iterator[Case]:
    g, points = rng.normal(size=(SIDE**2, N_MEMBERS)), rng.random((BATCH_SIZE, 2))
    settings = np.array([[12.0], [12.0], [1e-7]]) * rng.lognormal(0, 0.1, (3, N_MEMBERS))
    arguments = (0, np.array([SIDE, SIDE]), settings, g, points, np.empty((BATCH_SIZE, N_MEMBERS)))
    # Two turns, the Toeplitz solves and the reading. The eigenvectors' own cost is not counted.
    each = (4 + 5) * SIDE**3 + BATCH_SIZE * 2 * SIDE * (SIDE + _EXP)
    kernel = per_axis.predict_members
    yield kernel, "", lambda: kernel(*arguments), N_MEMBERS * each, "float64"
    plan = 1e-3 * rng.normal(size=(2, BATCH_SIZE, N_MEMBERS))
    yield analysis.move, "", lambda: analysis.move(g, *plan), 4 * g.size * BATCH_SIZE, "float64"


def local_cases(rng: np.random.Generator) -> Iterator[Case]:
    """A national map's finest scale, which is larger than the cache; a county's, which differs only
    in fitting it; and a town's, whose updates reach four times as many nodes."""
    for place, extent in (("country", (580, 660)), ("county", (140, 140)), ("town", (130, 130))):
        yield from _scale_cases(place, Scale(extent, 2.0, 64, 3), rng)


def _scale_cases(place: str, scale: Scale, rng: np.random.Generator) -> Iterator[Case]:
    size, n_members = 65_000, scale.n_members
    scale.start(scale.draw_prior(rng))
    points, rows = rng.random((size, 2)) * scale.lattice.extent, np.ones((size, 5))
    scale.update(points, rows, 0.5)
    positions, keys = scale.lattice.positions(points), np.empty(size, np.int64)
    pooling.cell_keys(positions, scale.tiling, keys)
    positions, runs, out = positions[keys.argsort()], np.array([[0, size]]), np.zeros(size)
    nodes = scale.directory, scale.layout, scale.members, scale.responses
    reading = 2 * 16 * (n_members + scale.n_responses) + 2 * n_members
    moving = np.pi * scale.radius**2 * (4 * n_members + 2 * scale.n_responses)
    prior = 1.0, tuple(scale.correlations[1:4].tolist())
    yield (
        ensemble.update,
        f", a {place}",
        lambda: ensemble.update(*nodes, 0.5, positions, rows.copy(), runs),
        size * (reading + moving),
        "float32",
    )
    yield (
        ensemble.read_variance,
        f", a {place}",
        lambda: ensemble.read_variance(*nodes, prior, positions, rows.copy(), out),
        size * reading,
        "float32",
    )


def vector_loops(kernel: Any) -> str:
    """How many innermost loops work on packed floats in x86's widest registers."""
    wrapped = inspect.getclosurevars(kernel).nonlocals
    dispatcher = (wrapped.get("threaded") or wrapped["compiled"])._open()
    assembly = "".join(dispatcher.inspect_asm().values())
    # A block that ends by jumping back to its own label.
    loops = re.findall(r"^(\.LBB\w+):.*\n((?:\t.*\n)*?)\tj\w+\t\1$", assembly, re.MULTILINE)
    for register, bits in [("zmm", 512), ("ymm", 256), ("xmm", 128)]:
        packed = rf"\tv?(?:fn?m(?:add|sub)\d+|mul|add|sub|movu|mova)p[sd]\t.*%{register}"
        if count := sum(bool(re.search(packed, body)) for _, body in loops):
            return f"{count}, {bits} bits wide"
    return "none found"


def measure() -> str:
    rng, rates, rows = np.random.default_rng(0), limits(), []
    for kernel, case, call, amount, limit in [*paper_cases(rng), *local_cases(rng)]:
        rate = amount / best_time(call, 10)[0]
        name = f"`{kernel.__module__.split('.')[-1]}.{kernel.__name__}`{case}"
        reached = f"{rate / 1e9:.0f} of {rates[limit] / 1e9:.0f} GFLOP/s in {limit}"
        rows.append([name, vector_loops(kernel), reached, f"{rate / rates[limit]:.0%}"])
    return table(["kernel", "vectorised inner loops", "reaches", "share"], rows)


def report() -> str:
    # Numba shows no assembly for code that came from its cache.
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", __name__]
        variables = os.environ | {"NUMBA_CACHE_DIR": cache}
        return subprocess.check_output(command, cwd=ROOT, env=variables, text=True).strip()


if __name__ == "__main__":
    with threads(1):
        print(measure())

"""Time and peak memory when one size grows tenfold, on simulated data."""

import time
import tracemalloc
from collections.abc import Callable

import numpy as np

from benchmarks import paper_filter
from benchmarks.common import best_time, duration, table
from gpenkf_nb import LocalGPEnKF

Work = Callable[[], object]


def local_batches(count: int, size: int) -> paper_filter.Batches:
    """Observations at 20,000 sites that recur, as postcodes do."""
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 200, (20_000, 2))[rng.integers(20_000, size=(count, size))]
    y = np.sin(X[..., 0] / 9) * np.cos(X[..., 1] / 20) + rng.normal(0, 0.3, (count, size))
    return list(zip(X, y, strict=True))


def local(count: int = 10, size: int = 5000, resolution: float = 1, n_members: int = 64) -> Work:
    batches = local_batches(count, size)
    return lambda: paper_filter.learn(local_filter(resolution, n_members), batches)


def local_filter(resolution: float = 1, n_members: int = 64) -> LocalGPEnKF:
    return LocalGPEnKF([(0, 200)] * 2, resolution, n_members, random_state=0)


def paper(count: int = 20, size: int = 100, side: int = 25, n_members: int = 200) -> Work:
    batches = paper_filter.surface_batches(count, size)
    return lambda: paper_filter.learn(paper_filter.new_filter(side, n_members), batches)


def cost(work: Work) -> np.ndarray:
    """Seconds, and the peak of the bytes that NumPy and Numba allocate."""
    seconds = best_time(work, 3)[0]
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def early_and_late(model: object, batches: paper_filter.Batches) -> str:
    """The median time of the eleven steps around step 10, and around step 1,000."""
    seconds = []
    for batch in batches:
        began = time.perf_counter()
        paper_filter.learn(model, [batch])
        seconds.append(time.perf_counter() - began)
    return " → ".join(duration(np.median(seconds[step - 6 : step + 5])) for step in (10, 1000))


def report() -> str:
    cases = {
        "sales in a batch": (paper(size=1000), local(size=50_000)),
        "batches": (paper(count=200), local(count=100)),
        "grid nodes": (paper(side=79), local(resolution=10**-0.5)),
        "members": (paper(n_members=2000), local(n_members=640)),
    }
    bases = [cost(paper()), cost(local())]
    rows = [["base", *(f"{duration(seconds)}, {peak / 1e6:.0f} MB" for seconds, peak in bases)]]
    for name, works in cases.items():
        ratios = [cost(work) / base for work, base in zip(works, bases, strict=True)]
        rows.append(
            [f"10× the {name}", *("{:.1f}× time, {:.1f}× memory".format(*r) for r in ratios)]
        )
    steps = [
        early_and_late(paper_filter.new_filter(), paper_filter.surface_batches(1005)),
        early_and_late(local_filter(), local_batches(1005, 5000)),
    ]
    return table(["", "`GPEnKF`, dual", "`LocalGPEnKF`"], [*rows, ["step 10 → step 1,000", *steps]])

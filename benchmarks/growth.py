"""Time and peak memory when one size grows tenfold, on simulated data."""

import functools
import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from typing import Any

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
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([best_time(work, 1)[0], peak])


def network(n_stations: int = 50, n_days: int = 200, n_covariates: int = 2) -> Iterator[dict]:
    """Each day's readings of passing weather, as arguments of `partial_fit`."""
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 200, (n_stations, 2))
    waves, weather = np.cos(X @ rng.normal(0, 0.02, (2, 20)) + rng.uniform(0, 6, 20)), np.zeros(20)
    for day in range(n_days):
        weather = 0.7 * weather + rng.normal(0, 0.2, 20)
        Z = rng.normal(size=(n_stations, n_covariates))
        y = waves @ weather + 0.3 * Z[:, 0] + rng.normal(0, 0.2, n_stations)
        yield {"X": X, "y": y, "covariates": Z, "time": day}


def daily(**sizes: int) -> Work:
    days = list(network(**sizes))
    return lambda: functools.reduce(lambda model, day: model.partial_fit(**day), days, _on_map())


def early_and_late(step: Callable[[Any], object], batches: Iterable, late: int) -> str:
    """The median time of the eleven steps around step 10, and around a `late` one."""
    seconds = [best_time(functools.partial(step, batch), 1)[0] for batch in batches]
    early, then = (duration(np.median(seconds[at - 6 : at + 5])) for at in (10, late))
    return f"{early} → {then} at step {late:,}"


def _column(base: Work, larger: dict[str, Work]) -> dict[str, str]:
    base()  # to load the kernels
    least = cost(base)
    cells = {"base": f"{duration(least[0])}, {least[1] / 1e6:.0f} MB"}
    for name, work in larger.items():
        cells[f"10× the {name}"] = "{:.1f}× time, {:.1f}× memory".format(*cost(work) / least)
    return cells


def _on_map() -> LocalGPEnKF:
    return LocalGPEnKF([(0, 200)] * 2, random_state=0)


def report() -> str:
    sizes = "rows in a batch", "batches", "grid nodes", "members"
    papers = paper(size=1000), paper(count=200), paper(side=79), paper(n_members=2000)
    stills = local(size=50_000), local(count=100), local(resolution=10**-0.5), local(n_members=640)
    moving = daily(n_stations=500), daily(n_days=2000), daily(n_covariates=20)
    columns = [
        _column(paper(), dict(zip(sizes, papers, strict=True))),
        _column(local(), dict(zip(sizes, stills, strict=True))),
        _column(daily(), dict(zip((*sizes[:2], "covariates"), moving, strict=True))),
    ]
    dual, model = paper_filter.new_filter(), _on_map()
    columns[0]["step 10"] = early_and_late(
        lambda batch: dual.partial_fit(*batch), paper_filter.surface_batches(1005), 1000
    )
    columns[2]["step 10"] = early_and_late(
        lambda day: model.partial_fit(**day), network(n_days=10_005), 10_000
    )
    names = ["base", *(f"10× the {name}" for name in (*sizes, "covariates")), "step 10"]
    rows = [[name, *(column.get(name, "") for column in columns)] for name in names]
    return table(["", "`GPEnKF`, dual", "`LocalGPEnKF`, still", "`LocalGPEnKF`, daily"], rows)

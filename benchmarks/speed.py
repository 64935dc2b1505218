"""Our time beside each peer's, on the same data and cores, with the answers compared."""

import copy
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks import paper_filter, reading, reference, release
from benchmarks.common import THREADS, best_time, duration, rmse, table, threads
from gpenkf_nb import GPEnKF, LocalGPEnKF
from gpenkf_nb.postcodes.land import ENGLAND_AND_WALES
from gpenkf_nb.studies import synthetic


class Race(NamedTuple):
    work: str
    against: str
    ours: float
    theirs: float
    answers: str


def at_its_best(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """A peer's time on whichever number of BLAS threads suits it."""
    trials = []
    for count in (1, THREADS):
        with threads(count):
            trials.append(best_time(work, repeats))
    return min(trials, key=lambda trial: trial[0])


def dual_step() -> Iterator[Race]:
    model, batches = paper_filter.running_filter(), paper_filter.surface_batches(1)
    theirs, members = at_its_best(lambda: paper_filter.dense_step(model, *batches[-1]), 2)
    gap = np.abs(members - paper_filter.compiled_step(model, *batches[-1])).max()
    assert gap < 1e-8, f"the dense step differs from ours by {gap}"
    ours = paper_filter.mean_step()
    work = "dual step, mean over a stream, 25×25 grid, N = 200, S = 100"
    yield Race(work, "dense Cholesky in SciPy", ours, theirs, f"members agree to {gap:.0e}")


def synthetic_task() -> Iterator[Race]:
    batches, where = paper_filter.synthetic_batches(), np.linspace(-10, 10, 500)[:, None]

    def task(method: str) -> np.ndarray:
        model = paper_filter.learn(synthetic.make_model(method, 0), batches)
        return model.predict(where, return_std=True)[0]

    ours, mean = best_time(lambda: task("dual"), 10)
    peers = {
        "batched dense NumPy": (lambda: paper_filter.batched_dense_task(batches, where), 2),
        "classic GP, refitted each step": (lambda: task("classic"), 1),
    }
    for name, peer in peers.items():
        theirs, other = at_its_best(*peer)
        errors = [rmse(each - synthetic.target(where[:, 0])) for each in (mean, other)]
        answers = "RMSE {:.3f}, theirs {:.3f}".format(*errors)
        yield Race("dual filter, the synthetic task", name, ours, theirs, answers)


def real_sales() -> Iterator[Race]:
    for flats, name, peer in [
        (True, "scikit-learn's exact GP", reference.exact_gp),
        (False, "random forest", reference.forest),
    ]:
        data = reference.split(0, flats=flats)
        ours, (mean, _) = best_time(functools.partial(reference.local, data), 5)
        sales = f"{len(data.y) + len(data.y_test):,} {'flats' if flats else 'sales'}"
        peers = {name: best_time(functools.partial(peer, data), 2)}
        if not flats:
            peers[release.NAME] = release.on_reference(data, 5)
        for label, (theirs, (other, *_)) in peers.items():
            errors = [rmse(each - data.y_test) for each in (mean, other)]
            answers = "RMSE {:.3f}, theirs {:.3f}".format(*errors)
            yield Race(f"`LocalGPEnKF`, fit and predict, {sales}", label, ours, theirs, answers)


def second_thread() -> Iterator[Race]:
    data, batches = reference.split(0, flats=False), paper_filter.surface_batches(50)

    running = paper_filter.running_filter()

    def paper(model: GPEnKF) -> np.ndarray:
        return paper_filter.learn(model, batches).to_xarray()["f_mean"]

    def mapped() -> np.ndarray:
        model = LocalGPEnKF(ENGLAND_AND_WALES, 1000, random_state=0)
        return model.fit(data.X, data.y, data.Z).to_xarray()["f_mean"]

    for name, work in [
        ("dual filter, 50 such steps", lambda: paper(copy.deepcopy(running))),
        (
            "the same from the start, when it fits its kernel most often",
            lambda: paper(paper_filter.new_filter()),
        ),
        ("`LocalGPEnKF`, fit and predict, all sales", lambda: reference.local(data)[0]),
        ("`LocalGPEnKF`, fit and 1 km map, all sales", mapped),
    ]:
        seconds, results = {1: np.inf, THREADS: np.inf}, {}
        for count in [1, THREADS] * 5:  # in turn, so that a slow spell hits both
            with threads(count):
                best, results[count] = best_time(work, 1)
            seconds[count] = min(seconds[count], best)
        assert np.array_equal(*results.values()), f"{name} depends on the number of threads"
        yield Race(name, "itself on one thread", seconds[THREADS], seconds[1], "identical")


def reading_sales() -> Iterator[Race]:
    for against, ours, theirs in reading.measure():
        work = f"read and geocode {reading.N_SALES:,} simulated sales"
        yield Race(work, against, ours, theirs, "identical")


def report() -> str:
    reference.reference_sales()
    rows = []
    with threads(THREADS):
        for contest in (dual_step, synthetic_task, real_sales, second_thread, reading_sales):
            for work, against, ours, theirs, answers in contest():
                ratio = f"{theirs / ours:,.{2 if theirs < 3 * ours else 0}f}×"
                rows.append([work, against, duration(ours), duration(theirs), ratio, answers])
    return table(["work", "against", "ours", "theirs", "ratio", "answers"], rows)

"""GPBoost's Vecchia approximation, in a process of its own: beside Numba's threads it hangs."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

THREADS = 2  # not imported, since that would bring Numba into the child
N_NEIGHBOURS = 20  # its default


class Answer(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray
    seconds: float
    processor_seconds: float


def krige(data: tuple[np.ndarray, ...], kernel: str = "exponential") -> Answer:
    """`data` is a `reference.Split`, as a plain tuple."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_fit, data, kernel).result()


def _fit(data: tuple[np.ndarray, ...], kernel: str) -> Answer:
    import gpboost

    X, y, Z, X_test, _, Z_test = data
    began, used = time.perf_counter(), time.process_time()
    design, asked = (np.column_stack([np.ones(len(each)), each]) for each in (Z, Z_test))
    model = gpboost.GPModel(
        gp_coords=X,
        cov_function=kernel,
        cov_fct_shape=0.5,
        gp_approx="vecchia",
        num_neighbors=N_NEIGHBOURS,
        num_parallel_threads=THREADS,
    )
    model.fit(y=y, X=design)
    said = model.predict(gp_coords_pred=X_test, X_pred=asked, predict_var=True)
    seconds = time.perf_counter() - began, time.process_time() - used
    return Answer(said["mu"], np.sqrt(said["var"]), *seconds)

"""GPBoost's Vecchia approximation, in a process of its own: beside Numba's threads it hangs."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

THREADS = 2  # not imported, since that would bring Numba into the child
DEFAULT_NEIGHBOURS = 20
_SMOOTHNESSES = (0.5, 1.5)


class Answer(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray
    seconds: float


def is_installed() -> bool:
    return find_spec("gpboost") is not None


def krige(data: tuple[np.ndarray, ...], n_neighbours: int = DEFAULT_NEIGHBOURS) -> Answer:
    """`data` is a `reference.Split`. Of two Matérn kernels the likelier answers, and only its own
    fit is timed."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        fits = [pool.submit(_fit, *data, n_neighbours, shape).result() for shape in _SMOOTHNESSES]
    return min(fits, key=lambda fit: fit[0])[1]


def _fit(
    X: np.ndarray,
    y: np.ndarray,
    Z: np.ndarray,
    X_test: np.ndarray,
    _: np.ndarray,
    Z_test: np.ndarray,
    n_neighbours: int,
    shape: float,
) -> tuple[float, Answer]:
    import gpboost

    began = time.perf_counter()
    design, asked = (np.column_stack([np.ones(len(each)), each]) for each in (Z, Z_test))
    model = gpboost.GPModel(
        gp_coords=X,
        cov_function="matern",
        cov_fct_shape=shape,
        gp_approx="vecchia",
        num_neighbors=n_neighbours,
        num_parallel_threads=THREADS,
    )
    model.fit(y=y, X=design)
    said = model.predict(gp_coords_pred=X_test, X_pred=asked, predict_var=True)
    answer = Answer(said["mu"], np.sqrt(said["var"]), time.perf_counter() - began)
    return model.get_current_neg_log_likelihood(), answer

"""The paper's synthetic study: three filters in two forms, and the classic GP, on one stream."""

import time
from pathlib import Path

import numpy as np
import xarray as xr
from tqdm import trange

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.filters.paper.estimator import GPEnKF
from gpenkf_nb.filters.paper.grid import Grid
from gpenkf_nb.studies.classic_gp import ClassicGP

BOUNDS = (-10.0, 10.0)
NOISE_VARIANCE = 0.01
N_NODES, N_MEMBERS, BATCH_SIZE = 51, 100, 5
_TEST_POINTS = 1000


def target(x: np.ndarray) -> np.ndarray:
    return x / 2 + 25 * x * np.cos(x) / (1 + x**2)


def observe(shape: tuple[int, ...], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Random inputs of `shape`, and noisy values of the target there."""
    x = rng.uniform(*BOUNDS, shape)
    return x, target(x) + rng.normal(0, NOISE_VARIANCE**0.5, shape)


def make_model(method: str, seed: int) -> GPEnKF | ClassicGP:
    """`method` is "classic", a filter with the library's defaults, or one such as "dual_published".

    The paper's equations cannot learn σ²_obs, so they are given the true one.
    """
    if method == "classic":
        return ClassicGP()
    model = GPEnKF(Grid([BOUNDS], [N_NODES]), method.removesuffix("_published"), N_MEMBERS, seed)
    if method.endswith("_published"):
        model.set_params(as_published=True, noise_variance=NOISE_VARIANCE)
    return model


def score(mean: np.ndarray, sd: np.ndarray, f: np.ndarray, noisy: np.ndarray) -> dict[str, float]:
    """The paper's "NMSE" is the mean of |error| / |value|; nothing in it is squared."""
    return {
        "nmse": float(np.mean(np.abs((mean - f) / f))),
        "nmse_noisy": float(np.mean(np.abs((mean - noisy) / noisy))),
        "rmse": float(np.sqrt(np.mean((mean - f) ** 2))),
        "coverage95": float(np.mean(np.abs(mean - f) <= 1.96 * sd)),
    }


def run_method(method: str, run: int, steps: int) -> xr.Dataset:
    """One Monte Carlo run, scored after every step. All methods get the same data for one `run`.

    `seconds` is processor time, since runs share the cores. It leaves out compiling and scoring.
    """
    rng = np.random.default_rng([run, _TEST_POINTS])
    test_x, test_y = observe((_TEST_POINTS,), rng)
    batches = [observe((BATCH_SIZE,), rng) for _ in range(steps)]
    make_model(method, run).partial_fit(test_x[:BATCH_SIZE, None], test_y[:BATCH_SIZE])

    model, history, seconds = make_model(method, run), [], 0.0
    for step in trange(steps, desc=f"{method} {run}", delay=5, mininterval=5):
        x, y = batches[step]
        start = time.process_time()
        model.partial_fit(x[:, None], y)
        seconds += time.process_time() - start
        mean, sd = model.predict(test_x[:, None], return_std=True)
        history.append({**score(mean, sd, target(test_x), test_y), "seconds": seconds})

    line = np.linspace(*BOUNDS, 401)
    mean, sd = model.predict(line[:, None], return_std=True)
    result = xr.Dataset(
        {name: ("step", [scores[name] for scores in history]) for name in history[0]},
        coords={"step": np.arange(1, steps + 1), "x": line},
        attrs={"method": method, "run": run, "source": "simulated"},
    ).assign(
        f=("x", target(line)),
        f_mean=("x", mean),
        f_sd=("x", sd),
        batch_x=("point", batches[0][0]),
        batch_y=("point", batches[0][1]),
    )
    if isinstance(model, ClassicGP):
        return result.assign(model.hyperparameters())
    return result.assign(model.to_xarray().drop_dims("x0").data_vars)


def write_run(method: str, run: int, steps: int, out: Path) -> None:
    result = run_method(method, run, steps)
    with atomic_path(out) as draft:
        result.to_netcdf(draft, engine="netcdf4")

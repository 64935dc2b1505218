"""The paper's synthetic study: three filters and the classic GP on one simulated stream."""

import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from tqdm import trange

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.filters.paper.estimator import GPEnKF
from gpenkf_nb.filters.paper.grid import Grid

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


class ClassicGP:
    """scikit-learn's GP, refitted on the whole history from its last hyperparameters."""

    def __init__(self) -> None:
        # RBF's length_scale is ℓ/√2 in the paper's convention. `predict` leaves out the white part.
        self.kernel = ConstantKernel() * RBF(2**-0.5, (0.1, 100.0)) + WhiteKernel(0.01, (1e-8, 1.0))
        self.X, self.y = np.empty((0, 1)), np.empty(0)

    def partial_fit(self, X: np.ndarray, y: np.ndarray) -> "ClassicGP":
        self.X, self.y = np.vstack([self.X, X]), np.concatenate([self.y, y])
        # A warm start from a few points can stick for good at "all is noise", so start cold then.
        start = self.kernel if len(self.y) > 10 * BATCH_SIZE else ClassicGP().kernel
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            self.model = GaussianProcessRegressor(start, normalize_y=True).fit(self.X, self.y)
        self.kernel = self.model.kernel_
        return self

    def predict(self, X: ArrayLike, return_std: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of the function itself."""
        mean, sd = self.model.predict(X, return_std=return_std)
        noise = self.kernel.k2.noise_level * self.y.var()
        return mean, np.sqrt(np.maximum(sd**2 - noise, 0.0))


def make_model(method: str, seed: int) -> GPEnKF | ClassicGP:
    """`method` is one of the filters, with the library's defaults, or "classic"."""
    if method == "classic":
        return ClassicGP()
    return GPEnKF(Grid([BOUNDS], [N_NODES]), method, N_MEMBERS, random_state=seed)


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

    `seconds` counts learning alone, without compiling or scoring.
    """
    rng = np.random.default_rng([run, _TEST_POINTS])
    test_x, test_y = observe((_TEST_POINTS,), rng)
    batches = [observe((BATCH_SIZE,), rng) for _ in range(steps)]
    make_model(method, run).partial_fit(test_x[:BATCH_SIZE, None], test_y[:BATCH_SIZE])

    model, history, seconds = make_model(method, run), [], 0.0
    for step in trange(steps, desc=f"{method} {run}", delay=5, mininterval=5):
        x, y = batches[step]
        start = time.perf_counter()
        model.partial_fit(x[:, None], y)
        seconds += time.perf_counter() - start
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
    if isinstance(model, GPEnKF):
        members = model.to_xarray()
        result.update({name: members[name] for name in members if "member" in members[name].dims})
    return result


def write_run(method: str, run: int, steps: int, out: Path) -> None:
    result = run_method(method, run, steps)
    with atomic_path(out) as draft:
        result.to_netcdf(draft, engine="netcdf4")

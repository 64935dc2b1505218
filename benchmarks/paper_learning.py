"""What `GPEnKF` learns from simulated draws of a GP, beside the exact GP on the same rows."""

import itertools

import numpy as np

from benchmarks.common import rmse, table, threads
from gpenkf_nb import GPEnKF, Grid
from gpenkf_nb.filters.paper.kernels.correlation import KERNELS
from tests import naive

ROWS, BATCH_SIZE, PROBES, NOISE_SD, DRAWS = 1000, 50, 400, 0.2, 8
LENGTHSCALES = {1: 2.0, 2: 3.0}  # by the number of columns
LINE, FINE_LINE, SQUARE = (
    Grid([(0, 20)], [81]),
    Grid([(0, 20)], [321]),
    Grid([(0, 10)] * 2, [20, 20]),
)
CASES = [*itertools.product([LINE, SQUARE], KERNELS), (FINE_LINE, "matern12")]


def draw(kernel: str, grid: Grid, seed: int) -> tuple[np.ndarray, ...]:
    """X and y, then other points and the function there."""
    n_columns = len(grid.bounds)
    rng, length = np.random.default_rng([seed, n_columns]), LENGTHSCALES[n_columns]
    points = rng.uniform(*grid.bounds.T, (ROWS + PROBES, n_columns))
    gram = naive.correlation(kernel, points, points, np.array(length))
    f = np.linalg.cholesky(gram + 1e-9 * np.eye(len(gram))) @ rng.normal(size=len(gram))
    return points[:ROWS], rng.normal(f[:ROWS], NOISE_SD), points[ROWS:], f[ROWS:]


def compare(kernel: str, grid: Grid, seed: int) -> list[list[float]]:
    """Shuffled, then sorted: ℓ and RMSE over the exact GP's, and the coverage of ours and of it."""
    X, y, at, truth = draw(kernel, grid, seed)
    (_, likeliest, _), exact, covariance = naive.exact_gp(kernel, X, y, at)
    covered = np.mean(np.abs(exact - truth) < 1.96 * covariance.diagonal() ** 0.5)
    results = []
    for order in (np.arange(ROWS), X[:, 0].argsort()):
        model = GPEnKF(grid, kernel=kernel, isotropic=True, random_state=seed)
        for rows in order.reshape(-1, BATCH_SIZE):
            model.partial_fit(X[rows], y[rows])
        mean, sd = model.predict(at, return_std=True)
        length = float(model.to_xarray()["lengthscale"].median())
        errors = rmse(mean - truth) / rmse(exact - truth)
        results.append(
            [length / likeliest, errors, np.mean(abs(mean - truth) < 1.96 * sd), covered]
        )
    return results


def report() -> str:
    rows = []
    for grid, kernel in CASES:
        with threads(1):
            results = np.array([compare(kernel, grid, seed) for seed in range(DRAWS)])
        lengths, errors, covered, exact = results.T
        rows.append(
            [
                f"`{kernel}`, {'×'.join(map(str, grid.shape or ()))}",
                f"{np.median(lengths):.2f} ({lengths.min():.2f} to {lengths.max():.2f})",
                f"{errors[0].mean():.2f}, {errors[1].mean():.2f} ({errors.max():.2f})",
                f"{covered[0].mean():.0%}, {covered[1].mean():.0%}",
                f"{exact.mean():.0%}",
            ]
        )
    header = [
        "kernel, nodes",
        "ℓ over the exact estimate: median (range)",
        "RMSE over the exact GP's: shuffled, sorted (worst)",
        "95% band covers: shuffled, sorted",
        "the exact GP's covers",
    ]
    return table(header, rows)


if __name__ == "__main__":
    print(report())

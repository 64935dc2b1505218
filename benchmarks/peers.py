"""Error against time on the reference flats, for us and for other ways of kriging.

The peers' settings are the best of a search on a tenth of the training flats, and that search is
not timed. Our time includes learning ours.
"""

import functools
import warnings
from importlib.util import find_spec

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from sklearn.cluster import KMeans

from benchmarks import reference
from benchmarks.accuracy import nearest_neighbours
from benchmarks.common import DOCS, THREADS, Unavailable, best_time, duration, rmse, table, threads
from benchmarks.reference import Split
from gpenkf_nb.plots.figures import save_figure

POWER_VARIOGRAM = {"scale": 1000**-0.1, "exponent": 0.1, "nugget": 0.2}
SPARSE_GP = {"variance": 0.4, "lengthscale_km": 20.0, "noise": 0.12}


def moving_window(data: Split, n_neighbours: int) -> tuple[np.ndarray, np.ndarray]:
    from pykrige.ok import OrdinaryKriging

    model = OrdinaryKriging(*data.X.T, data.y, "power", POWER_VARIOGRAM, exact_values=False)
    return model.execute("points", *data.X_test.T, backend="C", n_closest_points=n_neighbours)


def sparse_gp(data: Split, n_inducing: int) -> tuple[np.ndarray, np.ndarray]:
    """Titsias's sparse variational GP, whose optimum has a closed form and needs no training."""
    import gpytorch
    import torch

    torch.set_num_threads(THREADS)
    X, X_test = ((places - data.X.mean(axis=0)) / 1000 for places in (data.X, data.X_test))
    centres = KMeans(n_inducing, init="random", n_init=1, max_iter=5, random_state=0).fit(X)
    likelihood = gpytorch.likelihoods.GaussianLikelihood()
    kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.MaternKernel(nu=0.5))
    kernel.outputscale, kernel.base_kernel.lengthscale, likelihood.noise = SPARSE_GP.values()

    class Model(gpytorch.models.ExactGP):
        def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
            return gpytorch.distributions.MultivariateNormal(0 * x[:, 0], self.covar_module(x))

    model = Model(torch.tensor(X), torch.tensor(data.y - data.y.mean()), likelihood)
    inducing = torch.tensor(centres.cluster_centers_)
    model.covar_module = gpytorch.kernels.InducingPointKernel(kernel, inducing, likelihood)
    with torch.no_grad(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about jitter
        predicted = likelihood(model.double().eval()(torch.tensor(X_test)))
        return predicted.mean.numpy() + data.y.mean(), predicted.stddev.numpy()


# name: the model, what its setting means, and the settings
ENTRANTS = {
    "LocalGPEnKF": (reference.local, "{} m cells", [4000, 2000, 1000, 500, 250]),
    "PyKrige, moving window": (moving_window, "{} neighbours", [8, 32, 128]),
    "GPyTorch, sparse GP": (sparse_gp, "{} inducing points", [250, 1000, 3000]),
    "scikit-learn, exact GP": (reference.exact_gp, "one scale", [None]),
    "random forest": (reference.forest, "100 trees", [None]),
    "nearest neighbours": (nearest_neighbours, "10", [None]),
}


def draw(results: dict[str, np.ndarray], n_sales: int) -> None:
    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    for (name, points), marker in zip(results.items(), "osD^vP", strict=True):
        axes.plot(*points.T, marker=marker, label=name, linestyle="-" if len(points) > 1 else "")
    axes.set(xscale="log", xlabel="seconds to fit and predict", ylabel="RMSE of log price")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: f"{seconds:g}"))
    axes.set_title(f"Error against time on {n_sales:,} flats: lower left is better")
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=3)
    save_figure(figure, DOCS / "images" / "error-against-time.png")


def report() -> str:
    if not (find_spec("gpytorch") and find_spec("pykrige")):
        raise Unavailable('install the peers with ./run pip install -e ".[peers]"')
    data, results, rows = reference.split(0, flats=True), {}, []
    for name, (model, meaning, settings) in ENTRANTS.items():
        points = []
        for setting in settings:
            work = functools.partial(model, data, *([setting] if setting else []))
            with threads(THREADS):
                seconds, (mean, *_) = best_time(work, 5 if model is reference.local else 2)
            points.append([seconds, rmse(mean - data.y_test)])
            rows.append([name, meaning.format(setting), duration(seconds), f"{points[-1][1]:.3f}"])
        results[name] = np.array(points)
    draw(results, len(data.y) + len(data.y_test))
    return table(["model", "setting", "time", "RMSE"], rows)

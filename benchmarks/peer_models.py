"""Other ways of predicting a `Split`.

The kriging peers' settings are the best of a search on a tenth of the training flats.
"""

import warnings

import numpy as np
from scipy.spatial import KDTree
from sklearn.cluster import KMeans

from benchmarks.common import THREADS
from benchmarks.national import boost, other_neighbours
from benchmarks.reference import Split

POWER_VARIOGRAM = {"scale": 1000**-0.1, "exponent": 0.1, "nugget": 0.2}
SPARSE_GP = {"variance": 0.4, "lengthscale_km": 20.0, "noise": 0.12}
_NEIGHBOURS = (3, 10, 30, 100)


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


def boosted(data: Split) -> tuple[np.ndarray]:
    """LightGBM on place and covariates, and on the mean and reach of ever more neighbours."""
    design = np.column_stack([np.ones(len(data.y)), data.Z])
    worth, tree = data.y - design @ np.linalg.lstsq(design, data.y)[0], KDTree(data.X)

    def features(X: np.ndarray, Z: np.ndarray, rows: np.ndarray) -> np.ndarray:
        reach, near = other_neighbours(tree, X, rows, max(_NEIGHBOURS))
        means = [worth[near[:, :count]].mean(axis=1) for count in _NEIGHBOURS]
        return np.column_stack([X, Z, *means, reach[:, np.subtract(_NEIGHBOURS, 1)]])

    known = features(data.X, data.Z, np.arange(len(data.y)))
    return (boost(known, data.y, features(data.X_test, data.Z_test, -np.ones(len(data.X_test)))),)

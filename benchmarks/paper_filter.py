"""The paper's dual filter, and the same equations in dense NumPy and SciPy."""

import copy
import functools
from typing import Any

import numpy as np
import scipy.linalg

from benchmarks.common import best_time
from gpenkf_nb import GPEnKF, Grid
from gpenkf_nb.filters.paper import ensemble
from gpenkf_nb.studies import synthetic
from tests import naive

SIDE, N_MEMBERS, BATCH_SIZE = 25, 200, 100
STREAM = 200  # batches, as in the paper's synthetic study
Batches = list[tuple[np.ndarray, np.ndarray]]


def surface_batches(count: int, size: int = BATCH_SIZE) -> Batches:
    rng = np.random.default_rng(0)
    X = rng.random((count, size, 2))
    y = np.sin(9 * X[..., 0]) * np.cos(7 * X[..., 1]) + rng.normal(0, 0.3, (count, size))
    return list(zip(X, y, strict=True))


def new_filter(side: int = SIDE, n_members: int = N_MEMBERS) -> GPEnKF:
    return GPEnKF(Grid([(0, 1)] * 2, [side, side]), "dual", n_members, random_state=0)


def running_filter() -> GPEnKF:
    """A dual filter in mid-stream."""
    return learn(new_filter(), surface_batches(5))


def learn(model: Any, batches: Batches) -> Any:
    for X, y in batches:
        model.partial_fit(X, y)
    return model


def by_cholesky(X: np.ndarray, eta: np.ndarray, g: np.ndarray) -> np.ndarray:
    """The members' predictions. Matrices are built axis by axis, so only the solve is dense."""
    axis, predicted = np.linspace(0, 1, SIDE), np.empty((len(g), len(X)))
    for member, (variance, *lengths, nugget) in enumerate(np.exp(eta)):
        # Correlations stop short of the subnormal numbers, which would slow LAPACK severalfold.
        grams, crosses = (
            [
                np.exp(-np.minimum(((x[:, None] - axis) / length) ** 2, 80))
                for x, length in zip(points, lengths, strict=True)
            ]
            for points in ((axis, axis), X.T)
        )
        gram = np.kron(*grams)
        gram.flat[:: SIDE**2 + 1] += nugget / variance
        factor = scipy.linalg.cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)
        weights = scipy.linalg.cho_solve(factor, g[member], check_finite=False)
        predicted[member] = (crosses[0] @ weights.reshape(SIDE, SIDE) * crosses[1]).sum(axis=1)
    return predicted


def _standardised(model: GPEnKF, X: np.ndarray, y: np.ndarray) -> tuple[Any, ...]:
    stream = model._stream
    return stream.basis.to_unit(X), (y - stream.centre) / stream.scale, stream.noise


def dense_step(model: GPEnKF, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The members' g after one dual analysis, leaving `model` as it is."""
    state, (points, standard, noise) = model._stream.state, _standardised(model, X, y)
    predict = functools.partial(by_cholesky, points)
    return naive.update("dual", predict, state.eta.T, state.g.T, standard, noise)[1].T


def compiled_step(model: GPEnKF, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    stream, (points, standard, noise) = copy.deepcopy(model._stream), _standardised(model, X, y)
    sd, unperturbed = np.full(len(y), noise**0.5), np.empty((0, N_MEMBERS))
    ensemble.analyse(stream.state, stream.basis, "dual", points, standard, sd, unperturbed)
    return stream.state.g


def mean_step(steps: int = STREAM) -> float:
    """Seconds for a batch, over a stream from its start, with every fit of the kernel counted."""
    batches = surface_batches(steps)
    return best_time(lambda: learn(new_filter(), batches), 3)[0] / steps


def synthetic_batches() -> Batches:
    x, y = synthetic.observe((200, synthetic.BATCH_SIZE), np.random.default_rng(0))
    return list(zip(x[..., None], y, strict=True))


def batched_dense_task(batches: Batches, where: np.ndarray) -> np.ndarray:
    """The synthetic task with all members in one `np.linalg.solve`, given the true noise."""
    rng, n = np.random.default_rng(0), synthetic.N_MEMBERS
    nodes = np.linspace(*synthetic.BOUNDS, synthetic.N_NODES)
    lags = np.abs(np.arange(len(nodes))[:, None] - np.arange(len(nodes)))

    def predict(x: np.ndarray, eta: np.ndarray, g: np.ndarray) -> np.ndarray:
        variance, length, nugget = np.exp(eta.T)[..., None]
        row = np.exp(-np.minimum(((nodes - nodes[0]) / length) ** 2, 80))
        row[:, :1] += nugget / variance
        weights = np.linalg.solve(row[:, lags], g[..., None])
        return (np.exp(-np.minimum(((x - nodes) / length[..., None]) ** 2, 80)) @ weights)[..., 0]

    g = rng.normal(0, 5, (n, len(nodes)))
    eta = rng.normal(np.log([25, 1, 0.01]), 0.1**0.5, (n, 3))
    for X, y in batches:
        eta, g = eta + rng.normal(0, 1e-2, eta.shape), g + rng.normal(0, 1e-5**0.5, g.shape)
        step = functools.partial(predict, X)
        eta, g = naive.update("dual", step, eta, g, y, synthetic.NOISE_VARIANCE)
    return predict(where, eta, g).mean(axis=0)

"""GPEnKF beside the paper's equations and the exact Kalman filter."""

import copy
import functools

import naive
import numpy as np
import pytest

from gpenkf_nb import GPEnKF, Grid
from gpenkf_nb.filters.paper import ensemble
from gpenkf_nb.filters.paper.options import METHODS


def sample(rng, size, n_columns):
    X = rng.uniform(0, 5, (size, n_columns))
    return X, np.sin(X).sum(axis=1) + rng.normal(0, 0.2, size)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("perturbed", [True, False])
@pytest.mark.parametrize("kernel", ["squared_exponential", "matern32"])
def test_a_step_agrees_with_the_dense_numpy_version(method, perturbed, kernel):
    rng = np.random.default_rng(0)
    model = GPEnKF(Grid([(0, 5)] * 2, [9, 8]), method, 30, 0, kernel=kernel)
    stream = model.fit(*sample(rng, 20, 2))._stream
    state, basis = stream.state, stream.basis
    points, y = rng.random((12, 2)), rng.normal(size=12)
    draws = rng.normal(0, 0.5, (12 if perturbed else 0, 30))

    predict = functools.partial(naive.predict_members, kernel, basis.nodes, X=points)
    noise = (0.25, draws.T if perturbed else None)
    eta, g = naive.update(method, predict, state.eta.T, state.g.T, y, *noise)
    ensemble.analyse(state, basis, method, points, y, np.full(12, 0.5), draws / 0.5)
    np.testing.assert_allclose(state.g.T, g, rtol=0, atol=1e-8)
    np.testing.assert_allclose(state.eta.T, eta, rtol=0, atol=1e-8)


def errors_from_kalman(method, analysis, n_members, drift=0.0):
    """The worst error at any step: of the mean in standard deviations, and of the variance."""
    rng, nodes, where = (
        np.random.default_rng(1),
        np.linspace(0, 5, 11)[:, None],
        np.linspace(0, 5, 37)[:, None],
    )
    fixed = {"variance": 2.0, "lengthscale": 0.9, "noise_variance": 0.04}
    model = GPEnKF(
        Grid([(0, 5)], [11]), method, n_members, 0, analysis=analysis, drift=drift, **fixed
    )
    gram = naive.correlation("squared_exponential", nodes, nodes, 0.9)

    def reading(X):
        cross = naive.correlation("squared_exponential", nodes, X, 0.9)
        return np.linalg.solve(gram + 1e-7 * np.eye(11), cross).T

    mean, covariance, errors = np.zeros(11), 2.0 * gram, []
    for step in range(30):
        X, y = sample(rng, 10, 1)
        model.partial_fit(X, y)
        covariance = covariance + (step > 0) * drift**2 * gram
        mean, covariance = naive.kalman(mean, covariance, reading(X), y, 0.04)
        ours, sd = model.predict(where, return_std=True)
        variance = np.diag(reading(where) @ covariance @ reading(where).T)
        errors.append([(ours - reading(where) @ mean) / variance**0.5, sd**2 / variance - 1])
    return np.abs(errors).max(axis=(0, 2))


@pytest.mark.parametrize("method", METHODS)
def test_square_root_filter_is_the_kalman_filter_once_members_outnumber_nodes(method):
    assert max(errors_from_kalman(method, "square_root", 20)) < 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_perturbed_filter_converges_to_the_kalman_mean_and_variance(method):
    few, many = (errors_from_kalman(method, "perturbed", n) for n in (50, 20_000))
    assert max(many) < 0.04
    assert many[0] < few[0] / 4 and many[1] < few[1] / 4


def test_drift_is_the_kalman_filters_random_walk():
    assert max(errors_from_kalman("dual", "square_root", 20, drift=0.1)) < 1e-6


def test_liu_west_keeps_the_mean_and_variance_of_eta_while_renewing_members():
    model = GPEnKF(Grid([(0, 5)], [5]), "liu_west", 20_000, 0)
    before = model.fit(*sample(np.random.default_rng(0), 5, 1))._stream.state
    after = copy.deepcopy(before)
    ensemble.forecast(after, "liu_west", np.random.default_rng(1))
    np.testing.assert_allclose(after.eta.mean(axis=1), before.eta.mean(axis=1), atol=1e-12)
    np.testing.assert_allclose(after.eta.var(axis=1), before.eta.var(axis=1), rtol=0.01)
    shrinkage = (3 * 0.95 - 1) / (2 * 0.95)
    assert np.corrcoef(after.eta[1], before.eta[1])[0, 1] == pytest.approx(shrinkage, abs=0.002)

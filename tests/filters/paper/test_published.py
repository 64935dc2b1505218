"""`as_published=True` beside the paper's equations in dense NumPy."""

import copy
import functools

import naive
import numpy as np
import pytest

from gpenkf_nb import GPEnKF, Grid
from gpenkf_nb.filters.paper.options import METHODS

GRID = Grid([(0, 4)], [11])  # whose unit of length is one


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [5, 60], ids=["fewer points than members", "more"])
def test_a_step_is_the_papers(method, size):
    model = GPEnKF(GRID, method, 30, 0, as_published=True, noise_variance=0.04)
    stream = model.fit([[1.0], [3.0]], [-1.0, 1.0])._stream  # which leaves y unscaled
    eta, g, normal = stream.eta.T.copy(), stream.g.T.copy(), copy.deepcopy(stream.rng).normal
    X = np.linspace(0, 4, size)[:, None]
    model.partial_fit(X, np.sin(X[:, 0]))

    steps = normal(size=(3, 30)).T
    if method == "liu_west":
        a = (3 * 0.95 - 1) / (2 * 0.95)
        eta = a * eta + (1 - a) * eta.mean(0) + np.sqrt((1 - a**2) * eta.var(0, ddof=1)) * steps
    else:
        eta += 0.01 * steps
    g += 0.01 * normal(size=(11, 30)).T
    nodes = np.linspace(0, 4, 11)[:, None]
    predict = functools.partial(naive.predict_members, "squared_exponential", nodes, X=X)
    eta, g = naive.update(
        method, predict, eta, g, np.sin(X[:, 0]), 0.04, normal(0, 0.2, (size, 30)).T
    )
    np.testing.assert_allclose(stream.eta.T, eta, atol=1e-8)
    np.testing.assert_allclose(model.predict(X), predict(eta, g).mean(axis=0), atol=1e-8)
    np.testing.assert_allclose(model.to_xarray()["lengthscale"], np.exp(eta[:, 1]), rtol=1e-7)


@pytest.mark.parametrize("first", [1, 50])
def test_far_from_the_data_it_keeps_their_level_whatever_the_units(first):
    rng = np.random.default_rng(0)
    X, y = rng.uniform(0, 2000, (250, 2)), rng.normal(13, 0.4, 250)
    model = GPEnKF(Grid([(0, 1e4)] * 2, [8, 8]), as_published=True, random_state=0)
    model.partial_fit(X[:first], y[:first]).partial_fit(X[first:], y[first:])
    np.testing.assert_allclose(model.to_xarray()["f_mean"], 13, atol=1.5)


def test_weights_have_no_unit_unless_the_noise_is_given():
    rng = np.random.default_rng(0)
    X, y, w = rng.uniform(0, 4, (40, 1)), rng.normal(size=40), rng.uniform(1, 9, 40)
    model = GPEnKF(GRID, as_published=True, random_state=0)
    plain, large, none = (model.fit(X, y, sample_weight=v).predict(X) for v in (w, 1e6 * w, None))
    np.testing.assert_allclose(large, plain, atol=1e-8)
    assert np.abs(none - plain).max() > 0.01

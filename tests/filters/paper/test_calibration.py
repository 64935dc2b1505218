"""The defaults on simulated streams. None of FUNCTIONS was used to set them."""

import numpy as np
import pytest
from numpy import cos, exp, pi, sin

from gpenkf_nb import GPEnKF, Grid
from gpenkf_nb.filters.paper.options import METHODS
from gpenkf_nb.studies import synthetic


def branin(x, y):
    return (y - 5.1 * x**2 / (4 * pi**2) + 5 * x / pi - 6) ** 2 + 10 * (1 - 1 / (8 * pi)) * cos(x)


# name: function, bounds, shape, batch size, noise standard deviation
FUNCTIONS = {
    "runge": (lambda x: 1 / (1 + 25 * x**2), [(-1, 1)], [41], 10, 0.02),
    "forrester": (lambda x: (6 * x - 2) ** 2 * sin(12 * x - 4), [(0, 1)], [51], 10, 1.0),
    "damped": (lambda x: exp(-x / 4) * cos(3 * x), [(0, 12)], [61], 10, 0.003),
    "step": (lambda x: np.tanh(3 * x) + sin(2 * x), [(-5, 5)], [51], 10, 0.3),
    "branin": (branin, [(-5, 10), (0, 15)], [15, 15], 20, 2.0),
    "hills": (lambda x, y: exp(-(x**2) - y**2) + x * sin(y) / 4, [(-3, 3)] * 2, [16, 16], 20, 0.05),
    "waves": (lambda x, y: sin(x + y / 50) + cos(y / 30), [(0, 6), (0, 200)], [20, 12], 20, 0.2),
}


def learn(f, grid, size, noise, seed=0, steps=100, **options):
    rng, model = np.random.default_rng(seed), GPEnKF(grid, random_state=seed, **options)
    for _ in range(steps):
        X = rng.uniform(*grid.bounds.T, (size, len(grid.bounds)))
        model.partial_fit(X, f(*X.T) + rng.normal(0, noise, size))
    return model


def scores(model, f):
    """The RMSE against f, and the share of points where the 95% band holds it."""
    X = np.random.default_rng(99).uniform(*model.grid.bounds.T, (1000, model.n_features_in_))
    mean, sd = model.predict(X, return_std=True)
    return np.sqrt(np.mean((mean - f(*X.T)) ** 2)), np.mean(np.abs(mean - f(*X.T)) < 1.96 * sd)


@pytest.mark.parametrize("method", METHODS)
def test_each_filter_meets_the_targets_on_the_papers_function(method):
    x, results = np.linspace(-10, 10, 200), []
    for seed in range(4):
        model = learn(synthetic.target, Grid([(-10, 10)], [51]), 5, 0.1, seed, 200, method=method)
        f = synthetic.target(x)
        results.append(synthetic.score(*model.predict(x[:, None], return_std=True), f, f))
    assert max(result["nmse"] for result in results) < 0.05
    assert 0.88 <= np.mean([result["coverage95"] for result in results]) <= 0.99


@pytest.mark.parametrize("name", FUNCTIONS)
def test_defaults_serve_other_functions_and_learn_their_noise(name):
    f, bounds, shape, size, noise = FUNCTIONS[name]
    models = [learn(f, Grid(bounds, shape), size, noise, seed) for seed in range(3)]
    rmse, coverage = np.mean([scores(model, f) for model in models], axis=0)
    assert rmse < 0.35 * noise
    assert 0.88 <= coverage <= 0.99
    for model in models:
        assert float(model.to_xarray()["noise_variance"]) == pytest.approx(noise**2, rel=0.2)


@pytest.mark.parametrize(("scale", "shift"), [(1000, 0), (0.001, 0), (1, 1e6)])
@pytest.mark.parametrize("name", ["step", "hills"])
def test_units_change_nothing(name, scale, shift):
    f, bounds, shape, size, noise = FUNCTIONS[name]
    plain = learn(f, Grid(bounds, shape), size, noise, steps=20).to_xarray()

    def moved(*columns):
        return shift + scale * f(*((column - shift) / scale for column in columns))

    grid = Grid(shift + scale * np.array(bounds), shape)
    other = learn(moved, grid, size, scale * noise, steps=20).to_xarray()
    np.testing.assert_allclose((other["f_mean"] - shift) / scale, plain["f_mean"], atol=noise / 100)
    np.testing.assert_allclose(other["f_variance"] / scale**2, plain["f_variance"], rtol=0.01)


@pytest.mark.parametrize("kernel", ["matern12", "matern32", "matern52"])
@pytest.mark.parametrize("irregular", [False, True])
def test_matern_kernels_learn_a_surface(kernel, irregular):
    def f(x, y):
        return sin(3 * x) * cos(2 * y)

    nodes = {"points": np.random.default_rng(0).random((80, 2))} if irregular else {"shape": [9, 9]}
    model = learn(f, Grid([(0, 1)] * 2, **nodes), 50, 0.1, steps=10, kernel=kernel)
    rmse, coverage = scores(model, f)
    assert rmse < 0.06
    assert coverage > 0.85


@pytest.mark.parametrize("change", [0.15, 3.0])
def test_with_drift_the_filter_recovers_from_a_change_in_mid_stream(change):
    def after(x):
        return sin(x) + change * cos(2 * x)

    def error(drift):
        model, rng = (
            learn(sin, Grid([(0, 10)], [31]), 20, 0.1, drift=drift),
            np.random.default_rng(5),
        )
        for X in rng.uniform(0, 10, (40, 20, 1)):
            model.partial_fit(X, after(X[:, 0]) + rng.normal(0, 0.1, 20))
        return scores(model, after)[0]

    assert error(drift=0.05) < 0.05
    if change < 1:  # too small a change for the filter to notice unaided
        assert error(drift=0.05) < 0.8 * error(drift=0.0)


def test_a_sorted_stream_finds_a_peak_that_its_start_gave_no_hint_of():
    def f(x):
        return 5 * exp(-((x - 5) ** 2))

    model, rng = GPEnKF(Grid([(-10, 10)], [51]), random_state=0), np.random.default_rng(0)
    for x in np.sort(rng.uniform(-10, 10, 1000)).reshape(200, 5):
        model.partial_fit(x[:, None], f(x) + rng.normal(0, 0.1, 5))
    assert scores(model, f)[0] < 0.1


def test_the_band_owns_up_to_detail_that_the_grid_cannot_hold():
    model = learn(synthetic.target, Grid([(-10, 10)], [51]), 10, 0.0)
    rmse, coverage = scores(model, synthetic.target)
    assert rmse < 0.01
    assert coverage > 0.85

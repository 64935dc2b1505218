"""What GPEnKF learns from simulated draws of a GP, beside the exact GP on the same rows."""

import functools

import naive
import numpy as np
import pytest

from gpenkf_nb import GPEnKF, Grid
from gpenkf_nb.filters.common.runtime import exclusive
from gpenkf_nb.filters.paper.kernels.correlation import KERNELS

SMOOTH = "squared_exponential"
LINE, SQUARE = Grid([(0, 10)], [81]), Grid([(0, 10)] * 2, [12, 12])


@pytest.fixture(autouse=True)
def one_blas_thread():
    with exclusive():
        yield


def gp_root(kernel, points, length):
    gram = naive.correlation(kernel, points, points, np.array(length))
    return np.linalg.cholesky(gram + 1e-9 * np.eye(len(points)))


def draw(kernel, n_columns, length, seed=0, size=300, noise=0.3):
    """X and y, then other points and the function there."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 10, (size + 300, n_columns))
    f = 5 + gp_root(kernel, points, length) @ rng.normal(size=len(points))
    return points[:size], f[:size] + rng.normal(0, noise, size), points[size:], f[size:]


def feed(model, X, y, batches=8, order=None):
    for rows in np.array_split(np.arange(len(y)) if order is None else order, batches):
        model.partial_fit(X[rows], y[rows])
    return model


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


def coverage(model, at, truth):
    mean, sd = model.predict(at, return_std=True)
    return np.mean(np.abs(mean - truth) < 1.96 * sd)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("grid", "length"), [(LINE, 1.0), (SQUARE, 3.5)], ids=["1d", "2d"])
def test_shuffled_or_sorted_it_finds_the_exact_gps_lengthscale_and_error(kernel, grid, length):
    X, y, at, truth = draw(kernel, len(grid.bounds), length, size=600 if grid is LINE else 300)
    (_, likeliest, _), mean, _ = naive.exact_gp(kernel, X, y, at)
    for order in (None, X[:, 0].argsort()):
        model = feed(GPEnKF(grid, kernel=kernel, isotropic=True, random_state=0), X, y, 8, order)
        assert float(model.to_xarray()["lengthscale"].median()) == pytest.approx(likeliest, rel=0.2)
        assert rmse(model.predict(at) - truth) < 1.2 * rmse(mean - truth)


def test_bands_cover_draws_from_a_gp_in_either_order():
    shares = []
    for seed in range(12):
        X, y, at, truth = draw(SMOOTH, 1, 0.7, seed)
        models = (feed(GPEnKF(LINE, random_state=0), X, y, 8, o) for o in (None, X[:, 0].argsort()))
        shares.append([coverage(model, at, truth) for model in models])
    np.testing.assert_allclose(np.mean(shares, axis=0), 0.95, atol=0.03)


def test_each_axis_gets_its_lengthscale_and_their_spread_narrows():
    X, y, *_ = draw(SMOOTH, 2, [2.5, 7.0], size=1200, noise=0.1)
    model = GPEnKF(SQUARE, random_state=0)
    early, late = model.fit(X[:30], y[:30]).to_xarray(), feed(model, X[30:], y[30:]).to_xarray()
    for name, length in {"lengthscale_x0": 2.5, "lengthscale_x1": 7.0}.items():
        assert float(late[name].median()) == pytest.approx(length, rel=0.25)
        assert 0 < np.log(late[name]).std() < 0.7 * np.log(early[name]).std()


@pytest.mark.parametrize("batches", [1, 7])
def test_weights_divide_the_noise_variance(batches):
    X, f, at, _ = draw(SMOOTH, 1, 1.5, noise=0.0)
    rng = np.random.default_rng(1)
    w = rng.choice([1.0, 100.0], len(f))
    y, model = f + rng.normal(0, w**-0.5), GPEnKF(LINE, random_state=0)
    for rows in np.array_split(np.arange(len(y)), batches):
        model.partial_fit(X[rows], y[rows], sample_weight=w[rows])
    (*_, noise), mean, covariance = naive.exact_gp(SMOOTH, X, y, at, w)
    ours, sd = model.predict(at, return_std=True)
    assert rmse((ours - mean) / sd) < 0.2
    np.testing.assert_allclose(sd, covariance.diagonal() ** 0.5, rtol=0.2)
    assert float(model.to_xarray()["noise_variance"]) == pytest.approx(noise, rel=0.15)


@pytest.mark.parametrize("n_members", [12, 100])
def test_joint_draws_give_an_areas_mean_the_exact_gps_spread(n_members):
    X, y, at, _ = draw(SMOOTH, 2, 3.0)
    model = GPEnKF(SQUARE, n_members=n_members, isotropic=True, random_state=0).fit(X, y)
    draws, covariance = model.sample_y(at, 4000), naive.exact_gp(SMOOTH, X, y, at)[2]
    west, corner = at[:, 0] < 5, (at > 7).all(axis=1)
    for weights in (west / west.sum(), corner / corner.sum(), west / west.sum() - 1 / len(at)):
        assert (weights @ draws).std() == pytest.approx(
            (weights @ covariance @ weights) ** 0.5, 0.1
        )
    mean, sd = model.predict(at, return_std=True)
    np.testing.assert_allclose(draws.std(axis=1), sd, rtol=0.06)
    np.testing.assert_allclose((draws.mean(axis=1) - mean) / sd, 0, atol=0.08)


def test_draws_follow_their_seed_and_agree_at_a_repeated_point():
    X, y, *_ = draw("matern12", 1, 1.0)
    model = GPEnKF(LINE, kernel="matern12", random_state=0).fit(X, y)
    sample = functools.partial(model.sample_y, [[3.0], [1.0], [3.0]], 5)
    np.testing.assert_array_equal(sample()[0], sample()[2])
    assert (sample(1) != sample(2)).all()
    assert model.sample_y(np.empty((0, 1)), 3).shape == (0, 3)


@pytest.mark.parametrize("change", ["walk", "wave"])
def test_with_drift_bands_hold_at_fixed_stations_and_between_them(change):
    rng, shares = np.random.default_rng(0), []
    points = np.concatenate([np.linspace(0.3, 9.7, 12), rng.uniform(0, 10, 50)])[:, None]
    root, model = gp_root(SMOOTH, points, 3.0), GPEnKF(Grid([(0, 10)], [31]), drift=0.05)
    f = root @ rng.normal(size=len(points))
    for step in range(150):
        f = f + 0.05 * root @ rng.normal(size=len(points))
        f = f if change == "walk" else np.sin(points[:, 0] / 1.5 + 0.07 * step)
        model.set_params(random_state=0).partial_fit(points[:12], f[:12] + rng.normal(0, 0.1, 12))
        shares.append(coverage(model, points, f))
    assert 0.9 < np.mean(shares[30:]) < 0.985


@pytest.mark.filterwarnings("ignore:.*outside the bounds")
def test_with_eight_columns_the_band_owns_up_to_what_the_nodes_miss():
    rng = np.random.default_rng(1)
    X, at = rng.random((2000, 8)), rng.random((500, 8))
    model = feed(GPEnKF(random_state=0), X, np.cos(2 * X).sum(axis=1) + rng.normal(0, 0.1, 2000))
    assert 0.88 < coverage(model, at, np.cos(2 * at).sum(axis=1)) < 0.99


def test_bands_hold_in_and_between_tight_clusters():
    """Between clusters one draw's coverage swings widely, for the exact GP too."""
    shares = []
    for seed in range(24):
        rng = np.random.default_rng(seed)
        near = rng.uniform(1, 9, (6, 2))[rng.integers(6, size=500)] + rng.normal(0, 0.2, (500, 2))
        points = np.vstack([near.clip(0, 10), rng.uniform(0, 10, (100, 2))])
        f = gp_root(SMOOTH, points, 3.0) @ rng.normal(size=600)
        model = feed(GPEnKF(SQUARE, random_state=0), points[:400], rng.normal(f[:400], 0.1), 4)
        shares.append([coverage(model, points[s], f[s]) for s in (np.s_[400:500], np.s_[500:])])
    assert np.mean(shares, axis=0).min() > 0.88


def test_with_drift_single_rows_still_teach_the_noise():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 10, (400, 1))
    model = GPEnKF(Grid([(0, 10)], [41]), drift=0.01, random_state=0)
    feed(model, X, rng.normal(np.sin(X[:, 0]), 0.1), batches=len(X))
    assert float(model.to_xarray()["noise_variance"]) == pytest.approx(0.01, rel=0.25)


def transect(seed):
    """Readings along the middle of a square, then points all over it and the function there."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 10, (500, 2))
    points[:250, 0] = 5
    f = gp_root(SMOOTH, points, 2.0) @ rng.normal(size=500)
    return points[:250], rng.normal(f[:250], 0.1), points[250:], f[250:]


@pytest.mark.parametrize("options", [{}, {"isotropic": True}, {"as_published": True}], ids=str)
@pytest.mark.parametrize(("unit", "origin"), [(1, -5), (1000, 4e5), (0.001, 52)])
def test_with_a_constant_column_neither_the_origin_nor_the_unit_matters(options, unit, origin):
    X, y, at, _ = transect(0)
    model = GPEnKF(random_state=0, **options)
    plain = model.fit(X, y).predict(at, return_std=True)
    moved = model.fit(origin + unit * X, y).predict(origin + unit * at, return_std=True)
    np.testing.assert_allclose(moved, plain, atol=0.01)


def test_bands_hold_close_beside_a_single_transect_and_far_from_it():
    shares = []
    for X, y, at, truth in map(transect, range(12)):
        model, close = GPEnKF(random_state=0).fit(X, y), abs(at[:, 0] - 5) < 1
        shares.append([coverage(model, at[rows], truth[rows]) for rows in (close, ~close)])
    assert np.mean(shares, axis=0).min() > 0.88


def test_a_constant_column_too_large_for_the_others_lengths_still_gets_a_grid():
    X, y, at, truth = draw(SMOOTH, 1, 2.0)
    model = GPEnKF(random_state=0).fit(np.insert(X, 1, 1.7e18, axis=1), y)
    assert rmse(model.predict(np.insert(at, 1, 1.7e18, axis=1)) - truth) < 0.15

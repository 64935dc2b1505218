"""GPEnKF's own interface. What it shares with LocalGPEnKF is in test_estimators.py."""

import pickle

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.base import clone

from gpenkf_nb import GPEnKF, Grid, load
from gpenkf_nb.errors import InputError

GRID = Grid([(0, 4), (10, 30)], [9, 7])
IRREGULAR = Grid(GRID.bounds, points=np.random.default_rng(0).uniform(*GRID.bounds.T, (30, 2)))


def batch(seed, size=40):
    rng = np.random.default_rng(seed)
    X = rng.uniform(*GRID.bounds.T, (size, 2))
    return X, np.sin(X[:, 0]) + X[:, 1] / 10 + rng.normal(0, 0.1, size)


@pytest.mark.parametrize(
    "options",
    [
        {"grid": GRID, "method": "liu_west", "analysis": "perturbed", "drift": 0.01},
        {"grid": IRREGULAR, "kernel": "matern52", "isotropic": True, "noise_variance": 0.01},
        {"grid": GRID, "method": "joint", "as_published": True},
        {"lengthscale": np.array([1.0, 8.0]), "random_state": np.random.RandomState(0)},
    ],
)
@pytest.mark.filterwarnings("ignore:.*outside the bounds")
def test_a_saved_model_continues_bit_for_bit_from_any_stage(options, tmp_path):
    """The stages are a grid that still moves, steps between fits, and a jump in y."""
    unbroken = GPEnKF(n_members=20, **options).partial_fit(*batch(0))
    for step in range(1, 14):
        unbroken.save(tmp_path / "state.nc")
        resumed = load(tmp_path / "state.nc")
        X, y = batch(step)
        for model in (unbroken, resumed):
            model.partial_fit(X, y + 20 * (step > 7))
        xr.testing.assert_identical(resumed.to_xarray(), unbroken.to_xarray())
    assert resumed.get_params()["grid"] == options.get("grid")


def test_a_saved_model_remembers_its_column_names(tmp_path):
    X, y = batch(0)
    GPEnKF(GRID).fit(pd.DataFrame(X, columns=["a", "b"]), y).save(tmp_path / "state.nc")
    with pytest.raises(ValueError, match="feature names"):
        load(tmp_path / "state.nc").predict(pd.DataFrame(X, columns=["b", "a"]))


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two threads")
@pytest.mark.parametrize("kernel", ["squared_exponential", "matern32"])
def test_one_seed_gives_one_result_on_any_number_of_threads(kernel):
    def run(threads):
        numba.set_num_threads(threads)
        return GPEnKF(GRID, random_state=0, kernel=kernel).fit(*batch(0, 300)).to_xarray()

    xr.testing.assert_identical(run(1), run(numba.config.NUMBA_NUM_THREADS))


@pytest.mark.parametrize("grid", [GRID, IRREGULAR])
def test_the_dataset_holds_what_predict_gives_at_the_grid_points(grid):
    model = GPEnKF(grid, n_members=20, random_state=0).fit(*batch(0))
    table = (
        model.to_xarray()[["f_mean", "f_variance", "noise_variance"]].to_dataframe().reset_index()
    )
    mean, sd = model.predict(table[["x0", "x1"]].to_numpy(), return_std=True, include_noise=True)
    np.testing.assert_allclose(table["f_mean"], mean)
    np.testing.assert_allclose(table["f_variance"] + table["noise_variance"], sd**2)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"lengthscale": [1.5, 7]}, {"lengthscale_x0": 1.5, "lengthscale_x1": 7}),
        ({"lengthscale": 3, "isotropic": True}, {"lengthscale": 3}),
        ({"variance": 4, "noise_variance": 0.3}, {"kernel_variance": 4, "noise_variance": 0.3}),
    ],
)
def test_fixed_hyperparameters_stay_fixed_in_the_users_units(options, expected):
    model = GPEnKF(GRID, random_state=0, **options).fit(*batch(0, 200)).partial_fit(*batch(1))
    for name, value in expected.items():
        np.testing.assert_allclose(model.to_xarray()[name], value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": [9, 7]}, "must be a Grid"),
        ({"grid": Grid([(0, 4)], [5])}, "2 columns but the bounds have 1"),
        ({"method": "liu-west"}, "'liu_west'"),
        ({"kernel": "rbf"}, "'squared_exponential'"),
        ({"analysis": None}, "'square_root'"),
        ({"n_members": 1}, "at least 2"),
        ({"variance": 0}, "positive"),
        ({"drift": -1}, "positive"),
        ({"lengthscale": [1, 2, 3]}, "one for each of the 2 columns"),
        ({"lengthscale": [1, 2], "isotropic": True}, "must be one number"),
        ({"random_state": "seed"}, "whole number"),
        ({"n_members": 10**7}, "GB of memory"),
        ({"grid": Grid(GRID.bounds, [10**5, 10**5])}, "GB of memory"),
        ({"grid": Grid(GRID.bounds, [300, 300]), "kernel": "matern32"}, "GB of memory"),
    ],
)
def test_bad_settings_are_refused_with_their_cure(options, message):
    model = GPEnKF(**options)
    with pytest.raises(InputError, match=message):
        model.fit(*batch(0))
    assert not hasattr(model, "n_features_in_")


@pytest.mark.parametrize("grid", [GRID, None])
@pytest.mark.parametrize("first", [1, 10, 500])
@pytest.mark.filterwarnings("ignore:.*outside the bounds")
def test_a_start_of_equal_targets_does_not_stop_learning(grid, first):
    X = batch(0, first)[0]
    model = GPEnKF(grid, random_state=0).partial_fit(X, np.full(first, 2.0))
    np.testing.assert_allclose(model.predict(X), 2.0, rtol=1e-3)
    for seed in range(1, 40):
        model.partial_fit(*batch(seed))
    assert model.score(*batch(99, 500)) > 0.93


def test_uncertainty_rises_smoothly_to_the_priors_outside_the_bounds():
    X, y = batch(0, 400)
    line = np.column_stack([[4.0, 4.001, 5, 50], np.full(4, 20)])
    mean, sd = GPEnKF(GRID, random_state=0).fit(X, y).predict(line, return_std=True)
    assert mean[1] == pytest.approx(mean[0], abs=0.01)
    assert sd[0] < sd[1] < 0.1 < sd[2] < sd[3]
    assert sd[3] >= y.std()


@pytest.mark.parametrize("as_published", [False, True])
def test_a_first_batch_with_nothing_inside_the_grid_is_an_error(as_published):
    X, y = batch(0)
    model = GPEnKF(GRID, as_published=as_published)
    for start in (model.fit, model.partial_fit, clone(model).partial_fit(X[:0], []).partial_fit):
        with pytest.raises(InputError, match="No point of the first batch"), pytest.warns():
            start(X[:, ::-1], y)


@pytest.mark.parametrize("others", [{}, {"lengthscale": [2, 20], "noise_variance": 0.01}])
def test_a_fixed_variance_keeps_the_level_of_the_data_far_from_it(others):
    X, y = batch(0, 300)
    west = X[:, 0] < 1
    model = GPEnKF(GRID, variance=1.0, random_state=0, **others).fit(X[west], 288 + y[west])
    np.testing.assert_allclose(model.predict([[4, 30], [40, 20]]), 290.5, atol=2)


def test_dates_mean_the_same_in_any_unit_after_saving(tmp_path):
    days, y = np.datetime64("2020-01-01") + np.arange(300)[:, None], np.sin(np.arange(300) / 30)
    GPEnKF(random_state=0).fit(days.astype("M8[s]"), y).save(tmp_path / "state.nc")
    answer = load(tmp_path / "state.nc").predict(days.astype("M8[ms]"))
    np.testing.assert_allclose(answer, y, atol=0.01)


def test_masked_values_are_refused_in_every_argument():
    X, y = batch(0)
    model, hidden = GPEnKF(GRID).fit(X, y), np.ma.masked_greater(y, 2.5)
    for use in (
        lambda: model.partial_fit(X, hidden),
        lambda: model.partial_fit(X, y, sample_weight=hidden),
        lambda: model.sample_y(np.ma.masked_greater(X, 25)),
    ):
        with pytest.raises(InputError, match="masked"):
            use()


def test_a_grid_too_large_to_sum_on_still_learns_in_bounded_memory():
    model = GPEnKF(Grid(GRID.bounds, [60, 60]), n_members=16, random_state=0).fit(*batch(0, 400))
    assert model.partial_fit(*batch(1)).score(*batch(2, 500)) > 0.97
    assert len(pickle.dumps(model)) < 12e6

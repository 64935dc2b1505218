"""What both estimators promise."""

import copy
import pickle
import tracemalloc

import netCDF4
import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import check_estimator

from gpenkf_nb import GPEnKF, Grid, LocalGPEnKF, load
from gpenkf_nb.errors import InputError

BOUNDS = [(400_000, 500_000), (100_000, 180_000)]
CENTRE = [[450_000, 140_000]]


@pytest.fixture(params=["paper", "local"])
def model(request):
    if request.param == "paper":
        return GPEnKF(Grid(BOUNDS, [9, 8]), random_state=0)
    return LocalGPEnKF(BOUNDS, 2000, random_state=0)


def batch(seed, size=300):
    rng = np.random.default_rng(seed)
    X = rng.uniform(*np.transpose(BOUNDS), (size, 2))
    return X, 12 + np.sin(X[:, 0] / 15_000) + X[:, 1] / 80_000 + rng.normal(0, 0.1, size)


def assert_same_future(*models):
    xr.testing.assert_identical(*(each.partial_fit(*batch(50)).to_xarray() for each in models))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [GPEnKF, LocalGPEnKF])
def test_it_passes_scikit_learns_checks(kind):
    check_estimator(kind(random_state=0))


def test_it_works_in_cross_validation(model):
    assert cross_val_score(model, *batch(0, 600), cv=3).min() > 0.95


def test_fit_forgets_what_came_before(model):
    assert_same_future(clone(model).fit(*batch(0)).fit(*batch(1)), model.fit(*batch(1)))


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two threads")
def test_one_seed_gives_one_result_on_any_number_of_threads(model):
    def run(threads):
        numba.set_num_threads(threads)
        return clone(model).fit(*batch(0, 6000)).partial_fit(*batch(1, 5000)).to_xarray()

    xr.testing.assert_identical(run(1), run(numba.config.NUMBA_NUM_THREADS))


def test_a_stream_may_start_with_nothing_then_one_point_at_a_time(model):
    model.partial_fit([], []).partial_fit(np.empty((0, 2)), np.empty(0))
    X, y = batch(0, 150)
    mean, sd = model.partial_fit(X[:1], y[:1]).predict(X[:2], return_std=True)
    np.testing.assert_allclose(mean, y[0], rtol=1e-3)
    assert 0 < sd[0] < sd[1] < np.inf
    for row in range(1, 150):
        model.partial_fit(X[row : row + 1], y[row : row + 1])
    assert model.score(*batch(1)) > 0.93


def test_an_empty_batch_changes_nothing(model):
    other = clone(model).fit(*batch(0))
    assert_same_future(model.fit(*batch(0)).partial_fit(np.empty((0, 2)), []), other)
    assert model.predict(np.empty((0, 2))).shape == (0,)


@pytest.mark.parametrize("size", [20, 5000])
@pytest.mark.parametrize("value", [0.0, 12.0])
def test_constant_targets_are_predicted_and_do_not_stop_learning(model, value, size):
    model.fit(batch(0, size)[0], np.full(size, value))
    mean, sd = model.predict(batch(1)[0], return_std=True, include_noise=True)
    np.testing.assert_allclose(mean, value, atol=0.01)
    assert np.isfinite(sd).all()
    for seed in range(1, 7):
        X, y = batch(seed, 5000)
        model.partial_fit(X, y - 14 + value)
    assert model.score(X, y - 14 + value) > 0.9


def test_a_batch_of_50_000_needs_no_square_matrix(model):
    X, y = batch(0, 50_000)
    clone(model).fit(X[:5000], y[:5000])  # compiling is not the batch's cost
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert model.score(*batch(1)) > 0.97


def test_500_prices_at_one_place_give_their_mean_and_spread(model):
    spreads = []
    for y in np.random.default_rng(0).normal(12, 0.4, (7, 500)):
        mean, sd = model.fit(np.repeat(CENTRE, 500, axis=0), y).predict(CENTRE, return_std=True)
        assert mean[0] == pytest.approx(y.mean(), abs=0.01)
        assert model.predict(CENTRE, True, True)[1][0] == pytest.approx(y.std(), rel=0.1)
        spreads.append(sd[0] / (y.std() / 500**0.5))
    # GPEnKF widens its band when the innovations lean one way, as now and then they do by chance.
    assert min(spreads) > 0.9
    assert np.median(spreads) < 1.2


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e200])
@pytest.mark.parametrize("spoiled", [0, 1], ids=["X", "y"])
def test_what_is_not_finite_or_would_overflow_is_refused_and_nothing_is_lost(model, spoiled, bad):
    other, arrays = clone(model).fit(*batch(0)), batch(1)
    arrays[spoiled][7] = bad
    with pytest.raises(ValueError, match=r"NaN|infinity|beyond"):
        model.fit(*batch(0)).partial_fit(*arrays)
    with pytest.raises(ValueError, match=r"NaN|infinity|beyond"):
        model.fit(*arrays)
    assert_same_future(model, other)


def test_points_outside_the_bounds_are_counted_and_left_out(model):
    X, y = batch(0)
    other = clone(model).fit(X[2:], y[2:])
    X[:2, 0] = 399_000
    with pytest.warns(UserWarning, match="2 of 300 points are outside"):
        model.fit(X, y)
    assert model.n_outside_ == 2
    assert_same_future(model, other)
    sd = model.predict([*CENTRE, [900_000, 900_000]], return_std=True)[1]
    assert sd[1] > 0.5 * y.std() > 5 * sd[0]


def test_degrees_are_refused_where_metres_are_expected(model):
    degrees = [[-1.25, 51.2], [-0.9, 51.3]]
    with pytest.raises(InputError, match="degrees"):
        model.fit(degrees, [12.0, 12.5])
    with pytest.raises(InputError, match="degrees"):
        model.fit(*batch(0)).predict(degrees)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        lambda array: array.astype(np.int32),
        lambda array: array.astype(np.float32),
        lambda array: pd.DataFrame(array).squeeze(),
        np.asfortranarray,
        lambda array: np.broadcast_to(array, array.shape),  # read-only
    ],
    ids=["list", "integers", "float32", "pandas", "fortran", "read-only"],
)
def test_any_container_gives_the_same_answer_and_is_left_as_it_was(model, convert):
    X, y = batch(0)
    X, y = X.round(), (1000 * y).round()
    given = convert(X.copy()), convert(y.copy())
    answer = clone(model).fit(*given).predict(given[0], return_std=True)
    np.testing.assert_array_equal(answer, model.fit(X, y).predict(X, return_std=True))
    np.testing.assert_array_equal(given[0], X)
    np.testing.assert_array_equal(given[1], y)


def test_nothing_the_caller_holds_is_part_of_the_state(model):
    other, (X, y) = clone(model).fit(*batch(0, 50)), batch(0, 50)
    model.fit(X, y)
    for array in (*model.predict(X, True, True), X, y, *model.to_xarray().data_vars.values()):
        array[...] = 0
    assert_same_future(model, other)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_continues_as_the_original_does(model, duplicate):
    assert_same_future(duplicate(model.fit(*batch(0))), model)


def test_an_unfitted_model_says_so(model, tmp_path):
    for use in (lambda: model.predict(CENTRE), model.to_xarray, lambda: model.save(tmp_path / "m")):
        with pytest.raises(NotFittedError):
            use()


def test_a_damaged_or_newer_file_is_never_used(model, tmp_path):
    path = tmp_path / "state.nc"
    model.fit(*batch(0)).save(path)
    whole = path.read_bytes()
    for content in (b"", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(InputError, match="damaged"):
            load(path)
    path.write_bytes(whole)
    with netCDF4.Dataset(path, "a") as file:
        max(file.variables.values(), key=lambda variable: variable.size)[0] = 0
    with pytest.raises(InputError, match="damaged"):
        load(path)
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = 4
    with pytest.raises(InputError, match="Upgrade"):
        load(path)

"""Ids, weights, tails and scatter, on simulated data."""

import numpy as np
import pandas as pd
import pytest

from gpenkf_nb import LocalGPEnKF
from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.local.keys import id_keys

SQUARE = [(0, 10), (0, 10)]


def hills(X):
    return np.sin(X[:, 0]) * np.cos(0.7 * X[:, 1])


def model(**options):
    return LocalGPEnKF(SQUARE, random_state=0, **options)


@pytest.mark.parametrize("roaming", [False, True], ids=["homes", "sensors that move"])
def test_an_ids_offset_is_as_sure_as_its_rows_make_it(roaming):
    rng = np.random.default_rng(0)
    places, offsets = rng.uniform(0, 10, (1500, 2)), rng.normal(0, 0.3, 1500)
    ids = np.tile(np.arange(1500), 3)
    X = rng.uniform(0, 10, (4500, 2)) if roaming else places[ids // 5]
    fitted = model().fit(X, hills(X) + offsets[ids] + rng.normal(0, 0.1, 4500), ids=ids)
    assert fitted.to_xarray()["id_variance"].item() == pytest.approx(0.09, rel=0.3)
    mean, sd = fitted.predict(X, True, ids=ids)
    exact = (1 / 0.09 + 3 / 0.01) ** -0.5  # were the surface known
    assert np.std(mean - hills(X) - offsets[ids]) < (1.6 if roaming else 1.35) * exact
    assert np.mean(np.abs(mean - hills(X) - offsets[ids]) < 1.96 * sd) > 0.9

    stranger, nobody = (fitted.predict(X, True, True, ids=each) for each in (ids + 5000, None))
    np.testing.assert_allclose(stranger, nobody)
    assert np.mean(stranger[1] ** 2) > 0.08


def test_an_id_is_the_same_in_any_type_and_a_blank_is_none():
    keys = id_keys(np.array([3, 7]), 2)
    for same in ([3.0, 7.0], pd.Series([3, 7], dtype="Int64"), np.array([3, 7], np.uint8)):
        np.testing.assert_array_equal(id_keys(same, 2), keys)
    assert not id_keys([None, np.nan, "", " "], 4).any()
    np.testing.assert_array_equal(id_keys(pd.Categorical(["a", "b"]), 2), id_keys(["a", "b"], 2))


def test_a_kind_of_id_that_was_never_learned_is_refused():
    X = np.random.default_rng(0).uniform(0, 10, (50, 2))
    with pytest.raises(InputError, match="model learned 0"):
        model().fit(X, hills(X)).predict(X, ids=np.arange(50))


def test_weights_divide_the_noise_variance():
    rng = np.random.default_rng(1)
    X, counts = rng.uniform(0, 10, (2000, 2)), rng.choice([1, 100], 2000)
    y = hills(X) + rng.normal(0, counts**-0.5)
    weighed, plain = model().fit(X, y, sample_weight=counts), model().fit(X, y)
    assert weighed.noise_variance_ == pytest.approx(1, rel=0.15)
    assert np.std(weighed.predict(X) - hills(X)) < 0.5 * np.std(plain.predict(X) - hills(X))


def test_intervals_hold_with_heavy_tails_by_place_and_by_covariate():
    rng = np.random.default_rng(2)
    X, flat = rng.uniform(0, 10, (40_000, 2)), rng.random(40_000) < 0.3
    y = hills(X) + 0.1 * (1 + flat) * (1 + 2 * (X[:, 0] > 6)) * rng.standard_t(4, 40_000)
    fitted, test = model().fit(X[:15_000], y[:15_000], flat[:15_000]), slice(15_000, None)
    for level in (0.5, 0.8, 0.95):
        low, high = fitted.predict_interval(X[test], level, flat[test])
        inside = (low < y[test]) & (y[test] < high)
        for group in (flat[test], ~flat[test], X[test, 0] < 5, X[test, 0] > 7):
            assert inside[group].mean() == pytest.approx(level, abs=0.04)
    with pytest.raises(InputError, match="between 0 and 1"):
        fitted.predict_interval(X, 95, flat)


def test_skewed_values_keep_their_mean():
    rng = np.random.default_rng(3)
    X, y = rng.uniform(0, 10, (5000, 2)), rng.gamma(0.3, 4, 5000)
    assert model().fit(X, y).predict(X).mean() == pytest.approx(y.mean(), rel=0.05)


def test_scatter_without_repeats_is_noise_and_not_offsets():
    rng = np.random.default_rng(4)
    for _ in range(5):
        X = rng.uniform(0, 10, (400, 2))
        fitted = model().fit(X, hills(X) + rng.normal(0, 0.3, 400))
        assert np.std(fitted.predict(X) - hills(X)) < 0.55 * 0.3


def test_an_effect_may_differ_from_place_to_place():
    rng = np.random.default_rng(5)
    X, flat = rng.uniform(0, 10, (8000, 2)), rng.random(8000) < 0.4
    fitted = model().fit(X, hills(X) + flat * X[:, 0] / 25 + rng.normal(0, 0.15, 8000), flat)
    gaps = np.subtract(*(fitted.predict(X, covariates=np.full(8000, z)) for z in (1, 0)))
    assert np.std(gaps - X[:, 0] / 25) < 0.35 * np.std(X[:, 0] / 25)


@pytest.mark.parametrize("first_rows", [1000, 70_000])
def test_a_covariate_that_starts_late_gets_its_whole_effect_in_any_unit(first_rows):
    rng, fitted = np.random.default_rng(6), model()
    for size, unit in [(first_rows, 0), (1000, 1e-3), (1000, 1e-3)]:
        X, z = rng.uniform(0, 10, (size, 2)), unit * rng.random(size)
        fitted.partial_fit(X, hills(X) + 2000 * z + rng.normal(0, 0.1, size), z)
    assert fitted.to_xarray()["effect"].item() == pytest.approx(2000, rel=0.03)

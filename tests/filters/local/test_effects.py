"""Effects that bend and interact, and tables as people hold them."""

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.inspection import partial_dependence

import gpenkf_nb
from gpenkf_nb import LocalGPEnKF

STYLES = {"cottage": 0.3, "loft": -0.2, "villa": 0.6}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def homes(rng, count):
    """A table with text, yes and no, and blanks; and its true log prices."""
    X = pd.DataFrame(
        {
            "style": rng.choice(list(STYLES), count),
            "size": rng.uniform(-2, 2, count),
            "x": rng.uniform(0, 10, count),
            "y": rng.uniform(0, 10, count),
            "garden": rng.random(count) < 0.5,
            "age": np.where(rng.random(count) < 0.2, np.nan, rng.normal(size=count)),
            "colour": pd.Categorical(rng.choice(["red", "blue", None], count)),
        }
    )
    truth = np.sin(X["x"] / 2) + X["style"].map(STYLES) + 0.3 * X["size"] ** 2
    truth += 0.25 * X["garden"] * X["size"] + (0.2 * X["age"]).fillna(-0.3)
    return X, truth.to_numpy(float)


@pytest.fixture(scope="module")
def fitted():
    rng = np.random.default_rng(0)
    X, truth = homes(rng, 2000)
    model = LocalGPEnKF(random_state=0).fit(X, truth + rng.normal(0, 0.15, 2000))
    return model, *homes(rng, 500)


def test_effects_bend_and_interact_with_honest_deviations(fitted):
    model, X, truth = fitted
    mean, sd = model.predict(X, return_std=True)
    assert rms(mean - truth) < 0.04
    assert 0.6 < rms((mean - truth) / sd) < 1.4


def test_partial_dependence_shows_the_bend(fitted):
    model, X, _ = fitted
    found = partial_dependence(model, X[:100], ["size"], grid_resolution=9)
    size = found["grid_values"][0]
    left = found["average"][0] - 0.3 * size**2 - 0.25 * X["garden"][:100].mean() * size
    assert np.ptp(left) < 0.08


def test_the_summary_puts_a_covariate_that_does_nothing_last(fitted):
    lines = fitted[0].summary().splitlines()
    listed = [line.split()[0] for line in lines if line and line.split()[0] in fitted[1]]
    assert set(listed[:4]) == {"size", "style", "age", "garden"}


def test_a_price_is_continuous_and_less_sure_where_the_data_ends(fitted):
    model, X, _ = fitted
    far = X.iloc[[0] * 400].assign(size=np.linspace(1, 6, 400))
    mean, sd = model.predict(far, return_std=True)
    assert np.abs(np.diff(mean)).max() < 0.03
    assert sd[-1] > 2 * sd[0]


def test_a_new_category_is_answered_and_categories_survive_saving(fitted, tmp_path):
    model, X, _ = fitted
    each = [model.predict(X[:20].assign(style=style)) for style in STYLES]
    new = model.predict(X[:20].assign(style="houseboat"))
    assert ((np.min(each, axis=0) < new) & (new < np.max(each, axis=0))).all()
    model.save(tmp_path / "model.nc")
    np.testing.assert_array_equal(
        gpenkf_nb.load(tmp_path / "model.nc").predict(X), model.predict(X)
    )


def test_covariates_that_do_nothing_cost_next_to_nothing():
    def error(X, y):
        return rms(LocalGPEnKF(random_state=0).fit(X[:1500], y[:1500]).predict(X[1500:]) - y[1500:])

    ratios = []
    for rng in map(np.random.default_rng, range(1, 4)):
        X = rng.uniform(0, 10, (3000, 22))
        y = np.sin(X[:, 0]) * np.cos(X[:, 1] / 2) + 0.1 * X[:, 2] + rng.normal(0, 0.3, 3000)
        ratios.append(error(X, y) / error(X[:, :3], y))
    assert np.mean(ratios) < 1.01


def test_a_model_on_read_only_memory_maps_goes_on_learning(fitted, tmp_path):
    model, X, truth = fitted
    joblib.dump(model, tmp_path / "model")
    mapped, plain = (
        joblib.load(tmp_path / "model", mmap_mode=mode).partial_fit(X[:50], truth[:50]).predict(X)
        for mode in ("r", None)
    )
    np.testing.assert_array_equal(mapped, plain)

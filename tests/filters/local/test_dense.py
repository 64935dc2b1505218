"""The whole model, with time and on its defaults, beside the dense GP with the terms it learned."""

import naive_local
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gpenkf_nb import LocalGPEnKF
from gpenkf_nb.filters.local.posterior import Posterior

SQUARE = [(0, 10), (0, 10)]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def stations():
    """Weather that lasts a few days, over hills, with a cycle. Asked about other places."""
    rng = np.random.default_rng(0)
    X, days = rng.uniform(0, 10, (50, 2)), np.arange(70)
    shocks = rng.multivariate_normal(np.zeros(50), np.exp(-cdist(X, X) / 6), 70)
    for day in days[1:]:
        shocks[day] = 0.7 * shocks[day - 1] + 0.71 * shocks[day]
    table = (
        shocks
        + np.sin(X[:, 0] / 2)
        + np.sin(2 * np.pi * days / 7)[:, None]
        + rng.normal(0, 0.2, shocks.shape)
    )
    dates = np.datetime64("2024-01-01") + days
    rows = {"X": np.tile(X[:35], (70, 1)), "y": table[:, :35].ravel(), "time": dates.repeat(35)}
    return rows, {"X": np.tile(X[35:], (12, 1)), "time": (dates[::6] + 5).repeat(15)}


def homes():
    """Resales in a market that rises, and faster in the east. Asked about the same homes."""
    rng = np.random.default_rng(1)
    places = rng.uniform(0, 10, (150, 2))
    own = rng.normal(0, 0.15, 900)
    flat = rng.random(900) < 0.4
    ids, month = rng.integers(900, size=2500), np.sort(rng.integers(60, size=2500))
    X, level = places[ids % 150], np.cumsum(rng.normal(0.01, 0.02, 60))
    y = 0.4 * np.sin(X[:, 0]) + own[ids] - 0.5 * flat[ids] + level[month] + X[:, 0] * month / 2000
    rows = {
        "X": X,
        "y": y + rng.normal(0, 0.1, 2500),
        "covariates": flat[ids],
        "time": month,
        "ids": ids,
    }
    asked = {name: rows[name][:180] for name in ("X", "covariates", "ids")}
    return rows, asked | {"time": np.repeat([2, 20, 40, 59, 62, 70], 30)}


@pytest.fixture(scope="module", params=["stations", "stations streamed", "homes", "homes streamed"])
def case(request):
    rows, asked = stations() if "stations" in request.param else homes()
    model, size = LocalGPEnKF(SQUARE, random_state=0), len(rows["y"])
    for part in np.array_split(np.arange(size), 35 if "streamed" in request.param else 1):
        model.partial_fit(**{name: column[part] for name, column in rows.items()})
    # The dense GP knows nothing of the widening that the errors have taught.
    return model, asked, Posterior.of(model).model.stream.filter.widening


def test_means_and_spreads_are_the_dense_gps_in_the_past_and_the_future(case):
    model, asked, widening = case
    mean, sd = model.predict(**asked, return_std=True)
    exact, covariance = naive_local.dense_posterior(model, **asked)
    exact_sd = np.sqrt(widening * covariance.diagonal())
    assert rms((mean - exact) / exact_sd) < 0.3
    assert np.mean(sd / exact_sd) == pytest.approx(1, abs=0.15)
    assert np.quantile(np.abs(np.log(sd / exact_sd)), 0.95) < 0.25


def test_draws_spread_as_predicted_and_their_mean_as_in_the_dense_gp(case):
    model, asked, widening = case
    draws = model.sample_y(**asked, n_samples=1500)
    mean, sd = model.predict(**asked, return_std=True)
    assert np.abs((draws.mean(axis=1) - mean) / sd).max() < 0.12
    assert np.quantile(np.abs(np.log(draws.std(axis=1) / sd)), 0.95) < 0.15
    covariance = widening * naive_local.dense_posterior(model, **asked)[1]
    for time in np.unique(asked["time"])[[1, -1]]:
        own = asked["time"] == time
        assert draws[own].mean(axis=0).std() == pytest.approx(
            covariance[own][:, own].mean() ** 0.5, rel=0.35
        )


def test_an_average_is_the_mean_of_the_predictions_with_the_dense_gps_spread(case):
    model, asked, widening = case
    times, X = np.unique(asked["time"]), np.random.default_rng(2).uniform(1, 5, (60, 2))
    weights = np.linspace(1, 3, 60) / 120
    covariates = {"covariates": np.arange(60) % 2} if "ids" in asked else {}
    mean, sd = model.average(X, 5 * weights, time=times, **covariates)
    every = {
        name: np.concatenate([own] * len(times)) for name, own in {"X": X, **covariates}.items()
    }
    every["time"], averaging = times.repeat(60), np.kron(np.eye(len(times)), weights)
    np.testing.assert_allclose(mean, averaging @ model.predict(**every), rtol=1e-6)
    covariance = widening * naive_local.dense_posterior(model, **every)[1]
    exact = np.sqrt((averaging @ covariance @ averaging.T).diagonal())
    assert np.mean(sd / exact) == pytest.approx(1, abs=0.25)
    np.testing.assert_allclose(sd, exact, rtol=0.45)

"""LocalGPEnKF through time, on simulated data."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

from gpenkf_nb import LocalGPEnKF, load
from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.local import tuning

SQUARE = [(0, 10), (0, 10)]
START = np.datetime64("2024-01-01")


def hills(X):
    return np.sin(X[:, 0]) * np.cos(0.7 * X[:, 1])


def model():
    return LocalGPEnKF(SQUARE, 0.2, random_state=0)


@pytest.fixture(scope="module")
def history():
    """Three years in which prices rise by a fifth a year, and flats gain a tenth in all."""
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 10, (4000, 2))
    years = rng.integers(37, size=4000) / 12
    flat = rng.random(4000) < 0.4
    return X, hills(X) + 0.2 * years + flat * years / 30 + rng.normal(0, 0.1, 4000), flat, years


@pytest.mark.parametrize("feeding", ["at once", "by month", "with late rows"])
def test_the_past_the_present_and_a_forecast_follow_the_truth(history, feeding):
    X, y, flat, years = history
    delay = (np.arange(4000) % 3 == 0) * (feeding == "with late rows") / 2
    arrival, fitted = np.round((years + delay) * 12) * (feeding != "at once"), model()
    for rows in (arrival == month for month in np.unique(arrival)):
        fitted.partial_fit(X[rows], y[rows], flat[rows], years[rows])
    widths = []
    for time, tolerance in [(0.5, 0.015), (2, 0.015), (3, 0.02), (3.5, 0.04), (4, 0.08)]:
        mean, sd = fitted.predict(X, True, covariates=np.zeros(4000), time=time)
        assert np.mean(mean - hills(X)) == pytest.approx(0.2 * time, abs=tolerance)
        widths.append(sd.mean())
    assert widths[2] < widths[3] < widths[4]
    assert fitted.to_xarray()["effect"].item() == pytest.approx(0.1, abs=0.025)


@pytest.mark.parametrize("seed", range(3))
def test_strong_weather_does_not_hide_the_lasting_surface(seed):
    rng = np.random.default_rng(seed)
    X, days = rng.uniform(0, 10, (90, 2)), np.arange(300)
    waves = np.cos(X @ rng.normal(0, 0.35, (2, 50)) + rng.uniform(0, 2 * np.pi, 50)) / 5
    heights = lfilter([0.6], [1, -0.8], rng.normal(size=(300, 50)), axis=0)
    truth = 0.5 * hills(X) + heights @ waves.T
    y = truth[:, :60] + rng.normal(0, 0.1, (300, 60))
    fitted = LocalGPEnKF(SQUARE, random_state=0)
    fitted.fit(np.tile(X[:60], (300, 1)), y.ravel(), time=days.repeat(60))
    mean, sd = fitted.predict(np.tile(X[60:], (300, 1)), return_std=True, time=days.repeat(30))
    assert np.mean(np.abs(mean - truth[:, 60:].ravel()) < 1.96 * sd) > 0.9


def test_resales_do_not_wear_an_effect_down():
    rng = np.random.default_rng(1)
    places = rng.uniform(0, 10, (100, 2))
    area = rng.normal(0, 0.4, 600)
    own = rng.normal(0, 0.1, 600)
    fitted = model()
    for month in range(36):
        homes = rng.integers(600, size=100)
        X = places[homes % 100]
        y = 0.3 * hills(X) + 0.7 * area[homes] + own[homes] + month / 60 + rng.normal(0, 0.05, 100)
        fitted.partial_fit(X, y, area[homes], month, ids=homes)
    learned = fitted.to_xarray()
    assert learned["effect"].item() == pytest.approx(0.7, abs=0.03)
    assert np.abs(learned["local_effect"]).max() < 0.05


def test_a_long_stream_never_starts_again_and_still_finds_a_cycle_and_a_trend(
    monkeypatch, tmp_path
):
    monkeypatch.setattr(tuning, "SETTLED", 1000)
    rng, fitted, lags = np.random.default_rng(2), model(), []
    for day in range(42):
        X = rng.uniform(0, 10, (600, 2))
        truth = hills(X) + day * (0.02 + 0.002 * X[:, 0]) + np.sin(2 * np.pi * day / 7)
        forecast = fitted.predict(X, time=START + day) if day > 40 else None
        fitted.partial_fit(X, truth + rng.normal(0, 0.2, 600), time=START + day)
        if day >= 35:
            errors = fitted.predict(X) - truth
            lags.append([errors[side].mean() for side in (X[:, 0] < 3, X[:, 0] > 7)])
        if day == 2:
            surface = fitted._posterior.model.stream.filter.surface
    assert fitted._posterior.model.stream.filter.surface is surface
    assert "weekly cycle" in fitted.summary()
    assert np.sqrt(np.mean(np.square(lags), axis=0)).max() < 0.02
    assert abs(np.mean(forecast - truth)) < 0.15
    fitted.save(tmp_path / "model.nc")
    answers = (
        each.partial_fit(X, truth, time=START + 42).predict(X)
        for each in (load(tmp_path / "model.nc"), fitted)
    )
    np.testing.assert_array_equal(*answers)


def test_batches_may_come_in_any_order(history):
    X, y, flat, years = history
    fitted = model()
    for rows in np.array_split(np.argsort(-years), 17):
        fitted.partial_fit(X[rows], y[rows], flat[rows], years[rows])
    for time in (0, 1.5, 3):
        mean = fitted.predict(X, covariates=np.zeros(4000), time=time)
        assert np.mean(mean - hills(X)) == pytest.approx(0.2 * time, abs=0.025)


@pytest.mark.parametrize("wrong", [-120, 180])
def test_one_wrong_date_moves_neither_the_map_nor_the_present(history, wrong):
    X, y, flat, years = history
    spoilt = model().fit(X, y, flat, time=np.where(np.arange(4000) == 7, wrong, years))
    assert (
        np.std(
            spoilt.predict(X, covariates=flat)
            - model().fit(X, y, flat, time=years).predict(X, covariates=flat)
        )
        < 0.015
    )
    np.testing.assert_array_equal(
        spoilt.predict(X, covariates=flat), spoilt.predict(X, covariates=flat, time=3)
    )


def test_a_district_that_climbs_away_is_followed_in_hindsight_and_onwards():
    rng = np.random.default_rng(3)
    X, month = rng.uniform(0, 10, (9000, 2)), rng.integers(80, size=9000)
    district = np.exp(-((X - [3, 6]) ** 2).sum(axis=1) / 8)
    fitted = model().fit(
        X, hills(X) + district * month / 100 + rng.normal(0, 0.15, 9000), time=month
    )
    means = fitted.average(X[district > 0.5][:300], time=[0, 79, 89])[0]
    rate = district[district > 0.5][:300].mean() / 100
    np.testing.assert_allclose(np.diff(means), [79 * rate, 10 * rate], atol=0.035)


@pytest.fixture(scope="module")
def hourly():
    """Twelve places for three weeks, whose daily cycle is stronger in the east."""
    rng = np.random.default_rng(4)
    X, hour = np.tile(rng.uniform(0, 10, (12, 2)), (528, 1)), np.arange(528).repeat(12)
    truth = hills(X) + (1 + X[:, 0] / 10) * np.sin(2 * np.pi * hour / 24)
    return X, truth + rng.normal(0, 0.2, len(X)), hour, truth


@pytest.mark.parametrize(
    ("cycles", "dated", "found"),
    [("auto", True, True), ("1D", True, True), ([24], False, True), (None, True, False)],
)
def test_a_cycle_that_differs_by_place_carries_into_forecasts(hourly, cycles, dated, found):
    X, y, hour, truth = hourly
    time, past = np.datetime64("2024-03-01T00") + hour if dated else hour, hour < 480
    fitted = LocalGPEnKF(SQUARE, cycles=cycles, random_state=0).fit(
        X[past], y[past], time=time[past]
    )
    error = np.std(fitted.predict(X[~past], time=time[~past]) - truth[~past])
    assert (error < 0.06) == found
    assert ("cycle" in fitted.summary()) == found
    assert "weekly" not in fitted.summary()


@pytest.mark.parametrize(
    ("cycles", "time", "message"),
    [([24], START + np.arange(9), "does not suit"), (["1D"], np.arange(9), "does not suit"),
     (["often"], START, "no length of time"), ([-7], 3, "positive")],
)  # fmt: skip
def test_unclear_cycles_are_refused(cycles, time, message):
    with pytest.raises(InputError, match=message):
        LocalGPEnKF(cycles=cycles).fit(np.eye(9, 2), np.arange(9), time=time)


def test_maps_through_time_are_what_predict_gives(hourly):
    X, y, hour, _ = hourly
    fitted = LocalGPEnKF(SQUARE, 2, random_state=0).fit(
        X, y, time=np.datetime64("2024-03-01T00") + hour
    )
    maps = fitted.to_xarray(time=["2024-03-02T06:00", "2024-03-02T18:00", "2024-04-01"])
    assert maps["f_mean"].dims == ("time", "x0", "x1")
    assert maps["time"][1] == np.datetime64("2024-03-02T18")
    table = maps[["f_mean", "f_variance"]].to_dataframe().reset_index()
    mean, sd = fitted.predict(table[["x0", "x1"]].to_numpy(), True, time=table["time"])
    np.testing.assert_allclose([mean, sd**2], table[["f_mean", "f_variance"]].T, atol=1e-9)
    assert fitted.to_xarray(time="2024-03-02").sizes["time"] == 1
    assert "time" not in fitted.to_xarray().dims


def test_with_a_time_column_each_row_is_scored_at_its_own_time(history, tmp_path):
    X, y, flat, years = (column[:1500] for column in history)
    table = pd.DataFrame(
        {"x": X[:, 0], "date": START + (365 * years).astype(int), "y": X[:, 1], "flat": flat}
    )
    named = LocalGPEnKF(SQUARE, time_column="date", random_state=0)
    search = GridSearchCV(named, {"robust": [True]}, cv=KFold(2, shuffle=True, random_state=0))
    assert search.fit(table, y).best_score_ > 0.94
    apart = LocalGPEnKF(SQUARE, random_state=0).fit(X, y, table[["flat"]], time=table["date"])
    search.best_estimator_.save(tmp_path / "model.nc")
    loaded = load(tmp_path / "model.nc")
    np.testing.assert_array_equal(
        loaded.predict(table), apart.predict(X, covariates=flat, time=table["date"])
    )
    assert list(loaded.to_xarray()["covariate"]) == ["flat"]
    by_position = LocalGPEnKF(SQUARE, time_column=-1, random_state=0)
    assert by_position.fit(np.c_[X, years], y).score(np.c_[X, years], y) > 0.94
    with pytest.raises(InputError, match="'day' is not in X"):
        named.set_params(time_column="day").fit(table, y)


@pytest.mark.parametrize("scoring", [None, "neg_mean_squared_error"])
def test_scoring_every_row_at_the_last_time_is_warned_of(history, scoring):
    X, y, _, years = (column[:300] for column in history)
    with pytest.warns(UserWarning, match="time_column"):
        cross_val_score(model(), X, y, cv=2, params={"time": years}, scoring=scoring)


def test_a_model_without_times_says_so_when_asked_for_one(history):
    with pytest.raises(InputError, match="without times"):
        model().fit(*history[:2]).predict(history[0], time=3)

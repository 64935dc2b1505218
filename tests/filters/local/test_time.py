"""LocalGPEnKF through time, on simulated data."""

import datetime

import numpy as np
import pandas as pd
import pytest

from gpenkf_nb import LocalGPEnKF
from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.local.times import read_times

SQUARE = [(0, 10), (0, 10)]


def hills(X):
    return np.sin(X[:, 0]) * np.cos(0.7 * X[:, 1])


def model():
    return LocalGPEnKF(SQUARE, 0.2, random_state=0)


@pytest.fixture(scope="module")
def history():
    """Three years in which prices rise by a fifth a year, and flats gain a tenth in all."""
    rng = np.random.default_rng(0)
    X, years, flat = (
        rng.uniform(0, 10, (4000, 2)),
        rng.integers(37, size=4000) / 12,
        rng.random(4000) < 0.4,
    )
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


def test_resales_do_not_wear_an_effect_down():
    rng = np.random.default_rng(1)
    places, area, own = (
        rng.uniform(0, 10, (100, 2)),
        rng.normal(0, 0.4, 600),
        rng.normal(0, 0.1, 600),
    )
    fitted = model()
    for month in range(36):
        homes = rng.integers(600, size=100)
        X = places[homes % 100]
        y = 0.3 * hills(X) + 0.7 * area[homes] + own[homes] + month / 60 + rng.normal(0, 0.05, 100)
        fitted.partial_fit(X, y, area[homes], month, ids=homes)
    learned = fitted.to_xarray()
    assert learned["effect"].item() == pytest.approx(0.7, abs=0.03)
    assert np.abs(learned["local_effect"]).max() < 0.05


def test_a_long_stream_goes_on_following_without_keeping_its_rows():
    rng, fitted = np.random.default_rng(2), model()
    for month in range(14):
        X = rng.uniform(0, 10, (70_000 if month == 0 else 4000, 2))
        truth = hills(X) + month * (0.02 + 0.002 * X[:, 0])
        fitted.partial_fit(X, truth + rng.normal(0, 0.2, len(X)), time=month)
    errors = fitted.predict(X) - truth
    assert max(abs(errors[side].mean()) for side in (X[:, 0] < 3, X[:, 0] > 7)) < 0.02
    assert sum(batch.size for batch in fitted._answers.stream.kept) < 35_000


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-01",
        "2024-03",
        "2024/3/1",
        "20240301",
        20240301,
        "1 March 2024",
        "2024-03-01T01:00+01:00",
        b"2024-03-01",
        datetime.date(2024, 3, 1),
        np.datetime64("2024-03"),
        np.datetime64("2024-03-01", "ns"),
        pd.Timestamp("2024-02-29 19:00", tz="America/New_York"),
        pd.Period("2024-03"),
        pd.Series(pd.to_datetime(["2024-03-01"] * 2, utc=True)),
        pd.period_range("2024-03", periods=1, freq="M").repeat(2),
        pd.Series(["2024-03-01"] * 2),
        ["2024-03-01", datetime.datetime(2024, 3, 1)],
    ],
    ids=repr,
)
def test_every_spelling_of_a_date_is_the_same_time(spelling):
    times = read_times(spelling, 2)
    assert times.dated
    np.testing.assert_allclose(times.values, 1970 + 19_783 / 365.25, rtol=1e-14)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ("03/04/2024", "03/04/2024"),
        ("2024-13-01", "2024-13-01"),
        ([1.0, np.nan], "NaN"),
        (["2024-03-01", None], "None"),
        (np.array(["2024-03-01", "NaT"], "M8[D]"), "missing"),
        (pd.NaT, "NaT"),
        (np.ma.masked_equal([1, 2], 2), "masked"),
        (np.timedelta64(3, "D"), "no number or date"),
        ([1, 2, 3], "one for each row"),
    ],
)
def test_a_time_that_is_unclear_is_refused_by_name(time, message):
    with pytest.raises(InputError, match=message):
        read_times(time, 2)


def test_a_model_without_times_says_so_when_asked_for_one(history):
    with pytest.raises(InputError, match="without times"):
        model().fit(*history[:2]).predict(history[0], time=3)

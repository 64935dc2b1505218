"""LocalGPEnKF's own interface. What it shares with GPEnKF is in test_estimators.py."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gpenkf_nb import LocalGPEnKF, load
from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.local import tuning

BOUNDS = [(0, 40), (100, 130)]


def batch(seed, size=300):
    rng = np.random.default_rng(seed)
    X = rng.uniform(*np.transpose(BOUNDS), (size, 2)).round()
    Z = pd.DataFrame({"flat": rng.random(size) < 0.3, "rooms": rng.integers(1, 6, size)})
    return X, np.sin(X[:, 0] / 5) - 0.5 * Z["flat"].to_numpy() + rng.normal(0, 0.1, size), Z


def test_a_saved_model_continues_bit_for_bit_from_any_stage(tmp_path, monkeypatch):
    """The stages are the first row, the start of time, starting again, and steady learning."""
    monkeypatch.setattr(tuning, "SETTLED", 4000)
    unbroken = LocalGPEnKF(BOUNDS, 1, random_state=0).partial_fit(*batch(0, 1), time=0)
    for step, size in enumerate([2, 50, 0, 3000, 2000, 10, 6000, 100, 900, 10], 1):
        unbroken.save(tmp_path / "state.nc")
        resumed = load(tmp_path / "state.nc")
        for model in (unbroken, resumed):
            model.partial_fit(*batch(step, size), time=step / 12)
        xr.testing.assert_identical(resumed.to_xarray(), unbroken.to_xarray())
        X, _, Z = batch(1)
        np.testing.assert_array_equal(*(m.predict(X, True, True, Z) for m in (resumed, unbroken)))


def test_the_dataset_holds_what_predict_gives_at_the_centres_of_cells():
    model = LocalGPEnKF(BOUNDS, 1, random_state=0).fit(*batch(0))
    dataset = model.to_xarray()
    assert dataset["f_mean"].shape == (40, 30)
    assert dataset["effect"].sel(covariate="flat") == pytest.approx(-0.5, abs=0.05)
    table = dataset[["f_mean", "f_variance"]].to_dataframe().reset_index()
    mean, sd = model.predict(table[["x0", "x1"]].to_numpy(), True, False, np.zeros((1200, 2)))
    np.testing.assert_allclose(table["f_mean"], mean)
    np.testing.assert_allclose(table["f_variance"], sd**2)


def test_a_large_fit_is_taken_in_pieces_and_is_as_good(monkeypatch):
    (X, y, Z), errors = batch(1), []
    for settled in (10**6, 1500):
        monkeypatch.setattr(tuning, "SETTLED", settled)
        model = LocalGPEnKF(BOUNDS, 1, random_state=0).fit(*batch(0, 6000))
        errors.append(np.std(model.predict(X, covariates=Z) - y))
    assert errors[1] == pytest.approx(errors[0], rel=0.02)


def test_the_summary_gives_each_terms_share_and_range():
    lines = LocalGPEnKF(BOUNDS, 1, random_state=0).fit(*batch(0, 2000)).summary()
    lines = lines.split("\n\n")[0].splitlines()
    assert lines[0].startswith("2,000 rows") and lines[1].split() == [
        "term",
        "share",
        "sd",
        "range",
        "memory",
    ]
    shares = [float(line.split("%")[0].split()[-1]) for line in lines[2:]]
    assert sum(shares) == pytest.approx(100, abs=0.5)
    assert float(lines[-1].split()[-1]) == pytest.approx(0.1, rel=0.15)


def test_dates_and_years_are_the_same_clock():
    def run(times):
        model = LocalGPEnKF(BOUNDS, 1, random_state=0)
        for step, time in enumerate(times):
            model.partial_fit(*batch(step), time=time)
        return model.to_xarray()

    dates = ["2020-01-01", datetime.date(2020, 3, 1), pd.Timestamp("2020-03-31")]
    xr.testing.assert_allclose(run(dates), run(np.array([0, 60, 90]) / 365.25), rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [(0, 1)] * 3}, "one or two input dimensions"),
        ({"bounds": [(0, 40)]}, "2 columns but the bounds have 1"),
        ({"bounds": [(40, 0), (0, 1)]}, "below its high"),
        ({"bounds": [(50, 90), (100, 130)]}, "No point of the first batch"),
        ({"resolution": 1000}, "same units"),
        ({"resolution": 0}, "positive"),
        ({"resolution": 1e-4}, "GB of memory"),
        ({"n_members": 10**7}, "GB of memory"),
        ({"n_members": 2}, "at least 4"),
        ({"lengthscales": [2, 8], "scale_variances": [1]}, "one for each"),
        ({"lengthscales": [2, -8]}, "positive"),
        ({"noise_variance": 0}, "positive"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*outside the bounds")
def test_bad_settings_are_refused_with_their_cure(options, message):
    model = LocalGPEnKF(**{"bounds": BOUNDS, **options})
    with pytest.raises(InputError, match=message):
        model.fit(*batch(0))
    assert not hasattr(model, "n_features_in_")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda Z: {"covariates": None}, "learned 2 covariates, but 0"),
        (lambda Z: {"covariates": Z[["rooms", "flat"]]}, "same order"),
        (lambda Z: {"covariates": Z[:5]}, "5 rows"),
        (lambda Z: {"covariates": Z.assign(rooms=np.inf)}, "infinit"),
        (lambda Z: {"covariates": Z.assign(rooms=1e200)}, "beyond"),
        (lambda Z: {"covariates": Z, "time": "2024-05-01"}, "learned its times as numbers"),
        (lambda Z: {"covariates": Z, "ids": [1, 2]}, "one id for each row"),
        (lambda Z: {"covariates": Z, "sample_weight": -np.ones(300)}, "negative"),
        (lambda Z: {"covariates": Z, "time": np.arange(30)}, "one for each row"),
    ],
)
def test_bad_covariates_or_times_are_refused_and_nothing_is_lost(change, message):
    refused, spared = (
        LocalGPEnKF(BOUNDS, 1, random_state=0).partial_fit(*batch(0), time=1) for _ in range(2)
    )
    X, y, Z = batch(1)
    with pytest.raises(ValueError, match=message):
        refused.partial_fit(X, y, **change(Z))
    xr.testing.assert_identical(*(m.partial_fit(X, y, Z).to_xarray() for m in (refused, spared)))


def test_a_covariate_that_starts_constant_or_repeats_another_does_no_harm():
    model = LocalGPEnKF(BOUNDS, 1, random_state=0)
    for step in range(8):
        X, y, Z = batch(step, 2000)
        late = (step > 3) * (Z["rooms"] > 3)
        Z = Z.assign(late=late, twin=Z["flat"], one=1)
        model.partial_fit(X, y + 0.3 * late, Z)
    effects = model.to_xarray()["effect"]
    assert effects.sel(covariate="late") == pytest.approx(0.3, abs=0.02)
    assert effects.sel(covariate=["flat", "twin"]).sum() == pytest.approx(-0.5, abs=0.02)

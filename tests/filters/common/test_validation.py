"""What either estimator makes of the containers that users pass."""

import datetime
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import shapely
from sklearn.base import BaseEstimator

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.common import validation

X, Y = np.arange(8.0).reshape(4, 2), np.arange(4.0)
DAYS = np.datetime64("2020-01-01") + np.array([0, 31, 60, 366])


def learned(first):
    """An estimator that has seen `first` and been saved and loaded, and the points that it got."""
    model, loaded = BaseEstimator(), BaseEstimator()
    points, _ = validation.check_batch(model, first, Y, first=True)
    validation.remember_columns(model, first)
    validation.restore_columns(loaded, json.loads(json.dumps(validation.describe_columns(model))))
    return loaded, points


def test_masked_values_are_refused_wherever_they_come():
    model, _ = learned(X)
    bad_X, bad_y = np.ma.masked_equal(X, 3), np.ma.masked_equal(Y, 3)
    for use in (
        lambda: validation.check_batch(model, bad_X, Y, first=True),
        lambda: validation.check_batch(model, X, bad_y, first=False),
        lambda: validation.check_batch(model, list(bad_X), Y, first=False),
        lambda: validation.check_points(model, bad_X),
        lambda: validation.check_weights(bad_y, 4),
        lambda: validation.check_numbers("covariates", bad_X),
    ):
        with pytest.raises(InputError, match=r"1 masked.*Leave those rows out"):
            use()


def test_an_array_with_nothing_masked_is_a_plain_one():
    points, y = validation.check_batch(BaseEstimator(), np.ma.array(X), np.ma.array(Y), first=True)
    assert type(points) is type(y) is np.ndarray
    np.testing.assert_array_equal(points, X)


@pytest.mark.parametrize("later", ["D", "h", "ms", "ns", "M"])
@pytest.mark.parametrize("first", ["M", "D", "s", "ns"])
def test_dates_are_counted_in_the_first_batchs_unit(first, later):
    model, points = learned(DAYS.astype(f"M8[{first}]")[:, None])
    np.testing.assert_array_equal(points[:, 0], DAYS.astype(f"M8[{first}]").astype(float))
    again = DAYS.astype(f"M8[{later}]")[:, None]
    np.testing.assert_allclose(validation.check_points(model, again), points, rtol=1e-15)
    np.testing.assert_allclose(
        validation.check_batch(model, again, Y, first=False)[0], points, rtol=1e-15
    )


@pytest.mark.parametrize(
    ("first", "asked", "expected"),
    [
        ("M8[D]", np.datetime64("1970-01-02T12"), 1.5),
        ("M8[M]", np.datetime64("1970-02-15"), 1.5),
        ("M8[Y]", np.datetime64("1971-07"), 1.5),
        ("M8[ns]", np.datetime64("2970-01-01"), 365_243 * 86_400e9),
        ("M8[D]", datetime.date(1970, 1, 3), 2),
        ("M8[h]", pd.Timestamp("1970-01-01T03:00+01:00"), 2),
        ("m8[h]", np.timedelta64(90, "m"), 1.5),
        ("m8[h]", datetime.timedelta(days=1), 24),
    ],
)
def test_a_date_between_two_counts_is_not_rounded(first, asked, expected):
    model, _ = learned(np.arange(4).astype(first)[:, None])
    assert validation.check_points(model, [[asked]])[0, 0] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:.*knows it as numbers")
def test_a_table_may_mix_dates_and_numbers_and_is_left_as_it_was():
    table = pd.DataFrame({"depth": Y, "day": DAYS.astype("M8[s]")})
    model, points = learned(table)
    zoned = table.assign(
        day=table["day"].dt.as_unit("ns").dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    )
    np.testing.assert_allclose(validation.check_points(model, zoned), points, rtol=1e-15)
    assert table["day"].dtype == "M8[s]"
    with pytest.raises(ValueError, match="feature names"):
        validation.check_points(model, table[["day", "depth"]])


def test_dates_that_cannot_be_counted_are_not_passed_in_silence():
    model, _ = learned(DAYS[:, None])
    with pytest.raises(InputError, match="NaT"):
        validation.check_points(model, np.array([["NaT"]], "M8[D]"))
    with pytest.raises(InputError, match="dates for dates"):
        validation.check_points(model, np.array([[3]], "m8[D]"))
    with pytest.warns(UserWarning, match="knows it as numbers"):
        validation.check_points(learned(Y[:, None])[0], DAYS[:, None])


@pytest.mark.parametrize(
    ("table", "cure"),
    [
        (pd.DataFrame({"x": Y, "kind": list("abab")}), "'kind'.*get_dummies"),
        (pd.DataFrame({"x": Y, "kind": pd.Categorical(list("abab"))}), "'kind'.*get_dummies"),
        ([[1.0, "flat"]] * 4, "get_dummies"),
        (shapely.points(X), "get_coordinates"),
        (pd.DataFrame({"geometry": shapely.points(X)}), "get_coordinates"),
    ],
)
def test_categories_and_geometries_are_told_what_to_pass(table, cure):
    for use in (learned, lambda values: validation.check_numbers("covariates", values)):
        with pytest.raises(InputError, match=cure):
            use(table)


@pytest.mark.parametrize(
    ("weights", "message"),
    [([1, 2], "each of the 4"), (-Y, "negative"), (0 * Y, "zero"), ([1, 1, 1, np.nan], "NaN")],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(InputError, match=message):
        validation.check_weights(weights, 4)


def test_one_weight_or_none_serves_every_row():
    assert validation.check_weights(2, 3).tolist() == [2, 2, 2]
    assert validation.check_weights(None, 2).tolist() == [1, 1]


def test_importing_the_checks_loads_neither_scikit_learn_nor_pandas():
    script = (
        "import sys, gpenkf_nb.filters.common.validation\n"
        "sys.exit('sklearn' in sys.modules or 'pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0

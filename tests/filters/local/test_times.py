"""How times are read, and how a clock counts them."""

import datetime
from dataclasses import asdict
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

from gpenkf_nb.errors import InputError
from gpenkf_nb.filters.local.times import Clock, read_times

DAYS = pd.Series(pd.to_datetime(["2024-03-01", "2023-12-31", "2024-03-01", "2024-07-15"]))
ZONED = DAYS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
COLUMNS = {
    "plain": DAYS,
    "zoned": ZONED,
    "periods": DAYS.dt.to_period("D"),
    "python dates": DAYS.dt.date,
    "python zoned": ZONED.astype(object),
    "text": DAYS.dt.strftime("%d %b %Y"),
    "arrow text": DAYS.dt.strftime("%Y-%m-%d").astype(pd.ArrowDtype(pa.string())),
    "arrow date32": DAYS.dt.date.astype("date32[pyarrow]"),
    "arrow date64": DAYS.dt.date.astype("date64[pyarrow]"),
    "arrow timestamps": DAYS.astype("timestamp[ms][pyarrow]"),
    "arrow zoned": ZONED.astype(pd.ArrowDtype(pa.timestamp("us", "Asia/Tokyo"))),
    "nullable digits": DAYS.dt.strftime("%Y%m%d").astype("Int64"),
}
HOLDERS = {
    "series": lambda column: column,
    "frame": lambda column: column.to_frame("dt"),
    "index": pd.Index,
    "array": lambda column: column.array,
    "list": list,
    "categories": lambda column: column.astype("category"),
    "categorical index": pd.CategoricalIndex,
    "xarray": xr.DataArray,
    "coordinate": lambda column: xr.Dataset(coords={"time": pd.Index(column)})["time"],
}


def clock_after(*batches):
    """Through its saved form after each batch."""
    clock = Clock()
    for batch in batches:
        clock = Clock(**asdict(clock.with_times(read_times(batch, np.size(batch)))))
    return clock


def count(clock, time):
    return clock.count(read_times(time, 1), 1).item()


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
        (pd.DataFrame({"a": DAYS[:2], "b": DAYS[:2]}), "one for each row"),
        (pd.array([1, None], "Int64"), "NaN"),
        (pd.to_timedelta([1, 2], "D"), "no number or date"),
        (pd.MultiIndex.from_tuples([(2024, 1), (2024, 2)]), "no number or date"),
        ([[1], [2, 3]], "cannot be read"),
        ([{}, {}], "cannot be read"),
    ],
)
def test_a_time_that_is_unclear_is_refused_by_name(time, message):
    with pytest.raises(InputError, match=message):
        read_times(time, 2)


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("kind", COLUMNS)
def test_any_column_of_dates_in_any_holder_gives_the_same_times(kind, holder):
    times = read_times(HOLDERS[holder](COLUMNS[kind]), 4)
    assert times.dated
    days = np.array([19_783, 19_722, 19_783, 19_919])
    np.testing.assert_allclose(times.values, 1970 + days / 365.25, rtol=1e-14)


@pytest.mark.parametrize("holder", ["series", "categories"])
@pytest.mark.parametrize("kind", COLUMNS)
def test_a_gap_in_any_column_of_dates_is_refused(kind, holder):
    with pytest.raises(InputError, match=r"NaN|nan|NaT|NA|None"):
        read_times(HOLDERS[holder](COLUMNS[kind].reindex(range(5))), 5)


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("dtype", ["Int64", "UInt8", "Float64", "int32[pyarrow]", object])
def test_any_column_of_numbers_stays_numbers(dtype, holder):
    times = read_times(HOLDERS[holder](pd.Series([7, 0, 7], dtype=dtype)), 3)
    assert not times.dated
    assert times.values.tolist() == [7, 0, 7]


@pytest.mark.parametrize("kind", COLUMNS)
def test_an_empty_column_leaves_the_clock_alone(kind):
    assert Clock().with_times(read_times(COLUMNS[kind][:0], 0)) == Clock()


@pytest.mark.parametrize("folds", [[0, 1, 0, 1], [1, 1, 0, 0]])
def test_the_hour_that_comes_twice_is_two_times(folds):
    night = datetime.datetime(2023, 11, 5, 1, 30, tzinfo=ZoneInfo("America/Chicago"))
    times = read_times([night.replace(fold=fold) for fold in folds], 4)
    hours = (times.values - read_times("2023-11-05T06:30Z", 1).values) * 365.25 * 24
    np.testing.assert_allclose(hours, folds, atol=1e-6)


def test_a_date_that_recurs_is_converted_once():
    conversions = []

    class Counted(datetime.date):
        def to_timestamp(self):
            conversions.append(self)
            return self

    times = read_times([Counted(2024, 1, 1 + row % 3) for row in range(3000)], 3000)
    assert len(conversions) == len(np.unique(times.values)) == 3


@pytest.mark.parametrize("start", [0, 2000, 20_240_100])
def test_a_clock_of_numbers_takes_integers_that_look_like_dates_as_counts(start):
    clock = clock_after(start, 20_240_131, [20_240_201, 20_240_230])
    assert clock == Clock(start, 0, 20_240_230 - start, False)
    assert count(clock, 20_240_301) == 20_240_301 - start


@pytest.mark.parametrize("start", [19_990_615, 19_990_231, 17_010_101])
def test_a_first_count_that_looks_like_a_date_is_put_right_by_the_second(start):
    assert count(clock_after(start), start + 45) == 45
    assert clock_after(start, start, start + 45, start + 100) == Clock(start, 0, 100, False)


def test_integer_dates_are_a_day_apart_across_a_new_year():
    clock = clock_after(20_231_231, 20_240_101)
    assert clock.dated
    assert clock.span * 365.25 == pytest.approx(1)
    assert count(clock, "2024-01-01") == clock.last


@pytest.mark.parametrize(
    "batches",
    [
        (20_240_130, 20_240_131, 20_240_132),
        (20_240_131, 20_240_201.0),
        (20_240_131, 20_240_231),
        ("2024-01-31", 5),
        ([20_240_131, 20_240_231],),
    ],
    ids=repr,
)
def test_numbers_among_dates_are_refused_with_the_cure(batches):
    with pytest.raises(InputError, match="if they are counts, give floats"):
        clock_after(*batches)


def test_dates_mix_with_numbers_only_if_those_are_years():
    assert count(clock_after(2023.5), "2024-07-01") == pytest.approx(1, abs=0.01)
    assert count(clock_after("2023-07-01"), 2024.5) == pytest.approx(1, abs=0.01)
    with pytest.raises(InputError, match="learned its times as numbers"):
        count(clock_after(3), "20240701")


def test_a_clock_from_format_1_tells_counts_from_dates_by_its_origin():
    assert count(Clock(origin=20_240_100.0), 20_240_101) == 1
    assert count(Clock(origin=2023.0), 20_240_101) == pytest.approx(1, abs=0.01)

import datetime as dt

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpenkf_nb.tables import columns, values


def cells(*texts):
    return pa.array(texts, pa.binary())


@pytest.mark.parametrize(
    "text",
    [
        *["250000", "£250,000", "£ 250,000.00", "250.000", "250.000,00", "250\u00a0000", "2.5E+05"],
        *["250000.0", "250000,00", "GBP 250000", "250k", "£0.25m", "Â£250,000", "２５００００"],
    ],
)
def test_a_price_is_read_however_it_is_written(text):
    assert values.parse_price(text) == 250_000


@pytest.mark.parametrize("text", ["", "n/a", "nan", "inf", "1e999", "$250000", "c. 9", "1,2,3"])
def test_what_is_not_pounds_is_no_price(text):
    assert values.parse_price(text) is None


@pytest.mark.parametrize("text", ["-2.125", "−2,125", "(2.125)", "2.125-"])
def test_degrees_keep_their_sign_and_three_decimals(text):
    assert values.parse_number(text, grouped=False) == -2.125


@pytest.mark.parametrize(
    "text",
    [
        *["2017-03-04 00:00", "2017-03-04T23:30:00+01:00", "2017/3/4", "20170304", "42798"],
        *["04/03/2017 00:00", "4.3.17", "04-Mar-17", "March 4th, 2017", "Sat, 4 March 2017"],
        *["2017-03-04Z", "2017-03-04 UTC", "04/03/2017 00.00", "4/3/2017 12 AM", "2017-Mar-04"],
        *["4 3 17", "4 Mar 17"],
    ],
)
def test_a_date_is_read_however_it_is_written(text):
    assert values.parse_date(text).day_first == (dt.date(2017, 3, 4) - values.EPOCH).days


@pytest.mark.parametrize("text", ["", "2017", "2017-02-30", "13/13/2017", "2204-01-01", "soon"])
def test_what_is_not_a_plausible_day_is_no_date(text):
    assert values.parse_date(text) is None


@given(st.lists(st.text("0123456789", max_size=9) | st.text("0123456789.,£ x", max_size=9)))
def test_a_column_of_prices_equals_its_cells_read_one_by_one(texts):
    expected = np.array([values.parse_price(text) for text in texts], float)
    np.testing.assert_array_equal(columns.prices(cells(*texts)), expected)


@pytest.mark.parametrize(
    "odd", ["2099-12-31", "1969-12-31", "2100-01-01", "2017-02-30 00:00", "2017-00-01", "1/2/17"]
)
def test_a_column_of_dates_equals_its_cells_read_one_by_one(odd):
    texts = ["1970-01-01 00:00", "2016-02-29", odd, "2016-02-29"]
    expected = [values.parse_date(text) or (-1, -1, 0) for text in texts]
    np.testing.assert_array_equal(columns.dates(cells(*texts)), expected)


def test_milliseconds_are_a_date_on_the_british_calendar_but_a_compact_time_is_not():
    assert values.parse_date("1497481200000") == values.parse_date("2017-06-15")
    assert values.parse_date("201703041230") is None

import datetime as dt

import made_up
import pytest

NEXT_YEAR = dt.date.today() + dt.timedelta(366)


@pytest.mark.parametrize("date", ["2071-06-15", "2021-06-15", str(NEXT_YEAR)])
def test_a_date_far_past_the_rest_is_rejected_and_listed(build, places, small_pieces, date):
    small_pieces()
    built = build([*made_up.sales(300, places), made_up.sale(999, date=date)])
    assert built.summary["dropped"] == {"stray date": 1}
    assert built.summary["last_date"] < "2018"
    assert built.rejected[["line", "value"]].values.tolist() == [[301, f"{date} 00:00"]]
    (note,) = [note for note in built.summary["notes"] if date in note]
    assert "sales.end" in note


def test_a_date_in_the_future_is_rejected_even_in_a_file_of_its_own(build, places):
    built = build(made_up.sales(300, places), [made_up.sale(999, date="2071-06-15")])
    assert built.summary["dropped"] == {"stray date": 1}


def test_a_correction_with_a_stray_date_leaves_the_sale_as_it_was(build, places):
    sales = made_up.sales(300, places)
    slip = [made_up.sale(7, date="2071-06-15", status="C")]
    assert build(sales, slip).sales.equals(build(sales).sales)


def test_a_new_file_after_a_long_pause_is_kept(build, places):
    built = build(made_up.sales(300, places), [made_up.sale(999, date="2024-06-15")])
    assert built.summary["last_date"] == "2024-06-15"


def test_an_end_that_the_user_sets_is_taken_as_meant(build, places):
    sales = [*made_up.sales(300, places), made_up.sale(999, date="2021-06-15")]
    assert build(sales, end="2021-12-31").summary["last_date"] == "2021-06-15"

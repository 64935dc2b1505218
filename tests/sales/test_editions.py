"""An older file never undoes a correction, in whatever order the files come."""

import itertools

import made_up
import pytest

CORRECTED, DELETED = 1, 500


@pytest.fixture
def history(places):
    return made_up.sales(200, places, "2016-01-01", "2017-04-30")


@pytest.fixture
def lists(places):
    """Of May, June and July. Each corrects one sale, and July's deletes a sale that May's adds."""

    def month(number, *changes):
        days = f"2017-{number:02d}-01", f"2017-{number:02d}-28"
        correction = made_up.sale(CORRECTED, number, "2016-06-15", status="C")
        return [correction, *changes, *made_up.sales(9, places, *days, first_number=100 * number)]

    return month(5), month(6), month(7, made_up.sale(DELETED, status="D"))


def corrected_price(built):
    return built.sales["price"].min()


def test_monthly_files_give_the_same_sales_in_any_order(build, history, lists, small_pieces):
    right = build(history, *lists)
    assert (corrected_price(right), len(right.sales)) == (7, 200 + 27 - 1)
    assert not right.summary["notes"]
    small_pieces()
    for order in list(itertools.permutations(lists))[1:]:
        built = build(history, *order)
        assert built.sales.equals(right.sales)
        assert "undoes none" in built.summary["notes"][0]


@pytest.mark.parametrize("n_late", [0, 5], ids=["alone", "among late entries"])
def test_a_users_own_correction_of_the_history_stands(build, history, places, n_late):
    late = made_up.sales(n_late, places, "2016-02-01", "2016-03-01", first_number=9000)
    fix = [made_up.sale(CORRECTED, 3, "2016-06-15", status="C"), *late]
    assert corrected_price(build(history, fix)) == 3


def test_a_file_of_corrections_alone_is_applied_where_it_is_given(build, history, lists):
    fix = [made_up.sale(CORRECTED, 3, "2016-06-15", status="C")]
    assert corrected_price(build(history, *lists, fix)) == 3


def test_an_official_list_gives_way_to_a_history_that_is_newer(build, history, places):
    trickle = made_up.sales(100, places, "1995-01-01", "2015-12-31", first_number=10_000)
    bulk = made_up.sales(2400, places, "2016-10-01", "2016-12-31", first_number=20_000)
    old = [made_up.sale(CORRECTED, 3, "2016-06-15", status="C"), *trickle, *bulk]
    built = build(history, old)
    assert len(built.sales) == 2700
    assert corrected_price(built) > 3


def test_a_renewed_yearly_file_has_the_last_word_on_its_months(build, lists, places, tmp_path):
    may, june, _ = lists
    year = made_up.sales(200, places, "2017-01-01", "2017-05-31", first_number=3000)
    path = made_up.write_csv(tmp_path / "pp-2017.csv", [*year, *may[2:]])
    built = build(may, june, path, renewed=[2])
    assert built.summary["dropped"]["deleted"] == 1
    assert len(built.sales) == 200 + 8 + 9 + 1
    assert "deleted" not in build(may, june, path).summary["dropped"]

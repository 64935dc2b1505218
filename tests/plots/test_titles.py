from datetime import date
from types import SimpleNamespace

import made_up_maps as town
import pytest

from gpenkf_nb.plots.places import Surroundings
from gpenkf_nb.plots.titles import describe_period, describe_sales, whereabouts


def test_a_title_names_a_district_only_if_the_sales_fill_it(tmp_path):
    town.write_postcodes(tmp_path)
    box = (500_000, 560_000, 150_000, 210_000)
    around = Surroundings.read(tmp_path / "postcodes" / "postcodes.parquet", box)
    x, y = around.postcodes.x, around.postcodes.y
    assert whereabouts(around, x < 530_000) == "in Westshire"
    assert whereabouts(around, x > 0) == "around London"
    assert (
        whereabouts(around, (x > 530_000) & (x < 536_000) & (y < 169_000)) == "around South Croydon"
    )
    assert whereabouts(around, x < 0) == ""


@pytest.mark.parametrize(
    ("first", "last", "words"),
    [
        ("2024-02-01", "2024-02-29", "February 2024"),
        ("2024-01-01", "2024-03-31", "Jan to Mar 2024"),
        ("2019-01-01", "2019-12-31", "2019"),
        ("1995-01-01", "2023-03-31", "Jan 1995 to Mar 2023"),
        ("2024-01-29", "2024-02-04", "29 Jan 2024 to 4 Feb 2024"),
    ],
)
def test_a_period_is_named_as_people_would(first, last, words):
    assert describe_period(date.fromisoformat(first), date.fromisoformat(last)) == words


def test_a_count_of_sales_is_rounded_down_and_says_so():
    counts = [describe_sales(SimpleNamespace(simulated=False), n) for n in (1, 2_000, 13_611)]
    assert counts == ["1 sale", "2,000 sales", "over 13,000 sales"]

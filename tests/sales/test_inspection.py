import json

import made_up
import pytest
from made_up import sale

from gpenkf_nb.errors import InputError
from gpenkf_nb.sales.inspection import inspect_file


@pytest.fixture
def inspect(tmp_path):
    return lambda rows: json.loads(
        json.dumps(inspect_file(made_up.write_csv(tmp_path / "a", rows)))
    )


def test_the_sales_that_stand_are_described(inspect, small_pieces):
    small_pieces(range_bytes=300, bucket_rows=2)
    found = inspect(
        [
            sale(1, 10_000, "1999-01-01"),
            sale(2, 20_000, "2001-01-01", "zz10ab", category="B"),
            sale(3, 30_000, "2003-01-01", ""),
            sale(4, 40_000, "2004-01-01", "ZZ1 0AC"),
            sale(5, "?"),
            sale(6, 60_001, "2002-01-01", "ZZ1 0AB"),
            sale(1, 90_000, "2002-01-01", status="C"),
            sale(4, status="D"),
        ]
    )
    expected = {
        "rows": 4,
        "first_date": "2001-01-01",
        "last_date": "2003-01-01",
        "median_price": 45_000.5,
        "distinct_postcodes": 2,
        "problems": [
            "blank postcode: 1 row(s), first on line 3",
            "unreadable price: 1 row(s), first on line 5 ('?')",
        ],
    }
    assert {name: found[name] for name in expected} == expected


def test_a_file_of_deletions_has_no_sales(inspect):
    found = inspect([sale(1, status="D")])
    assert (found["rows"], found["median_price"], found["problems"]) == (0, None, [])


def test_a_postcode_file_is_described_as_one(inspect):
    found = inspect(made_up.code_point_rows({"ZZ1 0AA": (400_000, 300_000), "ZZ1 0AB": (0, 0)}))
    assert (found["kind"], found["rows"], found["eastings"]) == ("postcodes", 1, [400_000] * 2)
    assert found["problems"] == ["no location: 1 row(s)"]


def test_a_postcode_file_with_a_date_and_an_amount_is_not_taken_for_sales(inspect):
    header = ["Postcode", "Easting", "Northing", "Introduced", "Average Income"]
    assert inspect([header, ["ZZ1 0AA", 4e5, 3e5, "1980-01-01", 45_000]])["kind"] == "postcodes"


@pytest.mark.parametrize(
    ("names", "cells", "doubt"),
    [
        ("price (adjusted),price,date", ["9000,8000,2017-01-01"], "from 'price', not 'price (adj"),
        ("price,sold_price,date", ["9000,8000,2017-01-01"], "from 'sold_price', not 'price'"),
        ("price,date", ["12.4,2017-01-01"], "do not look like whole pounds"),
        ("price,date", ["8000,2071-01-01"], "'2071-01-01' on line 2 is read as a date in the fut"),
        ("price,date", ["8000,25/03/2017", "8000,2017-04-03"], "swapped day and month"),
        ("price,date,rs", ["8000,2017-01-01,A", "8000,2017-01-02,D"], "name it status"),
        ("price,date,type", ["8000,2017-01-01,F", "8000,2017-01-02,Barge"], "'Barge' counts as"),
    ],
)
def test_a_reading_that_may_be_wrong_is_a_problem(names, cells, doubt, inspect):
    rows = [[*names.split(","), "postcode"], *([*row.split(","), "ZZ1 0AA"] for row in cells)]
    (problem,) = inspect(rows)["problems"]
    assert doubt in problem


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([["price", "date", "postcode"], ["$9", "2017-01-01", "ZZ1 0AA"]], "price.*in pounds"),
        ([["postcode", "town"], ["ZZ1 0AA", "X"]], "As sales: .*price.*\nAs postcodes: .*coord"),
        ([["Price (£000)", "date", "postcode"], [250, "2017-01-01", "ZZ1 0AA"]], "whole pounds"),
        ([["price_per_sqm", "date", "postcode"], [6000, "2017-01-01", "ZZ1 0AA"]], "no price col"),
        ([["ZZ1 0AA", 42_798, 250_000]], "no price or date column"),
    ],
)
def test_a_file_of_no_use_is_refused(rows, cause, inspect):
    with pytest.raises(InputError, match=cause):
        inspect(rows)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nothing\.csv does not exist"):
        inspect_file(tmp_path / "nothing.csv")

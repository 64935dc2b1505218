import json

import made_up
import pytest
from made_up import sale

from gpenkf_nb.data.inspection import inspect_file
from gpenkf_nb.errors import InputError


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


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([["price", "date", "postcode"], ["$9", "2017-01-01", "ZZ1 0AA"]], "unreadable price"),
        ([["postcode", "town"], ["ZZ1 0AA", "X"]], "As sales: .*price.*\nAs postcodes: .*coord"),
        ([["ZZ1 0AA", 42_798, 250_000]], "no price or date column"),
    ],
)
def test_a_file_of_no_use_is_refused(rows, cause, inspect):
    with pytest.raises(InputError, match=cause):
        inspect(rows)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nothing\.csv does not exist"):
        inspect_file(tmp_path / "nothing.csv")

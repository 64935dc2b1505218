import itertools

import made_up
import numpy as np
import pyarrow as pa
import pytest

from gpenkf_nb.postcodes.keys import postcode_keys
from gpenkf_nb.sales.addresses import home_keys


def keys(*homes):
    postcode, paon, saon = (pa.array(cells, pa.binary()) for cells in zip(*homes, strict=True))
    return home_keys(postcode_keys(postcode), {"paon": paon, "saon": saon}).tolist()


@pytest.mark.parametrize(
    "spellings",
    [
        [("ZZ1 0AA", "ST. JOHN'S COURT, 12", "FLAT 3"), ("zz10aa", "st johns court 12", "Flat3")],
        [("ZZ1 0AA", "7", ""), ("ZZ1 0AA", "07", "NaN"), ("ZZ1 0AA", " 7.0", "-")],
        [("ZZ1 0AA", "1-3", ""), ("ZZ1 0AA", "1 - 3", ""), ("ZZ1 0AA", "1\u20133", "")],
        [("ZZ1 0AA", "TY GWYN", ""), ("ZZ1 0AA", "Tŷ\u00a0Gwyn", "")],
    ],
)
def test_case_spacing_and_punctuation_do_not_make_another_home(spellings):
    assert len(set(keys(*spellings)) - {0}) == 1
    assert keys(*spellings) == [keys(one)[0] for one in spellings]


def test_different_homes_have_different_keys():
    names = [*map(str, range(1, 150)), "1-3", "1A", "A1", "FLAT 1", "FLAT 12", "FLAT 21"]
    homes = list(itertools.product(["ZZ1 0AA", "ZZ1 0AB"], names, ["", *names]))
    assert len(set(keys(*homes))) == len(homes)


def test_a_sale_with_no_address_or_no_postcode_has_no_key():
    assert (
        keys(("ZZ1 0AA", "", ""), ("ZZ1 0AA", "N/A", " . "), ("", "1", ""), ("?", "1", ""))
        == [0] * 4
    )


def test_the_key_that_saved_models_hold_never_changes():
    assert keys(("ZZ1 0AA", "12", "FLAT 3")) == [0x9FEB3A634C5B806B]


@pytest.mark.parametrize("layout", ["official", "report builder", "named"])
def test_every_layout_gives_a_home_the_same_key(layout, build):
    addresses = [(str(number), "FLAT 2" if number % 3 == 0 else "") for number in range(1, 31)]
    rows = [made_up.sale(number) for number in range(30)]
    for row, address in zip(rows, addresses, strict=True):
        row[7:9] = address
    if layout == "report builder":
        rows = [[*row[:7], row[8], row[7], *row[9:15], "http://example.invalid/1"] for row in rows]
    if layout == "named":
        header = ["Flat number", "House number", "price", "date", "postcode"]
        rows = [header, *([row[8], row[7], *row[1:4]] for row in rows)]
    expected = keys(*(("ZZ1 0AA", *address) for address in addresses))
    assert sorted(build(rows).sales.home_key) == sorted(expected)


def test_columns_that_may_be_any_part_of_an_address_are_not_taken_for_one(build):
    rows = [made_up.sale(number) for number in range(30)]
    assert not np.any(build([[*row[:7], *row[9:12]] for row in rows]).sales.home_key)

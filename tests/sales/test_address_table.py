import made_up
import numpy as np
import pandas as pd
import pytest

from gpenkf_nb.postcodes.keys import written
from gpenkf_nb.sales.address_table import TEXTS, read_addresses

EVERY = np.array([1], np.uint64), np.array([2**64 - 2], np.uint64)


def addresses(built):
    return read_addresses(built.folder / "addresses.parquet", *EVERY).to_pandas()


def sale(number, paon, saon="", street="NO SUCH STREET", **facts):
    row = made_up.sale(number, **facts)
    row[7:10] = paon, saon, street
    return row


def test_each_home_is_listed_once_as_at_its_last_sale_that_stands(build):
    first = [
        sale(1, "1", date="2017-09-01", property_type="T"),
        sale(2, "1", date="2017-03-01", property_type="S"),
        sale(3, "1", street="SIDE LANE"),
        sale(4, "MISPELT HOUSE"),
        sale(5, "5"),
        sale(6, "6", category="B"),
    ]
    changes = [sale(4, "CAFÉ HOUSE", "FLAT 2", status="C"), sale(5, "5", status="D")]
    found = addresses(build(first, changes)).sort_values(["paon", "street"])
    assert found[list(TEXTS)].to_numpy().tolist() == [
        ["", "1", "NO SUCH STREET", "", "NOWHERE"],
        ["", "1", "SIDE LANE", "", "NOWHERE"],
        ["FLAT 2", "CAFÉ HOUSE", "NO SUCH STREET", "", "NOWHERE"],
    ]
    assert bytes(found["type"]) == b"TSS"


def test_many_pieces_give_the_same_table_and_a_look_up_its_part(
    build, places, small_pieces, monkeypatch
):
    rows = made_up.sales(900, places)
    for number, row in enumerate(rows):
        row[7], row[14] = str(number % 4 or ""), "AAAAB"[number % 5]
    whole = addresses(build(rows))
    small_pieces()
    monkeypatch.setattr("gpenkf_nb.sales.address_table._GROUP_SALES", 64)
    built = build(rows, out="pieces")
    pd.testing.assert_frame_equal(addresses(built), whole)
    named = built.sales["home_key"] != 0
    assert len(whole) == built.sales["home_key"][named].nunique() + (~named).sum()
    wanted = whole["postcode_key"].to_numpy()[[400, 3, 400, -1]]
    some = read_addresses(built.folder / "addresses.parquet", wanted).to_pandas()
    expected = whole[whole["postcode_key"].isin(wanted)].reset_index(drop=True)
    pd.testing.assert_frame_equal(some, expected)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_named_columns_are_found_in_any_order(build, tmp_path, encoding):
    rows = [["Town/City", "price", "Street", "date", "postcode", "house number"]]
    rows += [["N/A", "100000", " Café Row", "2017-01-01", "zz10aa", "7"]]
    found = addresses(build(made_up.write_csv(tmp_path / "own.csv", rows, encoding)))
    assert found.loc[0, list(TEXTS)].tolist() == ["", "7", "Café Row", "", ""]
    assert written(found["postcode_key"].to_numpy()).to_pylist() == ["ZZ1 0AA"]

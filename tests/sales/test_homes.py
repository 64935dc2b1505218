import made_up
import numpy as np
import pandas as pd
import pytest

from gpenkf_nb.errors import InputError
from gpenkf_nb.sales.homes import homes_at, read_homes

SHARED = ["postcode_key", "home_key", "property_type", "new_build", "tenure"]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "homes.csv").write_text(text, encoding="utf-8")
        return read_homes(tmp_path / "homes.csv", **options)

    return read


def test_a_sales_file_read_as_homes_gives_the_keys_of_its_sales(build, places, tmp_path):
    path = made_up.write_csv(tmp_path / "sales.csv", made_up.sales(50, places))
    homes, sales = read_homes(path).table[SHARED], build(path).sales[SHARED]
    assert homes.home_key.all()
    assert sorted(homes.itertuples(index=False)) == sorted(sales.itertuples(index=False))


def test_defaults_fill_only_what_a_row_does_not_say(read):
    homes = read(
        "Post code;Type;House number;Date;area\nzz10aa;flat;12;2020-06;61,5\nZZ1 0AB;;;;\n",
        covariates={"area": "log"},
        defaults={"property_type": "D", "date": "2019", "area": "85", "saon": None},
    ).table
    assert homes.postcode.tolist() == ["zz10aa", "ZZ1 0AB"]
    assert homes.property_type.tolist() == ["F", "D"]
    assert homes.date.tolist() == [pd.Timestamp("2020-06-15"), pd.Timestamp("2019-07-01")]
    assert homes["number:area"].tolist() == [61.5, 85]
    assert homes.home_key.tolist() == [
        homes_at(["ZZ1 0AA"], None, {"paon": "12"}).table.home_key[0],
        0,
    ]


@pytest.mark.parametrize("heading", ["", "postcode\n", "My homes\n\nPost Code\n"])
def test_a_bare_list_keeps_its_order_and_its_bad_rows(heading, read):
    homes = read(f"{heading}ZZ1 0AB\nnowhere\nZZ1 0AA\n").table
    assert homes.postcode.tolist() == ["ZZ1 0AB", "nowhere", "ZZ1 0AA"]


def test_a_row_that_cannot_be_read_says_why_and_spares_the_others(read):
    lines = ["ZZ1 0AA,F,2020-01-01,50", "ZZ1 0AA,castle,,", "ZZ1 0AA,F,soon,", "ZZ1 0AA,F,,big"]
    text = "\n".join(["postcode,property_type,date,area", *lines, "ZZ1 0AA,F,,1,250"])
    problems = read(text, covariates={"area": "log"}).table.problem
    causes = ["'castle' is not a type", "'soon' is not a date", "'big' is not a number", "more"]
    assert problems[0] == ""
    assert all(cause in problem for cause, problem in zip(causes, problems[1:], strict=True))


def test_an_absent_covariate_is_unknown_and_noted(read):
    homes = read("postcode,type\nZZ1 0AA,F\n", covariates={"area": "log"})
    assert np.isnan(homes.table["number:area"]).all()
    assert "no column 'area'" in homes.notes[-1]


@pytest.mark.parametrize(
    ("defaults", "cause"),
    [({"property_type": "castle"}, "not a type"), ({"rooms": "3"}, "which uses area")],
)
def test_a_bad_default_is_refused(defaults, cause):
    with pytest.raises(InputError, match=cause):
        homes_at(["ZZ1 0AA"], {"area": "log"}, defaults)


def test_a_file_with_no_postcodes_is_refused(read):
    with pytest.raises(InputError, match="no column of postcodes"):
        read("town,type\nNowhere,F\n")


@pytest.mark.parametrize(
    ("heading", "is_used"),
    [
        *[(name, True) for name in ("date", "Valuation Date", "as_of", "Date (dd/mm/yyyy)")],
        *[(name, False) for name in ("purchase_date", "Date (purchase)", "last_valuation_date")],
        ("deed_date", False),
    ],
)
def test_only_a_column_that_plainly_asks_for_a_valuation_date_is_one(read, heading, is_used):
    homes = read(f"postcode,{heading}\nZZ1 0AA,2020-01-01\n")
    assert homes.table["date"].notna().tolist() == [is_used]
    assert (f"Not used, but kept: '{heading}'" in homes.notes[0]) != is_used


@pytest.mark.parametrize(
    "text",
    [
        'id,Security Address,email_address\n1,"Flat 3, 12 High St, Bury zz10aa",a@b.c\n',
        "address\nFlat 3, 12 High St, Bury, ZZ1 0AA\n",
        "Flat 3, 12 High St, Bury, ZZ1 0AA\n",
        'ref,where\n1,"Flat 3, 12 High St, Bury, ZZ1 0AA"\n',
        "Add1,Address2,Town,Borrower postcode,pcd\nFlat 3,12 High St,Bury,E1 1AA,ZZ10AA\n",
        "saon,paon,street,town,postcode\nFlat 3,,12 High St,Bury,ZZ1 0AA\n",
        'house number,address,postcode\n12,"Flat 3, 12 High St, Bury, ZZ1 0AA",\n',
    ],
)
def test_an_address_may_be_one_line_or_several_with_its_postcode_or_without(read, text):
    homes = read(text).table
    assert homes["address"].tolist() == ["Flat 3, 12 High St, Bury"]
    assert homes["postcode_key"][0] == homes_at(["ZZ1 0AA"]).table["postcode_key"][0]


def test_a_column_called_postcode_is_taken_though_none_is_readable(read):
    assert read("id,postcode\n1,nowhere\n").table["postcode"].tolist() == ["nowhere"]


def test_rows_of_empty_cells_keep_their_places_and_every_cell_is_kept(read):
    homes = read('id,id,postcode\n,,\n007,"a\nb",ZZ1 0AA\n\n"","",""\n2\n,,\n')
    assert list(homes.given) == ["id", "id_", "postcode"]
    blank = ["", "", ""]
    rows = [blank, ["007", "a\nb", "ZZ1 0AA"], blank, ["2", "", ""], blank]
    assert homes.given.to_numpy().tolist() == rows
    assert homes.table["postcode"].tolist() == [row[2] for row in rows]

"""Made-up addresses, in spellings that a model wrote."""

import made_up
import numpy as np
import pandas as pd
import pytest

from gpenkf_nb.housing.identity import identify
from gpenkf_nb.sales.homes import homes_in
from gpenkf_nb.sales.table import build_sales_table

# Postcode, type, SAON, PAON, street and locality.
REGISTER = """\
ZZ1 0AA|S||12|HIGH STREET|OAKBY
ZZ1 0AA|S||12A|HIGH STREET|OAKBY
ZZ1 0AA|T||4|HIGH STREET|OAKBY
ZZ1 0AA|F||20|HIGH STREET|OAKBY
ZZ1 0AA|F|FLAT 3|14|HIGH STREET|OAKBY
ZZ1 0AA|F|FLAT 14|3|HIGH STREET|OAKBY
ZZ1 0AA|F|FLAT B|16|HIGH STREET|OAKBY
ZZ1 0AA|F|GROUND FLOOR FLAT|18|HIGH STREET|OAKBY
ZZ1 0AA|F|FIRST FLOOR FLAT|18|HIGH STREET|OAKBY
ZZ1 0AA|F|FLAT 1|8 - 10|HIGH STREET|OAKBY
ZZ1 0AA|F|5|LARCH LODGE|HIGH STREET|OAKBY
ZZ1 0AA|F|FLAT 5|ELDER COURT, 30|HIGH STREET|OAKBY
ZZ1 0AA|D||THE WILLOWS, 40|HIGH STREET|OAKBY
ZZ1 0AB|D||ROSE COTTAGE|ST MARY'S LANE|OAKBY
ZZ1 0AB|D||MILL FARM COTTAGE|ST MARY'S LANE|OAKBY
ZZ1 0AB|D||7|ST MARY'S LANE|OAKBY
ZZ1 0AB|D||7|ST MARY'S LANE|OAKBY
ZZ1 0AC|T||12|HIGH STREET|ELMTON
ZZ1 0AD|T||9||
ZZ1 0AD|F|9|YEW HOUSE||"""


@pytest.fixture(scope="module")
def matched(postcode_table, tmp_path_factory):
    results, rows = tmp_path_factory.mktemp("results"), []
    for number, line in enumerate(REGISTER.splitlines()):
        postcode, kind, saon, paon, *street = line.split("|")
        rows.append(made_up.sale(number, postcode=postcode, property_type=kind))
        rows[-1][7:11] = paon, saon, *street
    (results / "postcodes").symlink_to(postcode_table.parent)
    choices = {"categories": None, "start": None, "end": None, "holdout": 0, "max_rejected": 0}
    file = made_up.write_csv(results / "sales.csv", rows)
    build_sales_table([file], postcode_table, results / "sales", threads=1, **choices)

    def matched(*lines):
        return identify(results, homes_in(pd.DataFrame({"address": lines}), None).table)

    return matched


SPELLINGS = {
    "12 HIGH STREET, ZZ1 0AA": [
        *("12 high st. zz10aa", "No 12, Hihg Street, Nowhere, Noshire, ZZ1 0AA", "12, ZZ1 0AA"),
        *("ZZ1 0AA 12 High Street", "12 High Street, Oakby", "Dunroamin, 12 High St ZZ1 0AA"),
    ],
    "12A HIGH STREET, ZZ1 0AA": ["12 a High St ZZ1 0AA", "12a High Street"],
    "20 HIGH STREET, ZZ1 0AA": ["Flat 20 ZZ1 0AA", "Apt. 20, High Street ZZ1 0AA"],
    "FLAT 3, 14 HIGH STREET, ZZ1 0AA": [
        *("14 High St, Apartment 3, ZZ1 0AA", "3/14 High St ZZ1 0AA", "Flat3 14 High St ZZ1 0AA"),
        *("Flat 3 - 14 High Street ZZ1 0AA", "Flat Three, 14 High Street, Nowhere ZZ1"),
    ],
    "FLAT B, 16 HIGH STREET, ZZ1 0AA": ["16b High Street ZZ1 0AA", "16 Flat B High St ZZ1 0AA"],
    "FIRST FLOOR FLAT, 18 HIGH STREET, ZZ1 0AA": ["18 High St, 1st flr flat, ZZ1 0AA"],
    "FLAT 1, 8 - 10 HIGH STREET, ZZ1 0AA": [
        *("Flat 1, 8–10 High St ZZ1 0AA", "Flat 1, 8 to 10 High St ZZ1 0AA"),
        *("Flat 1 8/10 High St ZZ1 0AA", "Flat 1, 8 High St ZZ1 0AA"),
    ],
    "5, LARCH LODGE, HIGH STREET, ZZ1 0AA": [
        *("Flat 5 Larch Lodge ZZ1 0AA", "Larch Ldg, Flat 5, 22 High St ZZ1 0AA", "5 Larch Lodge"),
    ],
    "FLAT 5, ELDER COURT, 30 HIGH STREET, ZZ1 0AA": [
        *("5 Elder Ct, High St ZZ1 0AA", "Flat 5, 30 High Street ZZ1 0AA"),
    ],
    "THE WILLOWS, 40 HIGH STREET, ZZ1 0AA": ["Willows, High St ZZ1 0AA", "40 High St ZZ1 0AA"],
    "ROSE COTTAGE, ST MARY'S LANE, ZZ1 0AB": [
        *("Rose Cott, Saint Marys Ln ZZ1 0AB", "Rose Cotage, 3 St. Mary’s Lane ZZ1 0AB"),
        *("Rose Cottage, St Marrys Lane, Oakby", "Rose Cottage, St Mary's Lane, ZZ1 9ZZ"),
    ],
    "12 HIGH STREET, ZZ1 0AC": ["12 High Street, Elmton, Nowhere"],
    "9, ZZ1 0AD": ["9 Some Road, Nowhere ZZ1 0AD"],
    "9, YEW HOUSE, ZZ1 0AD": ["Flat 9, Yew House, Some Road ZZ1 0AD", "9 Yew House ZZ1 0AD"],
}
OTHER_HOMES = [
    *("13 High Street ZZ1 0AA", "12B High Street ZZ1 0AA", "Flat 2, 12 High Street ZZ1 0AA"),
    *("Flat 12, High Street ZZ1 0AA", "14 High Street ZZ1 0AA", "5 High Street ZZ1 0AA"),
    *("4 Larch Lodge, High Street ZZ1 0AA", "Flat 5 ZZ1 0AA", "Flat 5, Birch Court ZZ1 0AA"),
    *("Second Floor Flat, 18 High Street ZZ1 0AA", "Basement, 12 High Street ZZ1 0AA"),
    *("12 Low Road ZZ1 0AA", "12 High Street Close ZZ1 0AA", "3-14 High Street ZZ1 0AA"),
    *("Rose Court, St Mary's Lane ZZ1 0AB", "Mill Farm, St Mary's Lane ZZ1 0AB"),
    *("2 Rose Cottage, St Mary's Lane ZZ1 0AB", "12 High Street", "4 High Street, Leeds"),
    *("4 High Street, Elmton", "4 High Street ZZ2", "£$%", "東京 12"),
]


@pytest.mark.parametrize("address", SPELLINGS)
def test_a_home_is_found_however_it_is_spelt(matched, address):
    lines = SPELLINGS[address]
    found = dict(zip(lines, matched(*lines)["matched_address"], strict=True))
    assert found == dict.fromkeys(lines, address)


def test_a_home_that_has_not_sold_is_not_taken_for_its_neighbour(matched):
    found = matched(*OTHER_HOMES).set_axis(OTHER_HOMES)
    assert found["matched_address"][found["home_key"] != 0].to_dict() == {}


def test_confidence_falls_with_what_is_left_out_or_misspelt(matched):
    lines = "Flat 3, 14 High St ZZ1 0AA", "Flat 3, 14 Hgh Street ZZ1 0AA", "Flat 3 ZZ1 0AA"
    first, second, third = matched(*lines)["match_confidence"]
    assert 1 == first > second > third >= 0.6


def test_an_unsold_home_is_likeliest_to_be_as_its_nearest_neighbours_are(matched):
    lines = ["6 Larch Lodge, High St ZZ1 0AA", "2 High St ZZ1 0AA", "42 High St ZZ1 0AA"]
    found = matched(*lines, "Flat 1, 9 St Mary's Lane ZZ1 0AB", "9 St Mary's Lane")
    shares = found.filter(like="share:")
    assert shares.idxmax(axis=1).str[-1].tolist() == list("FTDFD")
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert found["postcode_key"][4] == found["postcode_key"][3]

import hashlib
import tarfile
import zipfile
from pathlib import Path

import made_up
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from gpenkf_nb.errors import InputError
from gpenkf_nb.postcodes.keys import postcode_keys
from gpenkf_nb.postcodes.table import (
    area_levels,
    area_names,
    look_up,
    table_info,
    write_postcode_table,
)

# The worked example of Ordnance Survey's guide to coordinate systems, in ETRS89 and on the grid.
LATITUDE, LONGITUDE, EASTING, NORTHING = 52.658008, 1.716074, 651_410, 313_177


@pytest.fixture
def read(tmp_path):
    def read(source):
        if isinstance(source, list):
            source = made_up.write_csv(tmp_path / "postcodes.csv", source)
        write_postcode_table(source, tmp_path / "table.parquet", threads=2)
        return pd.read_parquet(tmp_path / "table.parquet").set_index("postcode")

    return read


def locate(table, postcodes):
    return np.column_stack(look_up(table, postcode_keys(pa.array(postcodes, pa.binary())))[:2])


def test_postcodes_are_found_in_any_case_and_spacing(postcode_table, places):
    found = locate(postcode_table, ["zz10ab", " ZZ1  0AB\t", "ZZ9 9ZZ", "", "ZZ1 0AB and more"])
    assert found[:2].tolist() == [list(places["ZZ1 0AB"])] * 2
    assert np.isnan(found[2:]).all()
    assert locate(postcode_table, []).shape == (0, 2)


def test_the_table_records_its_source_and_the_source_s_own_credit(postcode_table, places):
    assert table_info(postcode_table) == {
        "name": "codepo_gb.zip",
        "sha256": hashlib.sha256(made_up.code_point_zip(places)).hexdigest(),
        "attribution": "Contains made-up postcodes © nobody 2001.",
    }


@pytest.mark.parametrize(
    ("name", "year"), [("postcodes.csv", 2019), ("ONSPD_NOV_2025_UK.csv", 2025)]
)
def test_the_ons_gets_its_own_credit_with_the_year(name, year, read, tmp_path):
    rows = [["pcds", "dointr", "doterm", "lat", "long"], ["ZZ1 0AA", 198001, 201906, 52.1, -1.1]]
    read(made_up.write_csv(tmp_path / name, [*rows, ["ZZ1 0AB", 201502, "", 52.2, -1.1]]))
    credit = table_info(tmp_path / "table.parquet")["attribution"]
    assert credit.count(f"database right {year}.") == 2
    assert "Source: Office for National Statistics licensed under" in credit


def test_code_point_unzipped_equals_code_point_zipped(read, postcode_table, tmp_path):
    with zipfile.ZipFile(postcode_table.with_name("codepo_gb.zip")) as archive:
        archive.extractall(tmp_path / "unzipped")
    expected = pd.read_parquet(postcode_table).set_index("postcode")
    pd.testing.assert_frame_equal(read(tmp_path / "unzipped"), expected)


def test_code_point_s_no_location_markers_are_never_places(read):
    rows = [["ZZ1 0AA", 10, 0, 0], ["ZZ1 0AB", 90, 400_000, 300_000], ["ZZ1 0AC", 10, 400_000, 0]]
    assert read([*rows, ["ZZ1 0AD", 50, 400_000, 300_000]]).index.tolist() == ["ZZ10AD"]


@pytest.mark.parametrize(
    "header",
    [
        "pcd pcds doterm oseast1m osnrth1m ctry lat long",
        "pcd7 pcds doterm east1m north1m ctry25cd lat long",
    ],
)
def test_the_ons_directory_keeps_old_postcodes_but_not_irish_or_unplaced_ones(header, read):
    rows = [
        ["ZZ1 0AA", "ZZ1 0AA", "199606", "400000", "0300000", "W92000004", 52.6, -2.0],
        ["ZZ1 0AB", "ZZ1 0AB", "", "300000", "0700000", "S92000003", 56.2, -3.6],
        ["ZZ1 0AC", "ZZ1 0AC", "", "", "", "E92000001", 99.999999, 0.0],
        ["BT0 0ZZ", "BT0 0ZZ", "", "333000", "0374000", "N92000002", 54.6, -5.9],
    ]
    table = read([header.split(), *rows])[["x", "y", "england_wales"]]
    assert table.T.to_dict("list") == {"ZZ10AA": [4e5, 3e5, True], "ZZ10AB": [3e5, 7e5, False]}


@pytest.mark.parametrize(
    "rows",
    [
        [["id", "postcode", "latitude", "longitude"], [1, "ZZ1 0AA", LATITUDE, LONGITUDE]],
        [["X", "Y", "Post Code"], [LONGITUDE, LATITUDE, "zz10aa"]],
        [["ZZ1 0AA", LATITUDE, LONGITUDE]],
        [["ZZ1 0AA", EASTING, NORTHING]],
        [["Postcode", "E", "N"], ["ZZ1 0AA", EASTING, NORTHING]],
        [["", 0, 1, 2, 3, 4], [0, "ZZ1 0AA", 10, EASTING, NORTHING, "E92000001"]],
        [["Northings", "Eastings", "code"], [f"{NORTHING:,}", f"{EASTING:,}", "ZZ1 0AA"]],
    ],
)
def test_any_table_with_a_postcode_and_coordinates_serves(rows, read):
    place = read(rows).loc["ZZ10AA"]
    assert (place.x, place.y) == pytest.approx((EASTING, NORTHING), abs=5)


@pytest.mark.parametrize("has_whole_file", [True, False])
def test_an_ons_zip_gives_each_postcode_once(has_whole_file, read, tmp_path, capsys):
    header, rows = "pcds,east1m,north1m\n", ["ZZ1 0AA,400000,300000\n", "ZY1 0AA,410000,310000\n"]
    with zipfile.ZipFile(tmp_path / "ons.zip", "w") as archive:
        if has_whole_file:
            archive.writestr("Data/ONSPD.csv", header + "".join(rows))
        archive.writestr("Data/ONSPD.txt", "ZZ1 0AA4000000300000")
        archive.writestr("Documents/names.csv", header + "ZX1 0AA,420000,320000\n")
        for row in rows:
            archive.writestr(f"Data/multi_csv/ONSPD_{row[:2]}.csv", header + row)
    assert read(tmp_path / "ons.zip").x.to_dict() == {"ZY10AA": 410_000, "ZZ10AA": 400_000}
    assert "repeated" not in capsys.readouterr().err


def test_with_no_country_column_scotland_is_known_by_postcode_area(read):
    codes = {"G0 0ZZ": False, "GL0 0ZZ": True, "TD1 5ZZ": False, "TD15 0ZZ": True}
    table = read([[code, 10, 400_000, 600_000] for code in codes])
    assert table.england_wales.to_dict() == {code.replace(" ", ""): codes[code] for code in codes}


def test_a_damaged_first_row_is_not_taken_for_a_header(read, places):
    assert (
        len(read([["?", 10, 4e5, 3e5, "E92000001", *[""] * 5], *made_up.code_point_rows(places)]))
        == 200
    )


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([["postcode", "town"], ["ZZ1 0AA", "NOWHERE"]], "no coordinates"),
        ([["lat", "lon"], [52.1, -1.1]], "no postcode column"),
        ([["postcode", "lat", "lon"], ["ZZ1 0AA", -1.1, 52.1]], "no location: 1"),
        ([["postcode", "lat", "lon"], ["ZZ1", 52.1, -1.1]], "not a postcode: 1"),
        ([made_up.sale(1)], "no coordinates.*--sales and --postcodes.*swapped"),
    ],
)
def test_a_table_that_places_nothing_is_refused_with_the_cause(rows, cause, read):
    with pytest.raises(InputError, match=cause):
        read(rows)


def test_a_look_up_finds_postcodes_in_every_row_group(read, places, tmp_path, monkeypatch):
    monkeypatch.setattr("gpenkf_nb.postcodes.table._GROUP_ROWS", 16)
    read(made_up.code_point_rows(places))
    asked = [*reversed(places), "ZZ9 9ZZ", "", "?", "AA1 1AA"]
    keys = postcode_keys(pa.array(asked, pa.binary()))
    x, y, england_wales = look_up(tmp_path / "table.parquet", keys)
    expected = [places.get(postcode, (np.nan, np.nan)) for postcode in asked]
    np.testing.assert_array_equal(np.column_stack([x, y]), expected)
    assert england_wales.tolist() == [postcode in places for postcode in asked]


def test_of_a_repeated_postcode_the_last_row_stands(
    read, places, small_pieces, monkeypatch, capsys
):
    monkeypatch.setattr("gpenkf_nb.postcodes.table._GROUP_ROWS", 16)
    small_pieces(range_bytes=3000)
    moved = {postcode: (x + 1, y) for postcode, (x, y) in reversed(places.items())}
    table = read(made_up.code_point_rows(places) + made_up.code_point_rows(moved))
    assert table.x.tolist() == [x + 1 for x, _ in places.values()]
    assert "200 postcodes: repeated postcode" in capsys.readouterr().err


def test_a_table_of_format_1_still_answers(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "fixtures" / "folder-v1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    table = tmp_path / "work/results/postcodes/postcodes.parquet"
    stored = pd.read_parquet(table)
    np.testing.assert_array_equal(look_up(table, stored.key.to_numpy())[0], stored.x)
    assert (area_levels(table), area_names(table)) == ([], {})

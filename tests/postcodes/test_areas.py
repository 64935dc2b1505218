import zipfile

import made_up
import pytest

from gpenkf_nb.postcodes.table import area_levels, area_names, read_areas, write_postcode_table

DISTRICTS, WARDS = ["E07999002", "E06999001", ""], ["E05999001", "E05999002", ""]


def rows(*columns):
    return [
        [made_up.postcode(n), 400_000, 300_000, *cells]
        for n, cells in enumerate(zip(*columns, strict=True))
    ]


def areas(table, level):
    codes, index = read_areas(table, level)
    return [codes[each] if each >= 0 else "" for each in index]


@pytest.fixture
def read(tmp_path):
    def read(**members):
        with zipfile.ZipFile(tmp_path / "source.zip", "w") as archive:
            for name, table in members.items():
                archive.writestr(name, made_up.csv_text(table))
        write_postcode_table(tmp_path / "source.zip", tmp_path / "table.parquet", threads=1)
        return tmp_path / "table.parquet"

    return read


def test_code_point_s_areas_take_their_names_from_its_code_list(read):
    table = [
        [row[0], 10, *row[1:3], "E92000001", "", "", "E10999001", *row[3:]]
        for row in rows(DISTRICTS, WARDS)
    ]
    names = [["Nowhere District (B)", DISTRICTS[0]], ["Far End Ward", WARDS[0]], ["X", "E05999009"]]
    found = read(**{"Data/zz.csv": table, "Doc/Codelist.xlsx": names})
    assert (areas(found, "district"), areas(found, "ward")) == (DISTRICTS, WARDS)
    assert area_names(found) == {DISTRICTS[0]: "Nowhere", WARDS[0]: "Far End"}


@pytest.mark.parametrize("header", ["oslaua osward", "lad25cd wd25cd", "first second"])
def test_the_ons_s_areas_are_found_under_any_names(header, read):
    table = [["pcds", "east1m", "north1m", *header.split()], *rows(DISTRICTS, WARDS)]
    table[-1][3:] = ["L99999999"] * 2
    names = [["LAD25CD", "LAD25NM"], [DISTRICTS[1], "Nowhere, City of"]]
    listing = "Documents/LAD Local Authority District names and codes UK.csv"
    found = read(**{"Data/ONSPD.csv": table, listing: names})
    assert (areas(found, "district"), areas(found, "ward")) == (DISTRICTS, WARDS)
    assert area_names(found) == {DISTRICTS[1]: "Nowhere, City of"}


def test_names_serve_as_codes_but_half_a_postcode_is_no_district(read):
    table = [["postcode", "x", "y", "district", "ward"], *rows(["ZZ1", "ZZ1"], ["Mill", "Abbey"])]
    found = read(**{"own.csv": table})
    assert area_levels(found) == ["ward"]
    assert areas(found, "ward") == ["Mill", "Abbey"]


def test_a_source_with_no_areas_has_no_levels(postcode_table):
    assert (area_levels(postcode_table), area_names(postcode_table)) == ([], {})

import csv
import json
import statistics

import pandas as pd
import pytest

from gpenkf_nb.errors import InputError
from gpenkf_nb.postcodes.table import read_columns, write_postcode_table
from gpenkf_nb.sales.batches import cut_batches
from gpenkf_nb.sales.inspection import inspect_file


def test_a_real_monthly_file_gives_the_counts_made_with_the_csv_module(real_data, build, tmp_path):
    table = tmp_path / "postcodes.parquet"
    write_postcode_table(real_data / "codepo_gb.zip", table, threads=2)
    assert len(read_columns(table, ["key"])[0]) == 1_745_013
    palace = pd.read_parquet(table, filters=[("postcode", "=", "SW1A1AA")])
    assert palace[["x", "y"]].to_numpy().tolist() == [[529_090, 179_645]]
    built = build(real_data / "pp-monthly-update-2025-04.csv", table=table, start="2024-01-01")
    assert (built.summary["rows_read"], built.summary["rows_kept"]) == (94_248, 73_092)
    assert built.summary["dropped"] == {
        "deletion record": 94_248 - 92_481,
        "blank postcode": 286,
        "unknown postcode": 84,
        "other category": 92_111 - 77_525,
        "outside dates": 77_525 - 73_092,
    }
    assert built.sales.query("property_type == 'F'").price.median() == 265_000
    unset = dict.fromkeys(["bounds", "size", "count", "seed"])
    out = tmp_path / "batches"
    cut_batches(
        built.folder / "table", out, property_types=["F"], period="year", threads=2, **unset
    )
    assert json.loads((out / "manifest.json").read_text())["selected"] == 12_940


@pytest.mark.parametrize(
    "name",
    [
        *["official-complete-1995", "official-monthly-ACD", "excel-resaved"],
        *["ppd_data-header", "ppd_data-header-no-newline"],
    ],
)
def test_real_sales_files_are_read_as_the_csv_module_reads_them(name, real_data):
    path = real_data / "forms" / f"{name}.csv"
    lines = path.read_text(encoding="utf-8-sig").split("linked_data_uri")[-1].strip().splitlines()
    rows = [row for row in csv.reader(lines) if row[15] != "D"]
    found = inspect_file(path)
    assert found["rows"] == len(rows)
    assert found["median_price"] == statistics.median(int(row[1]) for row in rows)
    assert found["distinct_postcodes"] == len({row[3] for row in rows} - {""})


@pytest.mark.parametrize(
    ("name", "n_located"),
    [
        *[("codepoint-open-2014-ne", 300), ("freemaptools-ukpostcodes", 170)],
        *[("onspd-old-headers", 299), ("onspd-nov2025-headers", 3)],
    ],
)
def test_real_postcode_files_are_read_whole(name, n_located, real_data):
    found = inspect_file(real_data / "forms" / f"{name}.csv")
    assert (found["kind"], found["rows"]) == ("postcodes", n_located)


def test_a_real_copy_with_no_postcodes_is_refused_for_that(real_data):
    with pytest.raises(InputError, match="no postcode column"):
        inspect_file(real_data / "forms" / "kaggle-price_paid_records.csv")


def test_only_the_real_monthly_file_is_taken_for_a_list_of_changes(real_data):
    files = [real_data / "pp-monthly-update-2025-04.csv", real_data / "towns" / "barbican.csv"]
    monthly, town = (" ".join(inspect_file(file)["notes"]) for file in files)
    assert "a list of changes back to 1995" in monthly
    assert "list of changes" not in town

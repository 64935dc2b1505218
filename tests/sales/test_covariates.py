import json

import made_up
import numpy as np
import pytest

from gpenkf_nb.errors import InputError
from gpenkf_nb.sales.batches import cut_batches, read_batch

KINDS = {"Floor area": "log", "band": "category"}


def rows(*further, header=("floor_area", "band"), first_price=100_000):
    sales = [[first_price + n, "2017-06-15", "ZZ1 0AA", *cells] for n, cells in enumerate(further)]
    return [["price", "date", "postcode", *header], *sales]


def cut(built, covariates):
    unset = dict.fromkeys(["property_types", "bounds", "size", "count", "seed"])
    out = built.folder / "batches"
    cut_batches(
        built.folder / "table", out, period="year", threads=1, covariates=covariates, **unset
    )
    (entry,) = json.loads((out / "manifest.json").read_text())["batches"]
    return read_batch(out / entry["file"]).sort_values("price"), entry["digest"]


def test_numbers_and_labels_reach_the_batches_with_blanks_as_unknown(build, small_pieces):
    small_pieces(range_bytes=40, bucket_rows=2)
    cells = [("85.5", "c"), ("1,250", " C "), ("", "NO DATA!"), ("big", "3.0"), ("61,5", "")]
    batch, _ = cut(build(rows(*cells), covariates=KINDS.items()), KINDS)
    np.testing.assert_array_equal(batch["number:Floor area"], [85.5, 1250, np.nan, np.nan, 61.5])
    assert batch["label:band"].tolist() == ["C", "C", "", "3", ""]


def test_among_semicolons_a_comma_is_the_decimal_mark(build, tmp_path):
    areas = rows(("102,125", ""), ("1.250,5", ""), ("85 m²", ""))
    file = made_up.write_csv(tmp_path / "areas.csv", areas, delimiter=";")
    batch, _ = cut(build(file, covariates=KINDS.items()), KINDS)
    assert batch["number:Floor area"].tolist() == [102.125, 1250.5, 85]


def test_a_batch_s_digest_follows_only_the_covariates_of_its_run(build):
    first, second = (
        build(rows((area, "C")), covariates=KINDS.items(), out=area, holdout=0)
        for area in ("85", "86")
    )
    assert cut(first, KINDS)[1] != cut(second, KINDS)[1]
    assert cut(first, {"band": "category"})[1] == cut(second, {"band": "category"})[1]


def test_a_missing_column_is_refused_with_those_that_are_present(build):
    with pytest.raises(InputError, match=r"no column 'rooms'.*postcode, floor_area, band"):
        build(rows((85, "C")), covariates=[("rooms", "linear")])


def test_a_column_that_one_file_lacks_is_unknown_for_its_sales(build):
    lacking = rows((), header=(), first_price=50_000)
    built = build(rows((85, "C")), lacking, covariates=KINDS.items(), holdout=0)
    assert cut(built, KINDS)[0]["number:Floor area"].isna().tolist() == [True, False]
    assert any("file1.csv has no column 'band'" in note for note in built.summary["notes"])


@pytest.mark.parametrize("name", ["price", "Postcode"])
def test_the_price_and_the_address_are_no_covariates(name, build):
    with pytest.raises(InputError, match=f"The covariate {name} is"):
        build(rows((85, "C")), covariates=[(name, "category")])


def test_a_category_with_a_level_for_every_sale_is_refused(build, monkeypatch):
    monkeypatch.setattr("gpenkf_nb.sales.covariates.MAX_LABELS", 3)
    with pytest.raises(InputError, match="band has over 3 levels"):
        build(rows(*enumerate("ABCD")), covariates=KINDS.items())

import made_up
import numpy as np
import pandas as pd
import pytest

from gpenkf_nb.postcodes.table import write_postcode_table
from gpenkf_nb.sales import simulate
from gpenkf_nb.sales.batches import cut_batches
from gpenkf_nb.sales.inspection import inspect_file
from gpenkf_nb.sales.simulate import true_log_price, write_simulated_sales

SPAN = {"start": "1995-01-01", "end": "2025-12-31"}


@pytest.fixture
def simulated(postcode_table, tmp_path):
    def write(n_sales, seed=0, table=postcode_table):
        path = tmp_path / f"seed{seed}.csv"
        write_simulated_sales(table, path, n_sales=n_sales, seed=seed, **SPAN)
        return path

    return write


def test_sales_scatter_about_the_true_surface_as_stated(simulated, build, monkeypatch):
    monkeypatch.setattr(simulate, "_BLOCK_ROWS", 7000)
    built = build(simulated(30_000))
    assert built.summary["dropped"].keys() == {"blank postcode", "other category"}
    sales = built.sales
    years = 1970 + pd.to_datetime(sales.date).to_numpy("M8[D]").astype(int) / 365.2425
    truth = true_log_price(sales.x, sales.y, years)
    truth += sales.property_type.map(simulate.TYPE_EFFECTS)
    truth += simulate.NEW_BUILD_EFFECT * (sales.new_build == "Y")
    truth += simulate.LEASEHOLD_EFFECT * (sales.tenure == "L")
    errors = np.log(sales.price) - truth
    mistyped = errors.abs() > 3
    assert 0.5 < mistyped.mean() / simulate.MISTYPED_SHARE < 1.6
    by_site = errors[~mistyped].groupby([sales.x, sales.y])
    noise = errors[~mistyped] - by_site.transform("mean")
    assert noise.std() == pytest.approx(simulate.NOISE_SD, rel=0.03)
    sites = by_site.mean()[by_site.size() > 30]
    assert sites.std() == pytest.approx(simulate.SITE_SD, rel=0.2)
    assert sites.mean() == pytest.approx(0, abs=0.04)
    assert 10_000 < sales.price[years < 1996].median() < sales.price[years > 2025].median() < 1e6


def test_london_is_dearest_and_one_region_booms():
    x, y = np.meshgrid(np.arange(130e3, 660e3, 3e3), np.arange(10e3, 660e3, 3e3))
    before, after = true_log_price(x, y, 2023.0), true_log_price(x, y, 2026.0)
    dearest, fastest = before.argmax(), (after - before).argmax()
    assert np.hypot(x.flat[dearest] - 530e3, y.flat[dearest] - 180e3) < 10e3
    assert (x.flat[fastest], y.flat[fastest]) == pytest.approx(simulate.BOOM_CENTRE, abs=3e3)
    assert np.ptp(after - before) == pytest.approx(0.3, abs=0.01)


def test_a_seed_gives_one_unsorted_file_in_the_official_layout(simulated):
    first = simulated(500).read_bytes()
    assert simulated(500).read_bytes() == first != simulated(500, seed=1).read_bytes()
    rows = pd.read_csv(simulated(500), header=None)
    assert rows.shape == (500, 16)
    assert rows[0].str.fullmatch(r"\{[0-9A-F-]{36}\}").all()
    assert rows[3].dropna().str.fullmatch(r"ZZ\d \d[A-Z]{2}").all()
    assert not rows[2].is_monotonic_increasing


def test_no_sale_is_put_in_scotland(simulated, tmp_path):
    rows = made_up.code_point_rows({"ZZ1 0AA": (3e5, 7e5), "ZZ1 0AC": (3e5, 8e5)}, "S92000003")
    rows += made_up.code_point_rows({"ZZ1 0AB": (4e5, 3e5)})
    table = tmp_path / "table.parquet"
    write_postcode_table(made_up.write_csv(tmp_path / "codes.csv", rows), table, threads=1)
    assert set(pd.read_csv(simulated(200, table=table), header=None)[3].dropna()) == {"ZZ1 0AB"}


@pytest.mark.parametrize("kept", [[0, 1, 2, 3], [1, 2, 3, 11]])
def test_simulated_sales_are_known_by_their_ids_or_their_addresses(kept, simulated, tmp_path):
    rows = pd.read_csv(simulated(50), header=None)[kept].to_numpy().tolist()
    assert inspect_file(made_up.write_csv(tmp_path / "copy.csv", rows))["simulated"]


def test_one_simulated_sale_marks_the_table_and_what_is_cut_from_it(simulated, build, places):
    stray = pd.read_csv(simulated(1), header=None).to_numpy().tolist()
    built = build(made_up.sales(400, places) + stray)
    unset = dict.fromkeys(["property_types", "bounds", "size", "period", "seed"])
    cut_batches(built.folder / "table", built.folder / "batches", count=1, threads=1, **unset)
    assert built.summary["simulated"]
    assert inspect_file(built.folder / "table")["simulated"]
    assert inspect_file(built.folder / "batches" / "batch_0001.parquet")["simulated"]

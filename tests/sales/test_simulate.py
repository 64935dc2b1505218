import made_up
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gpenkf_nb.postcodes.table import area_names, read_areas, write_postcode_table
from gpenkf_nb.sales import market, simulate
from gpenkf_nb.sales.batches import cut_batches
from gpenkf_nb.sales.inspection import inspect_file
from gpenkf_nb.sales.made_up_town import write_town_postcodes
from gpenkf_nb.sales.market import true_log_price, true_log_value
from gpenkf_nb.sales.simulate import write_simulated_sales
from gpenkf_nb.tables.calendar import to_years

SPAN = {"start": "1995-01-01", "end": "2025-12-31"}


@pytest.fixture
def simulated(postcode_table, tmp_path):
    def write(n_sales, seed=0, table=postcode_table, threads=1):
        path = tmp_path / f"seed{seed}.csv"
        write_simulated_sales(table, path, n_sales=n_sales, seed=seed, threads=threads, **SPAN)
        return path

    return write


@pytest.fixture
def town(tmp_path):
    write_town_postcodes(tmp_path / "town.csv")
    write_postcode_table(tmp_path / "town.csv", tmp_path / "town.parquet", threads=1)
    return tmp_path / "town.parquet"


def test_homes_are_resold_and_their_prices_scatter_about_their_true_values_as_stated(
    simulated, build, town, monkeypatch
):
    monkeypatch.setattr(simulate, "_BLOCK_ROWS", 7000)
    built = build(simulated(30_000, table=town), table=town)
    assert built.summary["dropped"].keys() == {"blank postcode", "other category"}
    sales = built.sales
    by_home = sales.groupby("home_key")
    assert 0.3 < 1 - by_home.ngroups / len(sales) < 0.5
    assert (by_home[["x", "y", "property_type", "tenure"]].nunique() == 1).all(axis=None)

    years = to_years(pd.to_datetime(sales.date).to_numpy("M8[D]").astype(int) + 0.5)
    home = (sales.x, sales.y, years, sales.property_type, sales.new_build, sales.tenure)
    values = true_log_value(*home, sales.home_key)
    errors = np.log(sales.price) - values
    mistyped = errors.abs() > 4
    assert 0.5 < mistyped.mean() / simulate.MISTYPED_SHARE < 1.6
    noise = (errors / sales.property_type.map(simulate.NOISE_SCALES))[~mistyped]
    levels = [0.005, 0.1, 0.25, 0.75, 0.9, 0.995]
    expected = stats.t.ppf(levels, simulate.NOISE_DEGREES)
    np.testing.assert_allclose(noise.quantile(levels), expected, rtol=0.08)
    assert (values - true_log_value(*home)).std() == pytest.approx(market.HOME_SD, rel=0.03)
    assert 10_000 < sales.price[years < 1996].median() < sales.price[years > 2025].median() < 1e6


def test_sites_scatter_about_the_surface_and_drift_as_stated():
    x, y = np.random.default_rng(0).integers(2e5, 5e5, (2, 20_000))
    early, late = (
        true_log_value(x, y, year, "F", "N", "L") - true_log_price(x, y, year, "F")
        for year in (2000, 2010)
    )
    sds = [market.SITE_SD, market.SITE_DRIFT_SD, market.TYPE_AT_SITE_SD]
    assert early.mean() == pytest.approx(0, abs=0.004)
    assert early.std() == pytest.approx(np.linalg.norm(sds), rel=0.03)
    assert (late - early).std() == pytest.approx(np.sqrt(2) * market.SITE_DRIFT_SD, rel=0.03)


def test_the_market_booms_and_crashes_and_its_types_and_places_part():
    x, y = np.meshgrid(np.arange(130e3, 660e3, 3e3), np.arange(10e3, 660e3, 3e3))

    def growth(start, end, kind="S", east=0):
        return true_log_price(x + east, y, end, kind) - true_log_price(x + east, y, start, kind)

    dearest = true_log_price(x, y, 2023.0).argmax()
    assert np.hypot(x.flat[dearest] - 530e3, y.flat[dearest] - 180e3) < 10e3
    assert growth(2002, 2003).mean() > 0.15
    assert growth(2008, 2009).mean() < -0.12
    assert (growth(2015, 2022, "D") - growth(2015, 2022, "F")).mean() > 0.15
    assert 0.03 < (growth(2015, 2022) - growth(2015, 2022, east=2000)).std() < 0.06
    in_boom = np.hypot(x - market.BOOM_CENTRE[0], y - market.BOOM_CENTRE[1]) < 20e3
    assert growth(2023, 2026)[in_boom].mean() - growth(2023, 2026).mean() > 0.15


def test_the_made_up_town_has_named_districts_and_wards(town):
    (districts, _), (wards, ward_of) = (read_areas(town, level) for level in ("district", "ward"))
    assert (len(districts), len(wards)) == (4, 36)
    assert set(np.bincount(ward_of)) == {40}
    assert area_names(town)[wards[-1]] == "SIMULATED WARD 4.9"


def test_a_seed_gives_one_unsorted_file_in_the_official_layout(simulated, monkeypatch):
    monkeypatch.setattr(simulate, "_BLOCK_ROWS", 30)
    first = simulated(500).read_bytes()
    assert simulated(500, threads=2).read_bytes() == first != simulated(500, seed=1).read_bytes()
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

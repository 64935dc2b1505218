"""From a table to maps, answers and scores, and on from day to day."""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from cf_checker import assert_follows_cf
from in_process import run_jobs
from simulated_stations import AREAS, STATION, height, readings

import gpenkf_nb
from gpenkf_nb.cli import main
from gpenkf_nb.cubes.grids import Cells
from gpenkf_nb.cubes.tiff import write_geotiff
from gpenkf_nb.fields.cutting import first_periods
from gpenkf_nb.fields.region import choose_region
from gpenkf_nb.observations.simulate import VALUE
from gpenkf_nb.pipeline import engine

PLACE = ["longitude", "latitude"]


@pytest.fixture(scope="module")
def run(stations_run):
    return gpenkf_nb.open_run(stations_run / "out")


@pytest.fixture(scope="module")
def history(stations_run):
    assert main(["export", str(stations_run / "out"), str(stations_run / "maps.nc")]) == 0
    return xr.load_dataset(stations_run / "maps.nc", decode_coords="all")


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Without Snakemake, held-out sites and maps, which would take most of the time."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(engine, "run_snakemake", run_jobs)
    monkeypatch.setattr("gpenkf_nb.pipeline.table.draw_maps", lambda _: None)
    (tmp_path / "c.yaml").write_text("holdout: 0")
    return lambda words: main(words.split())


def cells_of(maps):
    to_degrees = pyproj.Transformer.from_crs(maps.rio.crs, 4326, always_xy=True)
    cells = maps.to_dataframe().dropna().reset_index()
    cells[PLACE] = np.column_stack(to_degrees.transform(cells["x"], cells["y"]))
    return cells


def test_predictions_are_those_of_the_library(run):
    table = readings()
    known = table[PLACE].assign(height=height(table["longitude"]))
    model = gpenkf_nb.LocalGPEnKF(coordinates="lonlat", transform="log", random_state=0)
    model.fit(known, table[VALUE], time=table["date"])
    asked = table.assign(longitude=table["longitude"] + 0.1)
    theirs = model.predict(
        asked[PLACE].assign(height=height(asked["longitude"])), time=asked["date"]
    )
    assert np.median(np.abs(run.predict(asked)["mean"] / theirs - 1)) < 0.02


def test_predict_keeps_every_row_and_says_why_it_has_no_answer(stations_run, tmp_path, capsys):
    rows = ["=a;;2024-01-05;-30,5;45", f"b;{STATION};2024-01-05;;", "c;;2024-01-05;10;45", ";;;;"]
    rows += ["e;;2124-01-05;-30;45", "f;;soon 5;-30;45"]
    (tmp_path / "p.csv").write_text("\n".join(["note;station;date;lon;lat", *rows]))
    assert main(["predict", str(stations_run / "out"), str(tmp_path / "p.csv")]) == 0
    printed = capsys.readouterr()
    table = pd.read_csv(io.StringIO(printed.out), keep_default_na=False, dtype=str)
    assert list(table)[4:] == ["lat", "mean", "sd", "low", "high", "above", "reason"]
    assert table.loc[0, ["note", "lon"]].tolist() == ["'=a", "-30,5"]
    reasons = ["far from all data", "no time", "long before or after the data", "unreadable time"]
    assert table["reason"].tolist() == ["", "", *reasons]
    assert (table["mean"] != "").tolist() == [True] * 2 + [False] * 4
    assert "SIMULATED" in printed.err


def test_the_history_is_placed_clipped_and_the_same_as_predict(run, history):
    assert history["mean"].dims == ("time", "y", "x")
    assert (history["time"].values == np.unique(readings()["date"])).all()
    cells = cells_of(history.isel(time=[4]))
    assert -27.2 < cells["longitude"].max() < -27
    again = run.predict(cells[[*PLACE, "time"]])
    for name in ("mean", "sd", "low", "high", "above"):
        assert again[name].to_numpy() == pytest.approx(cells[name].to_numpy(), rel=1e-3, abs=1e-5)
    assert history["mean"].units == "µg/m³"


@pytest.mark.filterwarnings("ignore:The ioos_sos checker is deprecated")
@pytest.mark.parametrize("file", ["maps.nc", "out/results/detailed/surface.nc"])
def test_the_history_and_the_cubes_follow_cf(stations_run, history, tmp_path, file):
    assert_follows_cf(stations_run / file, tmp_path)


def test_a_covariate_comes_from_the_row_or_else_from_the_raster(run):
    points = pd.DataFrame({"lon": -30.0, "lat": 45.0, "height": [-50, 50, np.nan, height(-30.0)]})
    low, high, sampled, given = run.predict(points)["mean"]
    assert np.log(high / low) == pytest.approx(-0.3, abs=0.2)
    assert sampled == pytest.approx(given, rel=1e-3)


def test_the_last_cube_and_a_geotiff_are_the_historys_maps(stations_run, history, tmp_path):
    cubes = xr.load_dataset(stations_run / "out/results/detailed/surface.nc", decode_coords="all")
    assert (cubes.sizes["iteration"], cubes.rio.crs) == (20, history.rio.crs)
    assert np.array_equal(cubes["mean"][-1].isnull(), history["mean"][-1].isnull())
    assert np.nanmedian(np.abs(cubes["mean"][-1].values / history["mean"][-1].values - 1)) < 0.05
    assert (
        main(["export", str(stations_run / "out"), str(tmp_path / "a.tif"), "--date", "2024-01-05"])
        == 0
    )
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.crs, tuple(file.bounds)) == (
            history.rio.crs,
            pytest.approx(history.rio.bounds()),
        )
        np.testing.assert_allclose(
            file.read(1, masked=True).filled(np.nan)[::-1], history["mean"][4], rtol=1e-5
        )


@pytest.mark.parametrize("crs", ["EPSG:4326", "+proj=laea +lat_0=50 +lon_0=9 +datum=WGS84"])
def test_a_geotiff_names_any_system(tmp_path, crs):
    cells, crs = Cells(np.arange(3.0), np.arange(2.0)), pyproj.CRS(crs)
    write_geotiff(
        tmp_path / "a.tif",
        cells,
        {"a": np.ones((2, 3))},
        crs=crs,
        units=[""],
        description="",
        tags={},
    )
    with rasterio.open(tmp_path / "a.tif") as file:
        same = pyproj.Transformer.from_crs(file.crs, crs, always_xy=True).transform(20, 10)
    assert same == pytest.approx((20, 10))


def test_an_areas_mean_is_that_of_its_cells(stations_run, run, history):
    means = run.index(areas=stations_run / "areas.json", start="2024-01-05", end="2024-01-06")
    assert means["name"].tolist() == [name for name in AREAS for _ in range(2)]
    cells = cells_of(history.isel(time=[4]))
    east = means.iloc[2]
    assert east["mean"] == pytest.approx(
        cells.loc[cells["longitude"] > -29, "mean"].mean(), rel=0.02
    )
    assert east["low"] < east["mean"] < east["high"]


def test_the_scores_beat_plain_methods_and_the_blunder_is_flagged(stations_run):
    folder = stations_run / "out/results/detailed"
    metrics = json.loads((folder / "metrics.json").read_bytes())
    assert metrics["mae"] < metrics["baselines"]["constant"]["mae"]
    assert metrics["next_step"]["rmse"] < metrics["next_step"]["baselines"]["persistence"]["rmse"]
    assert 0.8 < metrics["next_step"]["coverage95"] < 1
    fitted, empirical = (metrics["variogram"][name] for name in ("fitted", "empirical"))
    assert fitted[0] < fitted[-1] / 2
    assert 1 / 3 < np.median(np.divide(fitted, empirical)) < 3
    flags = pd.read_csv(folder / "flags.csv")
    assert flags.loc[flags["value"] == 4000, ["site", "reason"]].values.tolist() == [
        [STATION, "outlier"]
    ]
    assert "SIMULATED 01 (stuck)" in metrics["flags"]["sensors"]


def test_a_daily_feed_equals_a_fresh_run_and_keeps_the_earlier_cubes(command, tmp_path, capsys):
    table = readings().query("date < '2024-01-08'").rename(columns={VALUE: "haze"})
    today = table[table["date"] >= "2024-01-06"]
    before = table[table["date"] < "2024-01-07"][:-1]
    before.assign(haze=before["haze"].mask(before.index == before.index[-1], 77)).to_csv("old.csv")
    today.to_csv("today.csv", index=False, sep=";", decimal=",")
    table.to_csv("all.csv", index=False)
    start = "run --value haze --transform log --resolution 40000 --configfile c.yaml --data"
    assert command(f"{start} old.csv --out fed") == command("run --add today.csv --out fed") == 0
    assert "wrote 2 cubes, kept 5" in capsys.readouterr().out
    shutil.copy("today.csv", "again.csv")
    assert command("run --add again.csv --out fed") == 0
    assert "cubes, kept" not in capsys.readouterr().out
    assert command(f"{start} all.csv --out fresh") == 0
    xr.testing.assert_equal(
        *(xr.load_dataset(f"{n}/results/detailed/surface.nc") for n in ("fed", "fresh"))
    )


def test_counts_on_a_plane_with_no_time_give_one_map_of_their_rate(command):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((150, 2)), columns=["x", "y"])
    table["people"] = rng.integers(500, 2000, 150)
    table["cases"] = rng.poisson(table["people"] * 0.01 * np.exp(table["x"]))
    table.to_csv("cases.csv")
    flags = "--value cases --family poisson --exposure people --configfile c.yaml --resolution 0.1"
    assert command(f"run --data cases.csv {flags} --out o") == command("export o map.nc") == 0
    rate = xr.load_dataset("map.nc")["mean"]
    assert (rate.dims, rate.long_name) == (("y", "x"), "expected cases per 1,000 people")
    assert float(rate.interp(x=0.5, y=0.5)) == pytest.approx(10 * np.exp(0.5), rel=0.1)
    asked = pd.DataFrame({"x": 0.5, "y": 0.5, "people": [100, 300, None]})
    answers = gpenkf_nb.open_run("o").predict(asked)
    assert answers["mean"][1] == pytest.approx(3 * answers["mean"][0], rel=1e-5)
    assert answers["reason"][2] == "no exposure"


@pytest.mark.parametrize(
    ("words", "clue"),
    [
        ("run --data t.csv --out o", "--value"),
        ("run --data t.csv --value rain --out o", "Its columns are: lon, lat, date, price"),
        ("run --data t.csv --value price --exposure lat --out o", "--family poisson"),
        ("run --sales t.csv --out o", "not from England and Wales.* --data"),
        ("run --above 3 --out o", "--above describes a table"),
    ],
)
def test_a_mistake_names_its_cure(command, tmp_path, capsys, words, clue):
    (tmp_path / "t.csv").write_text("lon,lat,date,price\n" + "-122.3,47.5,2024-01-01,500000\n" * 3)
    assert command(words) == 1
    assert pd.Series([capsys.readouterr().err]).str.contains(clue).all()


@pytest.mark.parametrize(
    ("west", "east", "south", "north", "crs"),
    [
        (6, 14, 48, 55, "EPSG:32632"),
        (124, 290, -29, 29, "EPSG:4326"),
        (0, 359, 70, 85, "EPSG:3995"),
    ],
)
def test_a_region_holds_its_places_and_no_stray(west, east, south, north, crs):
    places = np.random.default_rng(0).uniform([west, south], [east, north], (60, 2))
    places[:, 0] = (places[:, 0] + 180) % 360 - 180
    stray = np.array([[(west + east) / 2 - 180, -60]] * (crs != "EPSG:4326")).reshape(-1, 2)
    region = choose_region(np.vstack([places, stray]), "EPSG:4326", {}, 10)
    assert region.space.crs == crs
    assert region.holds(places).all() and not region.holds(stray).any()
    assert region.cells.cover(*region.space.to_map(places).T).all()
    assert crs != "EPSG:4326" or np.ptp(region.cells.x) < 220


def test_a_long_history_shares_batches_and_another_day_changes_only_the_latest():
    for days in range(4300, 4400):
        before, after = (first_periods(np.arange(count), 500) for count in (days, days + 1))
        assert len(after) <= 500 and (np.diff(after[-60:]) == 1).all()
        assert np.setxor1d(before, after).min() > days - 100
    assert len(first_periods(np.arange(500), 500)) == 500

"""The page of a learned town agrees with itself, with `gpenkf price` and with `gpenkf index`."""

import io

import made_up_maps as town
import numpy as np
import pandas as pd
import pytest
from learned_town import learn_town
from playwright.sync_api import expect

from gpenkf_nb.cli import main
from gpenkf_nb.housing.cubes.reading import open_cube
from gpenkf_nb.plots import maps
from gpenkf_nb.plots.explorer import write_map

FIRST, EARLY, LAST = "2006-02", "2007-08", "2010-12"


@pytest.fixture(scope="module")
def run(copy_of):
    return copy_of(learn_town) / "results" / "detailed"


@pytest.fixture(scope="module")
def scene(run):
    return town.scene_of(*town.inputs_of(run))


@pytest.fixture(scope="module")
def page_file(scene, run):
    write_map(scene, run / "map.html")
    return run / "map.html"


@pytest.fixture
def ask(run, capsys):
    def table(verb, *words):
        assert main([verb, str(run), *map(str, words)]) == 0
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    return table


@pytest.fixture
def price(ask, tmp_path):
    def of(postcodes, month, kind):
        pd.DataFrame({"postcode": postcodes}).to_csv(tmp_path / "homes.csv", index=False)
        table = ask("price", tmp_path / "homes.csv", "--type", kind, "--date", month)
        return table[
            ["typical_price", "typical_low", "typical_high", "sale_low", "sale_high"]
        ].to_numpy()

    return of


def test_a_postcode_has_the_prices_and_the_growth_of_gpenkf_price(read, scene, price):
    postcodes = scene.sites.names.take(scene.kinds[0].sites.numbers[::150]).to_pylist()
    first, early, last = (price(postcodes, month, "flat") for month in (FIRST, EARLY, LAST))
    reader = read(link="type=flat")
    for row, postcode in enumerate(postcodes):
        reader.search(postcode)
        # Between its knots the page interpolates.
        for date, expected, within in [(0, first, 0.015), (9, early, 0.04), (29, last, 0.015)]:
            reader["#date"].fill(str(date))
            assert reader.pounds() == pytest.approx(expected[row], rel=within)
        growth = 100 * (last[row, 0] / first[row, 0] - 1)
        assert reader.percents("#change") == pytest.approx([growth], abs=1)
        expect(reader["#change"]).to_contain_text("since Feb 2006")


@pytest.mark.parametrize("level", ["ward", "district", "postcode-sector", "all"])
def test_an_area_has_the_series_of_gpenkf_index(read, ask, level):
    index = ask("index", "--by", level, "--type", "terraced", "--base", FIRST)
    own = index[index["name"] == index["name"].iloc[-1]].set_index("date")
    reader = read(link="type=terraced")
    if level != "all":
        reader.search(own["name"].iloc[0])
    for date, month in [(9, EARLY), (29, LAST)]:
        reader["#date"].fill(str(date))
        row = own.loc[f"{month}-01"]
        assert reader.pounds("#value") == pytest.approx([row["price"]], rel=0.008)
        assert reader.percents("#change") == pytest.approx([row["index"] - 100], abs=1)
        if level != "all":
            assert reader.pounds("#typical-range") == pytest.approx(
                [row["low"], row["high"]], rel=0.015
            )
            ends = [row["index_low"] - 100, row["index_high"] - 100]
            assert reader.percents("#change-range") == pytest.approx(ends, abs=2)


def test_a_comparisons_growths_are_those_of_its_chart(read, scene):
    reader = read(link=f"layer=change&since={EARLY}")
    wards = [place.name for place in scene.places if place.kind == "ward"]
    reader.search(wards[0])
    reader.press("#pin")
    reader.search(wards[-1])
    expect(reader["#since-heading"]).to_have_text("Since Aug 2007")
    growths, late = reader.percents("#series"), reader.pounds("#series")
    assert reader.percents(".marker.chosen") + reader.percents(".marker.pinned") == growths[:2]
    heights = reader["#chart .line"].evaluate_all(
        "(lines) => lines.reverse().map(({ points }) => points[9].y - points[29].y)"
    )
    logs = np.log1p(np.array(growths) / 100)
    assert np.array(heights) * logs[-1] / heights[-1] == pytest.approx(logs, abs=0.01)
    reader.press("[value=value]")
    reader["#date"].fill("9")
    assert np.log(np.divide(late, reader.pounds("#series"))) == pytest.approx(logs, abs=0.012)


def test_the_map_of_change_is_in_hindsight(scene, run, price):
    rows = np.arange(0, len(scene.sites.names), 37)
    postcodes, (x, y) = scene.sites.names.take(rows).to_pylist(), scene.sites.points[rows].T
    before, after = (price(postcodes, month, "semi-detached")[:, 0] for month in (FIRST, LAST))
    picture = maps._of_change(scene, "")
    assert "February 2006 to December 2010" in picture.title
    drawn = scene.ground.cells.interpolate(picture.values, x, y)
    assert drawn == pytest.approx(np.log(after / before), abs=0.03)
    with open_cube(run / "surface.nc") as cube:
        between_cubes = cube.cells.interpolate(cube.step(-1).mean - cube.step(0).mean, x, y)
    assert between_cubes != pytest.approx(drawn, abs=0.06)

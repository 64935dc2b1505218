"""The page of a table's run says what `predict` and `index` do."""

import re

import pandas as pd
import pytest
from playwright.sync_api import expect
from simulated_stations import STATION, readings

import gpenkf_nb
from gpenkf_nb.observations.simulate import VALUE


@pytest.fixture(scope="module")
def page_file(stations_run):
    return stations_run / "out/results/detailed/map.html"


def numbers(reader, *ids):
    texts = " ".join(reader[f"#{each}"].inner_text() for each in ids)
    return [float(each) for each in re.findall(r"\d[\d.]*", texts)]


def test_a_station_shows_its_readings_and_the_answer_of_predict(read, stations_run):
    own = readings().query("station == @STATION")
    day = own.iloc[[-4]]
    reader = read("phone", link=f"date={day['date'].iloc[0]:%Y-%m-%d}&layer=above")
    reader.search(STATION)
    said = gpenkf_nb.open_run(stations_run / "out").predict(day).iloc[0]
    found = numbers(reader, "value", "single-range")
    assert found == pytest.approx(said[["mean", "low", "high"]].tolist(), rel=0.015)
    assert numbers(reader, "chance")[0] == pytest.approx(100 * said["above"], abs=1.5)
    assert numbers(reader, "measured") == pytest.approx([said[VALUE]], abs=0.06)
    assert reader["#chart .readings"].get_attribute("d").count("M") == len(own)
    expect(reader["#legend-title"]).to_contain_text("above 20 µg/m³")


def test_an_area_shows_the_mean_of_index_and_nothing_speaks_of_houses(read, stations_run):
    reader = read()
    reader.search("west")
    means = gpenkf_nb.open_run(stations_run / "out").index(areas=stations_run / "areas.json")
    last = pd.Series(means[means["name"].str.startswith("West")].iloc[-1])
    expect(reader["#place"]).to_contain_text("West </script>")
    assert numbers(reader, "value") == pytest.approx([last["mean"]], rel=0.015)
    assert not re.search("£|price|sale|Registry|postcode", reader["main"].text_content())

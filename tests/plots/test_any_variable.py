"""The page and the pictures of a simulated temperature: a linear scale, hours, and no country."""

import re
from datetime import datetime

import numpy as np
import pyarrow as pa
import pytest
from playwright.sync_api import expect

from gpenkf_nb.cubes.grids import Cells
from gpenkf_nb.plots.explorer import write_map
from gpenkf_nb.plots.fields import Field, channels
from gpenkf_nb.plots.ground import Ground
from gpenkf_nb.plots.hindsight import follow_sites
from gpenkf_nb.plots.maps import Snapshot, draw_maps
from gpenkf_nb.plots.scene import Kind, Scene, Sites
from gpenkf_nb.plots.steps import dated_steps
from gpenkf_nb.plots.variable import Variable

CELLS = Cells(np.arange(500.0, 60_000, 1_000), np.arange(500.0, 40_000, 1_000))
STATIONS = {"Alp 1": (10_000, 10_000), "Vale 22": (50_000, 30_000)}
HOURS, VIEW = [0, 1, 2, 3], (30_000, 20_000, 50_000)


def moments(x, hour):
    """The east is warmer, and warms faster."""
    return x / 5_000 - 8 + hour * x / 25_000, 0.25 + 0 * x, 0.75 + 0 * x


@pytest.fixture(scope="module")
def page_file(tmp_path_factory):
    x, points = np.meshgrid(*CELLS)[0], np.array([*STATIONS.values()])
    ground = Ground.around(CELLS, x > 0)
    values = [channels(*map(ground.cut, moments(x, hour))) for hour in HOURS]
    maps = [Field.through(ground.numbers, HOURS, values, np.mean(values, axis=2)[:, 0], CELLS)]
    own = np.array([channels(*moments(points[:, 0], hour)) for hour in HOURS])
    own[:, 0, 0] -= 1.5  # a frost hollow
    scene = Scene(
        Variable("temperature", "Air temperature", unit="°C", observation="reading"),
        ground,
        dated_steps([datetime(2024, 1, 5, hour) for hour in HOURS], "hour"),
        [Kind("the temperature", maps, follow_sites(maps, np.arange(2), points, HOURS, own))],
        n_observations=8,
        simulated=True,
        sites=Sites("station", pa.array([*STATIONS]), points),
    )
    folder = tmp_path_factory.mktemp("temperature")
    first, last = (Snapshot("the temperature", *moments(x, hour)[:2], x > 0) for hour in (0, 3))
    draw_maps(scene, first, last, folder)
    write_map(scene, folder / "map.html")
    return folder / "map.html"


def test_values_and_changes_are_in_the_variables_unit(read):
    reader = read("phone")
    reader.search("alp")
    expect(reader["#reading"]).to_contain_text("Temperature, 5 Jan 2024 03:00")
    expect(reader["#value"]).to_have_text("−6.3 °C")
    expect(reader["#change"]).to_have_text("+1.2 °C since 5 Jan 00:00")
    expect(reader["#single-range"]).to_have_text(re.compile(r"−8\.2\d to −4\.3\d\s°C"))
    reader.press("#pin")
    reader.search("vale22")
    expect(reader["#verdict"]).to_have_text(
        "Vale 22 has the higher temperature. Vale 22 rose more."
    )
    assert read(link=reader.link("Vale"))["#series"].inner_text() == reader["#series"].inner_text()


def test_the_legend_gives_the_value_under_each_colour(read):
    reader = read(link="view=30000,20000,50000")
    for layer, value in [("value", -8 + 4.2 + 2.52), ("change", 2.52)]:
        reader.press(f"[value={layer}]")
        fills, edges = reader.key()
        position = fills.index(reader.colour((21_000, 20_000), VIEW))
        low, high = [-np.inf, *edges, np.inf][position : position + 2]
        assert low <= value <= high, layer
        expect(reader["#legend-title"]).to_contain_text("(°C)")


def test_the_page_holds_no_word_of_houses_or_britain(page_file):
    text = page_file.read_text(encoding="utf-8")
    ours = re.sub(r'<!--.*?</script>|"[\w+/=]{60,}"', "", text, flags=re.DOTALL)
    assert "SIMULATED READINGS" in ours
    assert not re.findall(r"£|price|postcode|\bhomes?\b|\bsales?\b|brit|england", ours, re.I)

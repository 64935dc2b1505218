"""map.html for made-up cubes, whose prices are known by formula."""

import functools
import http.server
import re
import threading

import made_up_cubes as made_up
import made_up_maps as town
import numpy as np
import pyproj
import pytest
import xarray as xr
from fixtures import make_settled as settled
from PIL import Image
from playwright.sync_api import expect

from gpenkf_nb.housing.further import Number
from gpenkf_nb.housing.maps import surroundings
from gpenkf_nb.plots import colours, ground
from gpenkf_nb.plots.explorer import write_map

# The page shows three figures, of values that it keeps to within 0.1% and spreads to within 1%.
SHOWN = 0.012
both_screens = pytest.mark.parametrize("screen", ["desktop", "phone"])


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    area = Number("tfarea", "log", dict.fromkeys("STDFO", 85.0), 0.1, often_unknown=False)
    provenance = {"simulated": True, "attribution": town.MARKUP}
    run = town.write_run(tmp_path_factory.mktemp("results"), further=[area], provenance=provenance)
    return town.scene_of(*run, {"TFArea": {"label": "floor area", "unit": "m²"}})


@pytest.fixture(scope="module")
def page_file(drawn, tmp_path_factory):
    write_map(drawn, path := tmp_path_factory.mktemp("page") / "map.html")
    return path


VIEW = (530_000, 180_000, 50_000)
IN_VIEW = "view=530000,180000,50000"


@both_screens
def test_a_postcode_gives_the_cubes_price_for_each_date_and_type(read, screen):
    reader = read(screen)
    assert reader.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    reader.search(town.postcode_at(*town.HOME).lower().replace(" ", ""))
    expect(reader["#place"]).to_have_text(f"{town.postcode_at(*town.HOME)} St. Anne's")
    expect(reader["#caption"]).to_contain_text("house, with floor area 85 m², January 2023")
    assert reader.pounds() == pytest.approx(town.five_prices(*town.HOME, 37), rel=SHOWN)

    track = reader["#date"].bounding_box()
    reader.press("#date", position={"x": 0.35 * track["width"], "y": track["height"] / 2})
    expect(reader["#date-label"]).to_have_text(re.compile("Jan(uary)? 2021"))
    reader["#type"].select_option("flat")
    assert reader.pounds() == pytest.approx(town.five_prices(*town.HOME, 13, "flat"), rel=SHOWN)
    expect(reader["#legend-title"]).to_have_text("Typical price of a flat, January 2021")


@both_screens
def test_two_places_are_compared_and_the_link_brings_them_back(read, screen):
    reader = read(screen, f"{IN_VIEW}&type=detached")
    reader.press("#map", position=reader.position(town.HOME, VIEW))
    reader.press("#pin")
    reader.press("#map", position=reader.position(town.LATE, VIEW))
    expected = [town.five_prices(*each, 37, "detached")[0] for each in (town.LATE, town.HOME)]
    *two, whole = reader.pounds("#series")
    assert two == pytest.approx(expected, rel=SHOWN)
    x, y = np.meshgrid(np.arange(511_500, 550_000, 2_000), np.arange(161_500, 193_000, 2_000))
    assert whole == pytest.approx(np.exp(town.log_price(x, y, 37, "detached").mean()), rel=SHOWN)
    # The later place's line starts when its first neighbour was sold.
    lines = reader["#chart .line"].evaluate_all("(all) => all.map((each) => each.points.length)")
    assert (lines, reader["#chart .band"].count()) == ([4, 4, 2], 2)

    reader.press("[value=change]")
    expect(reader[".marker.chosen"]).to_have_text("No price then")
    reader["#since"].fill("2")
    rise = np.expm1(town.log_price(*town.LATE, 37) - town.log_price(*town.LATE, 25))
    assert float(reader[".marker.chosen"].inner_text()[:-1]) == pytest.approx(100 * rise, abs=0.8)
    assert reader.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    colleague = read("phone" if screen == "desktop" else "desktop", reader.link("since=2022"))
    for part in ("#series", "#verdict", "#legend-title", ".marker.chosen", ".marker.pinned"):
        assert colleague[part].inner_text() == reader[part].inner_text()


def test_the_legend_gives_the_value_under_each_colour_in_every_layer(read):
    reader = read(link=IN_VIEW)
    place = (526_000, 175_000)
    first, last = (np.exp(town.log_price(*place, each)) for each in (1, 37))
    for layer, value in [
        ("value", last / 1_000),
        ("change", 100 * (last / first - 1)),
        ("uncertainty", 100 * np.sinh(1.96 * 0.05)),
    ]:
        reader.press(f"[value={layer}]")
        fills, edges = reader.key()
        position = fills.index(reader.colour(place, VIEW))
        low, high = [-np.inf, *edges, np.inf][position : position + 2]
        assert 0.99 * low <= value <= 1.01 * high, layer


@pytest.mark.parametrize(
    ("pin", "at", "verdict"),
    [
        ("513000,171000", "531000,171000", "KF has the higher price. .* growth is within"),
        ("527000,171000", "529000,171000", "difference in price is within .* growth is within"),
        ("511000,171000", "543000,171000", "^ZZ2 0QF has the higher price.$"),
    ],
)
def test_a_comparison_says_what_is_within_the_uncertainty(read, pin, at, verdict):
    assert re.search(verdict, read(link=f"layer=change&pin={pin}&at={at}")["#verdict"].inner_text())


def test_a_ward_is_outlined_and_gives_the_mean_of_the_map_within_it(read):
    reader = read()
    reader.search("st annes")
    expect(reader["#place"]).to_have_text("St. Anne's ward, Westshire")
    assert reader.pounds("#value") == pytest.approx(
        town.five_prices(520_000, 170_000, 37)[:1], rel=0.03
    )
    link = reader.link("at-name")
    view = [float(each) for each in re.search("view=(.*)", link)[1].split(",")]
    assert 20_000 < view[2] < 36_000
    chosen = "#a3216b"
    assert chosen in reader.colours((530_000, 170_000), view)
    assert chosen not in reader.colours((526_000, 165_000), view)
    assert read(link=link)["#reading"].inner_text() == reader["#reading"].inner_text()


def test_locked_colours_hold_until_the_reader_lets_go(read):
    reader = read(link="layer=price")
    latest = reader.key()
    reader["#date"].fill("0")
    earliest = reader.key()
    assert earliest[1][-1] < 0.8 * latest[1][-1]
    reader.press("#lock")
    reader["#date"].fill("3")
    reader["#type"].select_option("flat")
    reader.press(".leaflet-control-zoom-in")
    assert reader.key() == earliest

    reader.press("[value=change]")
    rises = reader.key()
    reader["#since"].fill("2")
    assert reader.key() == rises
    reader.press("[value=value]")
    assert (reader.key(), reader["#lock"].is_checked()) == (earliest, True)
    reader.link("layer=price&type=flat")
    assert read(link=reader.link("lock=")).key() == earliest
    expect(reader["#lock-status"]).to_have_text("Locked")
    reader.press("#lock")
    expect(reader["#lock-status"]).to_have_text("Unlocked")
    assert reader.key() != earliest


def test_the_two_dates_cannot_cross(read):
    reader = read(link="layer=change&since=2022&date=2021")

    def dates():
        return [int(reader[each].input_value()) for each in ("#since", "#date")]

    assert dates() == [1, 2]
    for slider, position in [("#since", "3"), ("#date", "0")]:
        reader[slider].fill(position)
        assert dates() == [1, 2]
    reader.press("[value=value]")
    reader["#date"].fill("0")
    reader.press("[value=change]")
    assert dates() == [0, 1]


def test_a_tooltip_follows_the_date_and_the_layer(read):
    reader, place = read(link=IN_VIEW), (526_000, 172_000)
    reader["#map"].hover(position=reader.position(place, VIEW))
    for slider, iteration in [("3", 37), ("1", 13)]:
        reader["#date"].fill(slider)
        assert reader.pounds("#hover") == pytest.approx(
            town.five_prices(*place, iteration)[:1], rel=SHOWN
        )
    reader["[value=value]"].press("ArrowRight")
    rise = np.expm1(town.log_price(*place, 13) - town.log_price(*place, 1))
    assert reader.percents("#hover") == pytest.approx([100 * rise], abs=0.6)


def test_a_point_in_the_sea_has_no_price_although_its_cell_has(read, tmp_path):
    coarse = town.scene_of(*town.write_run(tmp_path, [37], cell=10_000))
    assert coarse.ground.mapped[coarse.ground.cells.locate(*town.SEA)]
    write_map(coarse, tmp_path / "map.html")
    reader = read(link="at=507000,170000", path=tmp_path / "map.html")
    expect(reader["#reading"]).to_contain_text(re.compile("No price.*in the sea", re.DOTALL))


def test_there_is_no_colour_and_no_price_at_sea_or_far_from_the_sales(read):
    reader = read(link=f"{IN_VIEW}&date=2021")
    for place, colour, why in [
        (town.SEA, colours.SEA, "in the sea"),
        (town.LATE, colours.LAND, "near here by then"),
        (town.NEVER, colours.LAND, "No sale in the data"),
    ]:
        assert reader.colour(place, VIEW) == colour
        reader.press("#map", position=reader.position(place, VIEW))
        expect(reader["#remark"]).to_contain_text(why)
        expect(reader["#value"]).to_have_text("No price")


@pytest.mark.parametrize("placed", [True, False])
def test_a_mistyped_postcode_gets_spellings_and_no_price(
    read, page_file, tmp_path, monkeypatch, placed
):
    if not placed:
        monkeypatch.setattr(surroundings, "_MOST_POSTCODES", 100)
        write_map(town.scene_of(*town.write_run(tmp_path)), page_file := tmp_path / "map.html")
    reader = read("phone", "at=525000,171000", page_file)
    reader["#search"].fill("ZZ1 0HO")
    reader["#search"].press("Enter")
    expect(reader["#no-match"]).to_contain_text("“ZZ1 0HO” is known on this map. Did you mean")
    expect(reader["#place"]).to_have_text("Whole map")
    expect(reader["#match-0"]).to_contain_text("ZZ1 0HD")
    reader.press("#match-0")
    expect(reader["#place"]).to_contain_text("ZZ1 0HD" if placed else "ZZ1 0 postcode sector")
    assert ("too large to place ZZ1 0HD" in reader["#remark"].inner_text()) != placed


def test_the_keyboard_alone_searches_moves_picks_and_plays(read):
    reader = read()
    keys = reader.page.keyboard
    keys.press("Tab")
    keys.type("zz2")
    keys.press("ArrowDown")
    keys.press("Enter")
    expect(reader["#place"]).to_contain_text("ZZ2 0 postcode sector")
    before = reader.pounds("#value")
    shown = reader.link("view=")
    for key in ["Tab", "Tab", "Tab", "Shift+ArrowLeft"]:
        keys.press(key)
    reader.page.wait_for_function("(shown) => !location.hash.endsWith(shown)", arg=shown)
    keys.press("Enter")
    assert reader.pounds("#value") < before
    reader["#play"].press("Space")
    expect(reader["#date-label"]).to_have_text(re.compile("202[012]"))
    expect(reader["#date-label"]).to_have_text("January 2023")
    expect(reader["#play"]).to_have_attribute("aria-label", "Play")


def test_places_are_found_however_they_are_typed_and_named_to_suit_the_zoom(read):
    reader = read()
    names = reader[".name"].all_text_contents()
    assert "London" in names
    assert "Leeds" not in names
    assert reader[".name.site"].count() == 0
    expect(reader[".leaflet-control-scale"]).to_contain_text("km")
    for typed, name in [
        ("saint annes", "St. Anne's"),
        ("MON", "Ynys Môn"),
        ("Eastshrie", "Eastshire"),
    ]:
        reader["#search"].fill(typed)
        expect(reader["#matches"]).to_contain_text(name)
    reader.search(town.postcode_at(*town.HOME))
    expect(reader[".leaflet-control-scale"]).to_contain_text("00 m")
    reader["#search"].fill("Atlantis")
    expect(reader["#no-match"]).to_contain_text("No place or postcode")


def test_names_from_files_and_links_stay_text_and_the_page_says_simulated(read):
    reader = read(link="layer=<b>&type=__proto__&date=never&at=1,x&view=0,0,-1&lock=9,1")
    expect(reader["#legend-title"]).to_contain_text("semi-detached house, January 2023")
    expect(reader["header"]).to_contain_text("SIMULATED")
    expect(reader["footer"]).to_contain_text(town.MARKUP)
    reader.search("injected")
    expect(reader["#place"]).to_contain_text(town.MARKUP)
    assert reader["#injected"].count() == 0


def test_from_disk_no_street_is_asked_for_and_a_line_says_how_to_get_them(read):
    reader = read()
    reader.press("#streets")
    expect(reader["#street-help"]).to_contain_text("python -m http.server")
    expect(reader["#street-help"]).to_be_visible()
    assert not reader.requests


def test_a_served_page_asks_openstreetmap_for_streets(read, page_file):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=page_file.parent)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        reader = read(path=f"http://127.0.0.1:{server.server_port}/map.html")
        server.shutdown()
    reader.press("#streets")  # the reader's browser blocks these requests
    expect(reader["#street-credit"]).to_contain_text("could not be loaded")
    expect(reader["#street-help"]).to_be_hidden()
    assert "tile.openstreetmap.org" in reader.requests[-1]
    reader.page.close()
    reader.requests.clear()


def test_streets_are_fetched_only_when_asked_for_and_lie_in_the_right_place(read, drawn, tmp_path):
    mercator = pyproj.Transformer.from_crs(27700, 3857, always_xy=True).transform(*town.HOME)
    share = 0.5 + np.array([1, -1]) * mercator / (2 * np.pi * 6_378_137)

    class Tiles(http.server.BaseHTTPRequestHandler):
        """White, but for a black square round HOME."""

        def do_GET(self):
            zoom, *tile = map(int, self.path.strip("/").split("/"))
            x, y = np.rint(256 * (share * 2**zoom - tile)).astype(int).tolist()
            picture = Image.new("L", (256, 256), 255)
            picture.paste(0, (x - 9, y - 9, x + 9, y + 9))
            self.send_response(200)
            self.end_headers()
            picture.save(self.wfile, "PNG")

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address, view = f"http://127.0.0.1:{server.server_port}", (525_300, 171_200, 3_000)
        write_map(drawn, tmp_path / "map.html", tiles=address + "/{z}/{x}/{y}")
        reader = read(link="view=525300,171200,3000", path=tmp_path / "map.html")
        assert not reader.requests
        reader.press("#streets")
        assert any(reader.colour(town.HOME, view) == "#000000" for _ in range(50))
        assert reader.colour((525_100, 171_000), view) != "#000000"
        expect(reader["#street-credit"]).to_contain_text("OpenStreetMap")
        server.shutdown()
    assert all(url.startswith(address) for url in reader.requests)
    reader.requests.clear()


def test_a_page_over_its_limit_keeps_every_date_and_says_what_it_left_out(read, tmp_path):
    rough = town.scene_of(*town.write_run(tmp_path, range(26, 38), cell=400, roughness=0.002))
    whole, thinned = tmp_path / "whole.html", tmp_path / "thinned.html"
    write_map(rough, whole)
    limit = whole.stat().st_size - 30_000
    write_map(rough, thinned, max_bytes=limit)
    assert thinned.stat().st_size <= limit
    assert "interpolates the rest" not in whole.read_text(encoding="utf-8")
    reader = read(link="at=525000,171000", path=thinned)
    expect(reader["footer"]).to_contain_text("of its 12 dates, and interpolates")
    for position in range(12):
        reader["#date"].fill(str(position))
        truth = town.five_prices(*town.HOME, 26 + position)[0]
        assert reader.pounds("#value") == pytest.approx([truth], rel=SHOWN)


def test_a_grid_too_fine_to_draw_is_thinned_and_says_so(read, tmp_path, monkeypatch):
    monkeypatch.setattr(ground, "_MOST_CELLS", 1_000)
    write_map(town.scene_of(*town.write_run(tmp_path, [37], effects=None)), tmp_path / "map.html")
    reader = read(link="at=525000,171000", path=tmp_path / "map.html")
    expect(reader["footer"]).to_contain_text("one cell in 2 each way")
    assert reader.pounds() == pytest.approx(
        town.five_prices(*town.HOME, 37, scatter=made_up.NOISE), rel=SHOWN
    )
    expect(reader["#timeline"]).to_be_hidden()


@pytest.mark.parametrize(("run", "label"), [("town", "April 2017"), ("paper", "sales")])
def test_a_cube_of_the_first_release_shows_its_prices(read, tmp_path, run, label):
    folder = settled.unpack(tmp_path) / "results" / run
    write_map(old := town.scene_of(*town.inputs_of(folder)), tmp_path / "map.html")
    inside = old.ground.mapped[old.ground.cells.locate(*old.sites.points.T)]
    x, y = np.rint(old.sites.points[inside][inside.sum() // 2]).astype(int)
    reader = read(link=f"at={x},{y}", path=tmp_path / "map.html")
    with xr.open_dataset(folder / "surface.nc") as cube:
        price = np.exp(
            old.ground.cells.interpolate(cube["log_price_mean"].values[-1][old.ground.window], x, y)
        )
    assert reader.pounds("#value") == pytest.approx([price], rel=SHOWN)
    expect(reader["#date-label"]).to_contain_text(label)

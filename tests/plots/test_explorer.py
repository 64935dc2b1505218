"""map.html in a real browser, on a desktop with a mouse and on a phone with a finger."""

import http.server
import io
import re
import shutil
import threading

import made_up_cubes as made_up
import made_up_maps as town
import numpy as np
import pyproj
import pytest
import xarray as xr
from fixtures import make_settled as settled
from learned_town import learn_town
from matplotlib.colors import to_hex
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from gpenkf_nb.cubes.reading import open_cube
from gpenkf_nb.filters.loading import load_posterior
from gpenkf_nb.housing.finished import POSTCODE_TABLE, FinishedRun
from gpenkf_nb.housing.predictions import ask_local
from gpenkf_nb.plots import colours, explorer, maps, scene
from gpenkf_nb.plots.explorer import write_map
from gpenkf_nb.postcodes.table import read_columns

QUIET = ["background-networking", "component-update", "sync", "quic"]
SCREENS = {
    "desktop": {"viewport": {"width": 1280, "height": 800}},
    "phone": {"viewport": {"width": 375, "height": 667}, "has_touch": True, "is_mobile": True},
}
# The page shows three figures, of values that it keeps to within 0.2% and spreads to within 1%.
SHOWN = 0.012
PATIENCE = 60_000
both_screens = pytest.mark.parametrize("screen", SCREENS)


class Reader:
    """Someone with the page open. It must raise no error, and `requests` is all it asks for."""

    def __init__(self, browser, path, screen, link, online):
        self.page = browser.new_page(offline=not online, reduced_motion="reduce", **SCREENS[screen])
        self.page.set_default_timeout(PATIENCE)
        self.errors, self.requests, self._by_touch = [], [], screen == "phone"
        self.page.on("pageerror", lambda error: self.errors.append(error))
        self.page.on("request", lambda to: to.url[:4] == "http" and self.requests.append(to.url))
        self.page.goto(f"{path.as_uri()}#{link}")
        self.page.wait_for_selector("body[data-ready]")

    def __getitem__(self, selector):
        """An element, once the page has drawn all that was asked of it."""
        self.page.evaluate(
            "new Promise((f) => requestAnimationFrame(() => requestAnimationFrame(f)))"
        )
        return self.page.locator(selector)

    def press(self, selector, **options):
        (self[selector].tap if self._by_touch else self[selector].click)(**options)

    def search(self, text):
        self["#search"].fill(text)
        self.press("#match-0")

    def pounds(self, selector="#reading"):
        amounts = re.findall(r"£([\d,]+)", self[selector].inner_text())
        return [int(amount.replace(",", "")) for amount in amounts]

    def position(self, place, view):
        """Pixels from the map's corner, in a `view` of easting, northing and metres across."""
        box = self["#map"].bounding_box()
        scale = min(box["width"], box["height"]) / view[2]
        x, y = scale * (np.array(place) - view[:2])
        return {"x": box["width"] / 2 + x, "y": box["height"] / 2 - y}

    def colour(self, place, view):
        """The commonest round the place, where a name or a border may pass."""
        x, y = map(round, self.position(place, view).values())
        patch = Image.open(io.BytesIO(self["#map"].screenshot())).crop((x - 5, y - 5, x + 5, y + 5))
        return to_hex(np.array(max(patch.convert("RGB").getcolors())[1]) / 255)

    def key(self):
        """The legend's colours, and the numbers between them."""
        fills = self["#ramp div"].evaluate_all("(all) => all.map((each) => each.style.background)")
        edges = self["#ramp span"].all_inner_texts()
        return (
            [to_hex(np.array(re.findall(r"\d+", fill), int) / 255) for fill in fills],
            [float(edge.strip("£k%±").replace("−", "-")) for edge in edges],
        )


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if not executable:
        pytest.skip("neither chromium nor google-chrome is on PATH")
    flags = [*(f"--disable-{feature}" for feature in QUIET), "--no-first-run", "--disable-gpu"]
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=flags)


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    made = town.write_scene(folder, provenance={"simulated": True, "attribution": town.MARKUP})
    write_map(made, made.surface.with_name("map.html"))
    return made


@pytest.fixture
def read(browser, drawn):
    readers = []

    def open_page(screen="desktop", link="", path=None, online=False):
        path = path or drawn.surface.with_name("map.html")
        readers.append(Reader(browser, path, screen, link, online))
        return readers[-1]

    yield open_page
    for reader in readers:
        reader.page.close()
        assert not reader.errors
        assert not reader.requests


VIEW = (530_000, 180_000, 50_000)
IN_VIEW = "view=530000,180000,50000"


@both_screens
def test_a_postcode_gives_the_cubes_price_for_each_date_and_type(read, drawn, screen):
    reader = read(screen)
    assert reader.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert reader.page.evaluate("innerWidth") == SCREENS[screen]["viewport"]["width"]
    reader.search(town.postcode_at(*town.HOME).lower().replace(" ", ""))
    expect(reader["#place"]).to_have_text(f"{town.postcode_at(*town.HOME)} St. Anne's")
    with xr.open_dataset(drawn.surface) as cube:
        in_cube = cube["price"].interp(x=town.HOME[0], y=town.HOME[1]).values
    assert reader.pounds("#price") == pytest.approx([in_cube[-1]], rel=0.004)
    assert reader.pounds() == pytest.approx(town.five_prices(*town.HOME, 37), rel=SHOWN)

    track = reader["#date"].bounding_box()
    reader.press("#date", position={"x": 0.35 * track["width"], "y": track["height"] / 2})
    expect(reader["#date-label"]).to_have_text(re.compile("Jan(uary)? 2021"))
    assert reader.pounds("#price") == pytest.approx([in_cube[1]], rel=0.004)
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
    reader.page.wait_for_url(re.compile("since=2022"))
    colleague = read("phone" if screen == "desktop" else "desktop", reader.page.url.split("#")[1])
    for part in ("#series", "#legend-title", ".marker.chosen", ".marker.pinned"):
        assert colleague[part].inner_text() == reader[part].inner_text()


def test_the_legend_gives_the_value_under_each_colour_in_every_layer(read):
    reader = read(link=IN_VIEW)
    place = (526_000, 175_000)
    first, last = (np.exp(town.log_price(*place, each)) for each in (1, 37))
    for layer, value in [
        ("price", last / 1_000),
        ("change", 100 * (last / first - 1)),
        ("uncertainty", 100 * np.sinh(1.96 * 0.05)),
    ]:
        reader.press(f"[value={layer}]")
        fills, edges = reader.key()
        position = fills.index(reader.colour(place, VIEW))
        low, high = [-np.inf, *edges, np.inf][position : position + 2]
        assert 0.99 * low <= value <= 1.01 * high, layer


def test_change_is_that_between_the_models_prices_in_hindsight(read, tmp_path):
    results = learn_town(tmp_path, cube_every=2) / "results"
    run, table = FinishedRun(results / "detailed"), results / POSTCODE_TABLE
    learned = scene.Scene.read(run.surface, table.with_name("land.nc"), table)
    # Beside postcodes, whose own offsets are no part of a map.
    x, y = (column[::37] + 10 for column in read_columns(table, ["x", "y"]))
    model, coding = load_posterior(run.checkpoint), run.coding

    def growth(letter, *months):
        homes = coding.rows(coding.blank_homes(len(x)).assign(x=x, y=y, property_type=letter))
        times = run.time_of(np.array(months, "datetime64[D]").astype(int))
        before, after = (ask_local(model, coding, homes, time).mean for time in times)
        return after - before

    with open_cube(run.surface) as cube:
        *_, picture = maps._pictures(cube, learned)
        between_cubes = cube.cells.interpolate(cube.step(-1).mean - cube.step(0).mean, x, y)
    assert "February 2006 to December 2010" in picture.title
    whole = growth("S", "2006-02", "2010-12")
    assert cube.cells.interpolate(picture.values, x, y) == pytest.approx(whole, abs=0.005)
    assert between_cubes != pytest.approx(whole, abs=0.05)

    write_map(learned, tmp_path / "map.html")
    link = "layer=change&type=flat&since=2006-04&date=2007-12"
    reader = read(link=f"{link}&at={x[0]:.0f},{y[0]:.0f}", path=tmp_path / "map.html")
    expect(reader["#legend-title"]).to_contain_text("April 2006 to December 2007, in hindsight")
    rise = 100 * np.expm1(growth("F", "2006-04", "2007-12"))
    for part in (".marker.chosen", "#change"):
        assert float(reader[part].inner_text().split("%")[0]) == pytest.approx(rise[0], abs=1)
    assert rise.min() - 1 <= np.median(reader.key()[1]) <= rise.max() + 1


def test_colours_fit_the_date_until_they_are_locked(read):
    reader = read()
    latest = reader.key()
    reader["#date"].fill("0")
    earliest = reader.key()
    assert earliest[1][-1] < 0.8 * latest[1][-1]
    reader.press("#lock")
    reader["#date"].fill("3")
    assert reader.key() == earliest


def test_there_is_no_colour_and_no_price_at_sea_or_far_from_the_sales(read):
    reader = read(link=f"{IN_VIEW}&date=2021")
    assert reader.colour(town.SEA, VIEW) == colours.SEA
    for place, why in [(town.LATE, "sold by then"), (town.NEVER, "No sale in the data")]:
        assert reader.colour(place, VIEW) == colours.LAND
        reader.press("#map", position=reader.position(place, VIEW))
        expect(reader["#remark"]).to_contain_text(why)
        expect(reader["#price"]).to_have_text("No price")


def test_the_keyboard_alone_searches_moves_picks_and_plays(read):
    reader = read()
    keys = reader.page.keyboard
    keys.press("Tab")
    keys.type("zz2")
    keys.press("ArrowDown")
    keys.press("Enter")
    expect(reader["#place"]).to_have_text("ZZ2 0")
    before = reader.pounds("#price")
    for key in ["Tab", "Tab", "Tab", "ArrowLeft"]:
        keys.press(key)
    reader.page.wait_for_url(re.compile("view=53[0-8]"))
    keys.press("Enter")
    assert reader.pounds("#price") < before
    reader["#play"].press("Space")
    expect(reader["#date-label"]).to_have_text(re.compile("202[012]"))
    expect(reader["#date-label"]).to_have_text("January 2023")
    expect(reader["#play"]).to_have_attribute("aria-label", "Play")


def test_places_are_found_however_they_are_typed_and_named_to_suit_the_zoom(read):
    reader = read()
    names = reader[".name"].all_text_contents()
    assert "London" in names
    assert "Leeds" not in names
    assert reader[".name.postcode"].count() == 0
    expect(reader[".leaflet-control-scale"]).to_contain_text("km")
    for typed, name in [("saint annes", "St. Anne's"), ("MON", "Ynys Môn"), ("ZZ1 0ZZ", "ZZ1 0")]:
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
        reader = read(link="view=525300,171200,3000", path=tmp_path / "map.html", online=True)
        assert not reader.requests
        reader.press("#streets")
        assert any(reader.colour(town.HOME, view) == "#000000" for _ in range(50))
        assert reader.colour((525_100, 171_000), view) != "#000000"
        expect(reader["#street-credit"]).to_contain_text("OpenStreetMap")
        server.shutdown()
    assert all(url.startswith(address) for url in reader.requests)
    reader.requests.clear()


def test_a_page_over_its_limit_keeps_every_date_and_says_what_it_left_out(
    read, tmp_path, monkeypatch
):
    monkeypatch.setattr(explorer, "_MOST_POSTCODES", 100)
    rough = town.write_scene(tmp_path, range(26, 38), cell=400, roughness=0.002)
    whole, thinned = tmp_path / "whole.html", tmp_path / "thinned.html"
    write_map(rough, whole)
    limit = whole.stat().st_size - 30_000
    write_map(rough, thinned, max_bytes=limit)
    assert thinned.stat().st_size <= limit
    assert "To keep this page small" not in whole.read_text(encoding="utf-8")
    reader = read(link="at=525000,171000", path=thinned)
    expect(reader["footer"]).to_contain_text("of its 12 maps and interpolates")
    for position in range(12):
        reader["#date"].fill(str(position))
        truth = town.five_prices(*town.HOME, 26 + position)[0]
        assert reader.pounds("#price") == pytest.approx([truth], rel=SHOWN)
    reader.search(town.postcode_at(*town.HOME))
    expect(reader["#place"]).to_have_text("ZZ1 0")


def test_a_grid_too_fine_to_draw_is_thinned_and_says_so(read, tmp_path, monkeypatch):
    monkeypatch.setattr(scene, "_MOST_CELLS", 1_000)
    write_map(town.write_scene(tmp_path, [37], effects=None), tmp_path / "map.html")
    reader = read(link="at=525000,171000", path=tmp_path / "map.html")
    expect(reader["footer"]).to_contain_text("one cell in 2 each way")
    assert reader.pounds() == pytest.approx(
        town.five_prices(*town.HOME, 37, scatter=made_up.NOISE), rel=SHOWN
    )
    expect(reader["#timeline"]).to_be_hidden()


@pytest.mark.parametrize(("run", "label"), [("town", "April 2017"), ("paper", "sales")])
def test_a_cube_of_the_first_release_shows_its_prices(read, tmp_path, run, label):
    results = settled.unpack(tmp_path) / "results"
    surface, places = results / run / "surface.nc", results / "postcodes"
    old = scene.Scene.read(surface, places / "land.nc", places / "postcodes.parquet")
    write_map(old, tmp_path / "map.html")
    row, column = np.argwhere(old.priced)[0]
    x, y = round(old.cells.x[column]), round(old.cells.y[row])
    reader = read(link=f"at={x},{y}", path=tmp_path / "map.html")
    with xr.open_dataset(surface) as cube:
        price = cube["price"].sel(x=x, y=y, method="nearest").values[-1]
    assert reader.pounds("#price") == pytest.approx([price], rel=SHOWN)
    expect(reader["#date-label"]).to_contain_text(label)

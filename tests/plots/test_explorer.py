import re
import shutil

import made_up_cubes as made_up
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from gpenkf_nb.plots import scene
from gpenkf_nb.plots.explorer import write_map

HOSTILE = '</script><b id="injected">{{ 7 * 7 }}'
PLACE = (535_500, 175_500)
QUIET = ["background-networking", "component-update", "sync", "quic"]


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if not executable:
        pytest.skip("neither chromium nor google-chrome is on PATH")
    flags = [*(f"--disable-{feature}" for feature in QUIET), "--no-first-run"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=flags)


@pytest.fixture(scope="module")
def map_html(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    provenance = {"simulated": True, "attribution": HOSTILE}
    cube = made_up.write_run(folder, (1, 4, 7), provenance=provenance)
    write_map(cube, made_up.land(), folder / "map.html")
    return folder / "map.html"


@pytest.fixture
def page(browser, map_html):
    """The map, opened offline. It must neither raise an error nor ask for anything."""
    page = browser.new_page(offline=True)
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda sent: sent.url.startswith("http") and faults.append(sent.url))
    page.goto(map_html.as_uri())
    expect(page.locator("#batch")).to_contain_text("After batch 7", timeout=60_000)
    yield page
    page.close()
    assert not faults


def point_at(page, x, y):
    left, top = page.evaluate(
        """([x, y]) => {
            const map = document.getElementById("map"), box = map.getBoundingClientRect();
            const { xaxis, yaxis } = map._fullLayout;
            return [box.left + xaxis.d2p(x), box.top + yaxis.d2p(y)];
        }""",
        [x, y],
    )
    page.mouse.move(left, top)


def pounds_at(page, x, y):
    point_at(page, x, y)
    label = page.locator(".hovertext").text_content()
    return [int(amount.replace(",", "")) for amount in re.findall(r"£([\d,]+)", label)]


def expected_pounds(iteration):
    sale_sd = np.sqrt(0.05**2 + made_up.NOISE + made_up.SITE)
    offsets = 1.96 * np.array([0, -0.05, 0.05, -sale_sd, sale_sd])
    return pytest.approx(np.exp(made_up.log_price(*PLACE, iteration) + offsets), rel=0.01)


def test_the_pointer_shows_pounds_with_ranges_on_land_and_nothing_at_sea(page):
    assert pounds_at(page, *PLACE) == expected_pounds(7)
    point_at(page, 505_000, 180_000)
    expect(page.locator(".hovertext")).to_have_count(0)


def test_the_slider_changes_the_iteration_and_keeps_the_zoom(page):
    width = "() => (([a, b]) => b - a)(document.getElementById('map').layout.xaxis.range)"
    whole = page.evaluate(width)
    page.locator("[data-title='Zoom in']").click()
    page.locator("#iteration").fill("0")
    expect(page.locator("#batch")).to_contain_text("batch 1, which added 100 sales from January")
    assert page.evaluate(width) == pytest.approx(whole / 2)
    assert pounds_at(page, *PLACE) == expected_pounds(1)


def test_the_switch_shows_the_uncertainty(page):
    expect(page.locator(".colorbar")).to_contain_text("£")
    page.get_by_label("Uncertainty").check()
    expect(page.locator(".colorbar")).to_contain_text("%")
    largest = page.evaluate("Math.max(...document.getElementById('map').data[0].z.flat())")
    assert largest == pytest.approx(0.3, abs=0.003)


def test_the_page_says_simulated_and_shows_its_attribution_as_text(page):
    expect(page.locator("h1")).to_contain_text("SIMULATED")
    expect(page.locator("footer")).to_contain_text(HOSTILE)
    expect(page.locator("#injected")).to_have_count(0)


def test_a_page_over_its_size_limit_keeps_the_ends_and_says_what_it_left_out(tmp_path):
    cube = made_up.write_run(tmp_path, range(1, 13), cell=125, roughness=0.2)
    whole, thinned = tmp_path / "whole.html", tmp_path / "thinned.html"
    write_map(cube, made_up.land(), whole)
    limit = whole.stat().st_size - 500_000
    write_map(cube, made_up.land(), thinned, max_bytes=limit)
    assert thinned.stat().st_size <= limit
    text = thinned.read_text(encoding="utf-8")
    shown = [int(number) for number in re.findall(r"After batch (\d+)", text)]
    assert (shown[0], shown[-1]) == (1, 12)
    assert len(shown) > 6
    assert f"shows {len(shown)} of 12 iterations" in text
    assert "To keep this page small" not in whole.read_text(encoding="utf-8")


def test_a_grid_too_fine_to_draw_is_thinned_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(scene, "_MOST_PIXELS", 1_000)
    write_map(made_up.write_run(tmp_path), made_up.land(), tmp_path / "map.html")
    assert "one cell in 2 each way" in (tmp_path / "map.html").read_text(encoding="utf-8")

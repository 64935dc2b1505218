"""A real browser for the page, on a desktop with a mouse or on a phone with a finger.

It is Chromium, or Firefox if GPENKF_TEST_BROWSER says so. Playwright 1.63 can drive a stock
Firefox, but 1.66 sends a command that Firefox 157 lacks.
"""

import io
import os
import re
import shutil

import numpy as np
import pytest
from matplotlib.colors import to_hex
from PIL import Image
from playwright.sync_api import expect, sync_playwright

SCREENS = {
    "desktop": {"viewport": {"width": 1280, "height": 800}},
    "phone": {"viewport": {"width": 375, "height": 667}, "has_touch": True, "is_mobile": True},
}
LOOPBACK = "http://127.0.0.1:"
PATIENCE = 60_000
# The shell starts and opens a page with far less work than the whole browser.
PROGRAMS = {
    "chromium": ["chromium-headless-shell", "chromium", "google-chrome"],
    "firefox": ["firefox", "firefox-esr"],
}
QUIET = ["background-networking", "component-update", "sync", "quic", "gpu"]
OPTIONS = {
    "chromium": {"args": [*(f"--disable-{feature}" for feature in QUIET), "--no-first-run"]},
    "firefox": {"channel": "moz-firefox", "firefox_user_prefs": {"ui.prefersReducedMotion": 1}},
}


class Reader:
    """Someone with the page open. It must raise no error, and `requests` is all it asks for.

    None of those leaves this machine.
    """

    def __init__(self, browser, address, screen):
        self.page = browser.new_page(reduced_motion="reduce", **SCREENS[screen])
        self.page.set_default_timeout(PATIENCE)
        self.errors, self.requests = [], []
        self._by_touch = screen == "phone" and browser.browser_type.name == "chromium"
        self.page.on("pageerror", lambda error: self.errors.append(error))
        self.page.route(re.compile("^http"), self._fetch)
        self.page.goto(address)
        self.page.wait_for_selector("body[data-ready]")

    def _fetch(self, route):
        self.requests.append(route.request.url)
        (route.continue_ if route.request.url.startswith(LOOPBACK) else route.abort)()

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

    def percents(self, selector):
        found = re.findall(r"([+−]?[\d.,]+)%", self[selector].inner_text())
        return [float(each.replace("−", "-").replace(",", "")) for each in found]

    def link(self, part):
        """The address's fragment, once it has this part."""
        self.page.wait_for_function("(part) => location.hash.includes(part)", arg=part)
        return self.page.evaluate("location.hash.slice(1)")

    def position(self, place, view):
        """Pixels from the map's corner, in a `view` of easting, northing and metres across."""
        box = self["#map"].bounding_box()
        scale = min(box["width"], box["height"]) / view[2]
        x, y = scale * (np.array(place) - view[:2])
        return {"x": box["width"] / 2 + x, "y": box["height"] / 2 - y}

    def colours(self, place, view):
        """Those round the place, the commonest first."""
        x, y = map(round, self.position(place, view).values())
        patch = Image.open(io.BytesIO(self["#map"].screenshot())).crop((x - 5, y - 5, x + 5, y + 5))
        counted = sorted(patch.convert("RGB").getcolors(), reverse=True)
        return [to_hex(np.array(colour) / 255) for _, colour in counted]

    def colour(self, place, view):
        """A name or a border may pass over it."""
        return self.colours(place, view)[0]

    def key(self):
        """The legend's colours, and the numbers between them."""
        fills = self["#ramp div"].evaluate_all("(all) => all.map((each) => each.style.background)")
        edges = self["#ramp span"].all_inner_texts()
        return (
            [to_hex(np.array(re.findall(r"\d+", fill), int) / 255) for fill in fills],
            [float(re.sub("[£k%±]", "", edge).replace("−", "-")) for edge in edges],
        )


@pytest.fixture(scope="module")
def browser():
    name = os.environ.get("GPENKF_TEST_BROWSER", "chromium")
    if not (executable := next(filter(None, map(shutil.which, PROGRAMS[name])), None)):
        pytest.skip(f"neither {' nor '.join(PROGRAMS[name])} is on PATH")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright[name].launch(executable_path=executable, **OPTIONS[name])


@pytest.fixture
def read(browser, page_file):
    """Opens the module's `page_file`, another file, or an address."""
    readers = []

    def open_page(screen="desktop", link="", path=page_file):
        address = path if isinstance(path, str) else path.as_uri()
        readers.append(Reader(browser, f"{address}#{link}", screen))
        return readers[-1]

    yield open_page
    for reader in readers:
        reader.page.close()
        assert not reader.errors
        assert not reader.requests

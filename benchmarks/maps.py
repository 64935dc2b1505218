"""The size of map.html, and how long a browser takes to show it, for real sales."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

from benchmarks.common import DOCS, THREADS, Unavailable, duration, table
from benchmarks.histories import data_file

PICTURED = "a town, monthly since 1995 (RG31)"
PICTURED_VIEW = "at=466800,174670&pin=466310,172010"
# name: (file, the first date of its sales)
CASES = {
    PICTURED: ("towns/reading-rg31.csv", None),
    "England and Wales, monthly since 2024": ("pp-monthly-update-2025-04.csv", "2024-01-01"),
}
QUIET = ["background-networking", "component-update", "sync", "quic", "gpu"]
REPEATS = 3


def make_page(sales: str, start: str | None, work: Path) -> Path:
    config = work / "maps.json"
    runs = {"detailed": {"method": "local", "batches": {"period": "month"}}}
    config.write_text(json.dumps({"sales": {"start": start}, "runs": runs}))
    command = [Path(sys.executable).with_name("gpenkf"), "run", "--out", work / "out"]
    command += ["--sales", data_file(sales), "--postcodes", data_file("codepo_gb.zip")]
    subprocess.run(
        [*command, "--configfile", config, "--cores", str(THREADS)], check=True, stdout=sys.stderr
    )
    return work / "out" / "results" / "detailed" / "map.html"


def seconds_to_open(browser: Browser, path: Path) -> float:
    """From asking for the file to the frame after its first map."""
    with browser.new_page(offline=True, viewport={"width": 1280, "height": 800}) as page:
        page.goto(path.as_uri(), wait_until="commit")
        shown = page.wait_for_function("document.body?.dataset.ready && performance.now()")
        return shown.json_value() / 1000


def take_picture(browser: Browser, path: Path) -> None:
    """For the manual. It shows estimates for areas, and no sale."""
    with browser.new_page(offline=True, viewport={"width": 1400, "height": 900}) as page:
        page.goto(f"{path.as_uri()}#{PICTURED_VIEW}")
        page.wait_for_selector("body[data-ready]")
        page.screenshot(path=DOCS / "images" / "map.png")


def report() -> str:
    if not (executable := shutil.which("chromium") or shutil.which("google-chrome")):
        raise Unavailable("put chromium or google-chrome on PATH.")
    flags = [*(f"--disable-{feature}" for feature in QUIET), "--no-first-run"]
    rows = []
    for name, case in CASES.items():
        with tempfile.TemporaryDirectory() as work, sync_playwright() as playwright:
            path = make_page(*case, Path(work))
            with playwright.chromium.launch(executable_path=executable, args=flags) as browser:
                seconds = min(seconds_to_open(browser, path) for _ in range(REPEATS))
                if name == PICTURED:
                    take_picture(browser, path)
            rows.append([name, f"{path.stat().st_size / 1e6:.1f} MB", duration(seconds)])
    return table(["map of", "size", "opens in"], rows)

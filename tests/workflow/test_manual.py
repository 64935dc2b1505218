"""The manual's examples run, its walk-throughs reach their conclusions, and its links hold."""

import json
import os
import re
import runpy
import shlex
from contextlib import chdir, redirect_stdout
from pathlib import Path
from textwrap import dedent

import pandas as pd
import pytest
import yaml
from in_process import run_jobs
from snakemake.cli import get_argument_parser

import gpenkf_nb
from gpenkf_nb import cli
from gpenkf_nb.pipeline import engine, steps
from gpenkf_nb.pipeline.config_files import read_config
from gpenkf_nb.pipeline.settings import resolve

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "config" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SHELLS = ("", "sh", "bash", "shell", "console")
WALKTHROUGHS = {name: ROOT / "docs" / f"walkthrough-{name}.md" for name in ("stations", "town")}


def fenced(page):
    return re.findall(r"^ *```(\w*)\n(.*?)^ *```", page.read_text(encoding="utf-8"), re.M | re.S)


def blocks(page, languages):
    return [dedent(text) for language, text in fenced(page) if language in languages]


def commands(page):
    """The words of each `gpenkf` or `snakemake` command, whether fenced or indented."""
    indented = re.findall(r"^    (\S.*(?:\\\n.*)*)", page.read_text(encoding="utf-8"), re.M)
    lines = "\n".join(blocks(page, SHELLS) + indented).replace("\\\n", " ")
    found = re.findall(r"(?:^|&& |\$ )(?:\./run )?((?:gpenkf|snakemake) [^|>&\n]*)", lines, re.M)
    return [shlex.split(line, comments=True) for line in dict.fromkeys(found)]


def pages_with(examples):
    pages = [page for page in PAGES if examples(page)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture
def beside_the_demo(demo, tmp_path, monkeypatch):
    (tmp_path / "demo").symlink_to(demo / "demo")
    monkeypatch.chdir(tmp_path)


def type_in(line):
    match shlex.split(line):
        case ["./run", "scripts/write-examples", folder]:
            runpy.run_path(ROOT / "scripts" / "write-examples")["write_examples"](Path(folder))
        case ["source", ".venv/bin/activate"]:
            pass
        case ["cd", folder]:
            os.chdir(folder)
        case ["gpenkf", *words, ">", name]:
            with Path(name).open("w") as file, redirect_stdout(file):
                assert cli.main(words) == 0
        case ["gpenkf", *words]:
            assert cli.main(words + ["--cores", "1"] * (words[0] == "run")) == 0
        case _:
            pytest.fail(f"The test cannot follow: {line}")


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The folder in which both walk-throughs were followed, and the variables that they left."""
    folder, variables = tmp_path_factory.mktemp("manual"), {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "run_snakemake", run_jobs)
        for source in "table", "price_paid":  # slow, and the tests of the maps have their own
            patch.setattr(f"gpenkf_nb.pipeline.{source}.draw_maps", lambda _: None)
        for page in WALKTHROUGHS.values():
            with chdir(folder):
                for language, text in fenced(page):
                    if language == "python":
                        exec(compile(text, page.name, "exec"), variables)
                    else:
                        for line in text.splitlines():
                            type_in(line)
    return folder / "examples", variables


def metrics_of(run):
    return json.loads((run / "results" / "detailed" / "metrics.json").read_text())


def test_the_station_walkthrough_reaches_its_conclusions(followed):
    folder, found = followed
    assert set(found["flags"].query("reason == 'stuck'")["site"]) == {"SIMULATED 01"}
    scores = metrics_of(folder / "air")
    assert scores["rmse"] < scores["baselines"]["inverse_distance"]["rmse"]
    assert found["expected_days"] == pytest.approx(4, abs=1)
    assert set(found["likeliest"]["date"].astype(str)) == {"2024-02-13", "2024-02-14"}
    assert found["likeliest"]["above"].min() > 0.8


def test_the_town_walkthrough_reaches_its_conclusions(followed):
    folder, found = followed
    scores, trough = metrics_of(folder / "town")["next_month"], found["trough"]
    assert scores["median_absolute_error"] == pytest.approx(0.12, abs=0.01)
    assert scores["coverage95"] == pytest.approx(0.95, abs=0.025)
    assert trough["index"] == pytest.approx(83, abs=1.5)
    assert trough["index_low"] < 100 - 18 < trough["index_high"]
    wards = pd.read_csv(folder / "wards.csv").groupby("date")
    assert (wards["index_low"].max() <= wards["index_high"].min()).all()
    house = {"address": ["6 Simulated Street, ZZ1 1AW"] * 2, "date": ["2009-12", "2007-10"]}
    prices = gpenkf_nb.open_run(folder / "town").price(house)["typical_price"]
    assert prices.tolist() == pytest.approx([230_000, 270_000], rel=0.04)


def test_the_reference_is_what_the_code_says(followed):
    script = runpy.run_path(ROOT / "scripts" / "write-reference")
    cure = "Run `./run scripts/write-reference`; see its --help if a cube's variables changed."
    assert script["PAGE"].read_text(encoding="utf-8") == script["rewritten"](followed[0]), cure


def test_the_reference_lists_every_output():
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8").partition("## Outputs")[2]
    listed = [name.removeprefix("RUN/").rstrip("/") for name in re.findall(r"`(\S+)`", page)]
    made = {pattern.split("/")[0] for patterns in steps.RULES.values() for pattern in patterns}
    assert {name for name in made if not any(map(Path(name).match, filter(None, listed)))} == set()


@pages_with(lambda page: page not in WALKTHROUGHS.values() and blocks(page, ["python"]))
def test_python_examples_run(page, beside_the_demo):
    namespace = {"__name__": "__main__"}
    for number, block in enumerate(blocks(page, ["python"]), 1):
        exec(compile(block, f"{page.name}, example {number}", "exec"), namespace)


@pages_with(commands)
def test_commands_parse_and_those_that_read_the_demo_run(page, beside_the_demo):
    for program, *words in commands(page):
        if "--help" in words:
            continue
        if program == "gpenkf":
            cut = words.index("--") if "--" in words else len(words)
            ours, words = words[:cut], words[cut + 1 :]
            cli._parser().parse_args(ours)
            needs_a_file = any(word.endswith(".csv") and not Path(word).exists() for word in ours)
            if any(word.split("/")[0] == "demo" for word in ours) and not needs_a_file:
                assert cli.main(ours) == 0
        get_argument_parser().parse_args(words)


@pages_with(lambda page: blocks(page, ["yaml"]))
def test_config_examples_are_valid(page):
    defaults = read_config(ROOT / "config" / "config.yaml")
    schema = read_config(ROOT / "workflow" / "schemas" / "config.schema.yaml")
    for example in map(yaml.safe_load, blocks(page, ["yaml"])):
        if "default-resources" not in example:  # a Snakemake profile
            assert resolve(defaults, example, schema)["runs"]


@pages_with(lambda page: True)
def test_links_lead_to_files_and_headings(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_architecture_names_files_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    named = re.findall(r"`([a-z][\w/]*/[\w.]+\.(?:py|js|yaml))`", page)
    roots = [ROOT, ROOT / "src" / "gpenkf_nb"]
    assert named
    assert [name for name in named if not any((root / name).exists() for root in roots)] == []

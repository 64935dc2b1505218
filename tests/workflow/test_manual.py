"""The manual's examples run, in a folder where the demo has run."""

import re
import shlex
from pathlib import Path
from textwrap import dedent

import pytest
import yaml
from snakemake.cli import get_argument_parser

from gpenkf_nb import cli
from gpenkf_nb.pipeline.config_files import read_config
from gpenkf_nb.pipeline.settings import resolve

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "config" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SHELLS = ("", "sh", "bash", "shell", "console")


def blocks(page, languages):
    fenced = re.findall(r"^ *```(\w*)\n(.*?)^ *```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [dedent(text) for language, text in fenced if language in languages]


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


@pages_with(lambda page: blocks(page, ["python"]))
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
def test_links_lead_to_files(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_architecture_names_files_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    named = re.findall(r"`([a-z][\w/]*/[\w.]+\.(?:py|js|yaml))`", page)
    roots = [ROOT, ROOT / "src" / "gpenkf_nb"]
    assert named
    assert [name for name in named if not any((root / name).exists() for root in roots)] == []

import re
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
import yaml
from hatchling.build import build_wheel
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from gpenkf_nb.pipeline.installation import WORKFLOW_PARTS

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def by_name(requirements):
    parsed = map(Requirement, requirements)
    return {each.name.lower().removesuffix("-base"): each.specifier for each in parsed}


def test_the_conda_environment_has_the_projects_dependencies():
    *from_conda, from_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    extras = PROJECT["optional-dependencies"]
    wanted = [*PROJECT["dependencies"], *extras["demo"], *extras["slurm"]]
    tools = ["pip", f"python{PROJECT['requires-python']}"]
    assert by_name(from_conda + from_pip["pip"]) == by_name(wanted + tools)


def test_every_dependency_is_pinned_within_its_range():
    pins = by_name((ROOT / "constraints.txt").read_text().splitlines())
    extras = PROJECT["optional-dependencies"]
    wanted = [*PROJECT["dependencies"], *extras["demo"], *extras["slurm"], *extras["test"]]
    for name, allowed in by_name(wanted).items():
        assert next(iter(pins[name])).version in allowed


def test_every_library_that_is_imported_is_declared():
    sources = "".join(file.read_text("utf-8") for file in (ROOT / "src").rglob("*.py"))
    imported = set(re.findall(r"^ *(?:from (\w+)[\w.]* import |import (\w+)\b)", sources, re.M))
    names = {first or second for first, second in imported} - sys.stdlib_module_names
    owners = packages_distributions()
    needed = {canonicalize_name(owners[name][0]) for name in names - {"gpenkf_nb"}}
    assert needed <= {*by_name(PROJECT["dependencies"]), "distributed"}  # an extra of Dask


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == PROJECT["version"]


def test_a_wheel_carries_the_whole_workflow_and_can_hand_out_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    zipfile.ZipFile(tmp_path / build_wheel(str(tmp_path))).extractall(tmp_path / "site")
    program = "from gpenkf_nb import cli; print(cli.__file__); cli.main(['init', '../copy'])"
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path / "site")
    assert printed.decode().startswith(str(tmp_path))

    def contents(root):
        paths = [
            path for part in WORKFLOW_PARTS for path in [root / part, *(root / part).rglob("*")]
        ]
        files = [path for path in paths if path.is_file() and "__pycache__" not in path.parts]
        return {path.relative_to(root): path.read_bytes() for path in files}

    assert contents(tmp_path / "copy") == contents(ROOT)
    assert not list((ROOT / "src").rglob("Snakefile"))


@pytest.mark.parametrize(
    ("statement", "unwanted"),
    [
        ("from gpenkf_nb import *", {"snakemake", "dask", "matplotlib"}),
        ("from gpenkf_nb import cli; cli._parser().format_help()", {"numba", "dask", "numpy"}),
        ("import gpenkf_nb.pipeline.plan, gpenkf_nb.pipeline.job", {"numba", "numpy"}),
    ],
    ids=["library", "help", "planning"],
)
def test_nothing_heavy_is_imported_before_it_is_needed(statement, unwanted):
    program = f"{statement}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not unwanted & set(loaded)


def test_imports_run_one_way():
    layers = "errors atomic checksums limits locks filters tables observations cubes fields"
    layers += " scores studies plots postcodes sales housing pipeline cli"
    rank = {name: number for number, name in enumerate(layers.split())}
    rank["legacy"] = rank["filters"]
    package = ROOT / "src" / "gpenkf_nb"
    for file in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = rank[file.relative_to(package).parts[0].removesuffix(".py")]
        for name in re.findall(r"(?:from|import) gpenkf_nb\.(\w+)", file.read_text("utf-8")):
            assert rank[name] <= own, f"{file} imports {name}"
            may_read_old = file.name in ("loading.py", "record.py") or "legacy" in file.parts
            assert name != "legacy" or may_read_old, file


def test_the_project_asks_the_local_filter_through_its_posterior_alone():
    package = ROOT / "src" / "gpenkf_nb"
    for file in package.glob("*/*.py"):
        if file.parent.name not in ("filters", "legacy"):
            used = re.findall(r"gpenkf_nb\.filters\.local\.(\w+)", file.read_text("utf-8"))
            assert set(used) <= {"posterior"}, file


@pytest.mark.parametrize(
    ("folder", "unwanted"),
    [("common", "paper|local"), ("paper", "local"), ("local", "paper")],
)
def test_the_filters_share_only_what_is_common(folder, unwanted):
    files = list((ROOT / "src" / "gpenkf_nb" / "filters" / folder).rglob("*.py"))
    assert files
    for file in files:
        assert not re.search(rf"gpenkf_nb\.filters\.({unwanted})\b", file.read_text("utf-8")), file

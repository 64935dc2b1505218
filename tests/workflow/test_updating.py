"""A working folder's life, month by month."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import made_up
import pytest
import xarray as xr
from fixtures import make_settled as settled
from publisher import Publisher

import gpenkf_nb
from gpenkf_nb.cli import main

PLACES = made_up.places(300)
SMALL = "runs: {small: {method: local, resolution: 20000, n_members: 16}}"
START = ["--configfile", "small.yaml", "--postcodes", "postcodes.zip"]
CUBES_ALONE = ["--", "--until", "assimilate_batches"]
NO_LOCKS = "#include <errno.h>\nint flock(int file, int operation) { errno = ENOLCK; return -1; }"


def month(number, *changes):
    """The sales of a month of 2017, after `changes` to earlier ones."""
    days = f"2017-{number:02d}-01", f"2017-{number:02d}-28"
    return [*changes, *made_up.sales(60, PLACES, *days, first_number=1000 * number)]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def rows_kept(folder):
    return json.loads((folder / "results/sales/summary.json").read_text())["rows_kept"]


def assert_same_cubes(folder, fresh, n_cubes):
    cubes = [sorted(each.glob("results/*/cubes/*.nc")) for each in (folder, fresh)]
    assert len(cubes[0]) == n_cubes
    for ours, theirs in zip(*cubes, strict=True):
        xr.testing.assert_identical(xr.load_dataset(ours), xr.load_dataset(theirs))


@pytest.fixture(scope="module")
def original(tmp_path_factory, shell):
    folder = tmp_path_factory.mktemp("original")
    made_up.write_csv(folder / "sales.csv", made_up.sales(900, PLACES, end="2017-04-30"))
    (folder / "postcodes.zip").write_bytes(made_up.code_point_zip(PLACES))
    (folder / "small.yaml").write_text(SMALL)
    shell("gpenkf", "run", *START, "--sales", "sales.csv", "--out", "out", cwd=folder)
    return folder


@pytest.fixture
def here(original, tmp_path, monkeypatch):
    """A copy of four months' inputs and, in out, their finished results."""
    monkeypatch.chdir(shutil.copytree(original, tmp_path / "here"))
    return Path.cwd()


@pytest.fixture
def run(here, shell):
    def run(*words, out="out", **options):
        return shell("gpenkf", "run", "--out", out, *words, cwd=here, **options)

    return run


def test_added_months_equal_a_fresh_run_whatever_became_of_the_files(here, original, run):
    months = {5: month(5, made_up.sale(3, status="D")), 6: month(6, made_up.sale(5001, status="D"))}
    Path("sales.csv").write_text("overwritten")
    Path("postcodes.zip").unlink()
    for number, sales in months.items():
        Path(str(number)).mkdir()
        made_up.write_csv(here / str(number) / "monthly.csv", sales)
        shutil.copy(f"{number}/monthly.csv", ".")
        run("--add", "monthly.csv", *CUBES_ALONE)
    printed = run("--add", "5/monthly.csv").stdout
    assert "not added again" in printed
    assert "read_sales" not in printed
    assert rows_kept(here / "out") == 900 + 2 * 59
    assert not Path("out/gpenkf-previous").exists()

    files = ["--sales", original / "sales.csv", "5/monthly.csv", "6/monthly.csv"]
    shutil.copy(original / "postcodes.zip", ".")
    run(*START, *files, *CUBES_ALONE, out="fresh")
    assert_same_cubes(here / "out", here / "fresh", 6)

    printed = run(*START, *files[:2], "--", "--until", "read_sales").stdout
    left_out = printed.partition("can bring back: ")[2].splitlines()[0].split()
    assert [Path(file).read_bytes() for file in left_out] == [
        Path(file).read_bytes() for file in files[2:]
    ]


def test_a_file_that_cannot_be_read_is_not_added_and_costs_nothing(here, run):
    Path("bad.csv").write_text("<html>Sign in</html>")
    failure = run("--add", "bad.csv", fails=True).stderr
    assert "bad.csv" in failure
    assert "Nothing was added" in failure
    assert "resources" not in failure
    assert rows_kept(here / "out") == 900
    assert main(["price", "out", next(iter(PLACES))]) == 0

    made_up.write_csv(here / "may.csv", month(5))
    run("--add", "may.csv", "--", "--until", "read_sales")
    assert rows_kept(here / "out") == 960


def test_a_run_on_the_new_file_alone_sets_the_history_aside(here, original, run):
    made_up.write_csv(here / "may.csv", month(5))
    printed = run(*START, "--sales", "may.csv", *CUBES_ALONE).stdout
    assert "out/gpenkf-previous" in printed
    assert "--add" in printed
    assert_same_cubes(here / "out/gpenkf-previous", original / "out", 4)
    assert main(["price", "out/gpenkf-previous", next(iter(PLACES))]) == 0

    Path("sales.csv").unlink()
    shutil.copytree("out/gpenkf-previous", "back")
    run("--add", "may.csv", "--", "--until", "read_sales", out="back")
    assert rows_kept(here / "back") == 960

    made_up.write_csv(here / "june.csv", month(6))
    run(*START, "--sales", "june.csv", "--", "--until", "read_sales")
    assert [rows_kept(each) for each in (here / "out").rglob("gpenkf-previous")] == [60]
    assert [file.name for file in Path("out/resources/kept").glob("*/*.csv")] == ["june.csv"]


def test_looking_leaves_a_folder_as_it_was_even_one_that_needs_repair(here, run):
    made_up.write_csv(here / "may.csv", month(5))
    Path("out/results/small/cubes/iter_0002.nc").unlink()
    before = contents(here)
    same = [*START, "--sales", "sales.csv", "--"]
    plan = run(*same, "--dry-run").stdout
    assert "assimilate_batches" in plan
    assert "read_sales" not in plan
    assert "digraph" in run(*same, "--dag").stdout
    run(*same, "--lint")
    assert "read_sales" in run("--add", "may.csv", "--", "-n").stdout
    run(*same, "-n", out="new")
    assert contents(here) == before

    assert "Remaking small, because some of its files are gone" in run(*same[:-1]).stdout
    assert Path("out/results/small/cubes/iter_0002.nc").exists()
    assert "Nothing to be done" in run(*same, "-n").stdout


def test_a_new_model_remakes_the_cubes_and_says_why(here, run):
    """The upgraded package is a copy with one more comment."""
    package = Path(gpenkf_nb.__file__).parent
    shutil.copytree(package, "clone/src/gpenkf_nb")
    assert main(["init", "clone"]) == 0
    with Path("clone/src/gpenkf_nb/filters/local/estimator.py").open("a") as file:
        file.write("# better\n")
    upgraded = {"PYTHONPATH": str(here / "clone/src")}
    printed = run(*START, "--sales", "sales.csv", *CUBES_ALONE, **upgraded).stdout
    assert "Remaking small, because it was made by version" in printed
    assert "wrote 4 cubes, kept 0" in printed


def test_a_folder_of_format_1_takes_a_month(tmp_path, shell):
    work = settled.unpack(tmp_path)
    made_up.write_csv(tmp_path / "may.csv", month(5))
    command = ["gpenkf", "run", "--add", "may.csv", "--out", work]
    sales = (tmp_path / "sales.csv").read_bytes()
    (tmp_path / "sales.csv").write_bytes(sales * 2)
    assert "has changed since" in shell(*command, cwd=tmp_path, fails=True).stderr

    (tmp_path / "sales.csv").write_bytes(sales)
    printed = shell(*command, "--", "--omit-from", "draw_maps", cwd=tmp_path).stdout
    assert "Remaking town, because it was made by version 0.1.0" in printed
    assert xr.load_dataset(work / "results/town/surface.nc").sizes["iteration"] == 5
    assert rows_kept(work) == 960
    assert not (work / "gpenkf-previous").exists()


def test_downloads_are_refreshed_fetched_again_and_added(here, run):
    def served(sales):
        return made_up.csv_text(sales).encode()

    reading = ["--", "--until", "read_sales"]
    with Publisher({"all.csv": Path("sales.csv").read_bytes()}) as publisher:
        command = [*START, "--sales", publisher.url("all.csv")]
        run(*command)
        assert "read_sales" not in run("--refresh").stdout
        assert publisher.statuses == [200, 304]

        next(Path("out/resources/sales").glob("*all.csv")).unlink()
        publisher.files["all.csv"] += served(month(5))
        run(*command)
        assert rows_kept(here / "out") == 960

        publisher.files["all.csv"] += served(month(6))
        run("--refresh", *reading)
        assert rows_kept(here / "out") == 1020

        publisher.files["all.csv"] = served(month(7))
        run("--add", publisher.url("all.csv"), *reading)
        assert rows_kept(here / "out") == 1080


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and cc")
def test_all_works_on_a_file_system_without_locks(here, run, shell):
    compiler = ["cc", "-shared", "-fPIC", "-o", "no-locks.so", "-xc", "-"]
    subprocess.run(compiler, input=NO_LOCKS, text=True, check=True)
    without = {"LD_PRELOAD": str(here / "no-locks.so"), "HDF5_USE_FILE_LOCKING": None}
    opening = "import netCDF4; netCDF4.Dataset('out/results/small/surface.nc')"
    shell(sys.executable, "-c", opening, cwd=here, fails=True, **without)

    Path("out/.snakemake/locks").mkdir(exist_ok=True)
    Path("out/.snakemake/locks/0.output.lock").write_text(f"results{os.sep}summary.txt\n")
    made_up.write_csv(here / "may.csv", month(5))
    run("--add", "may.csv", **without)
    assert "£" in shell("gpenkf", "price", "out", next(iter(PLACES)), cwd=here, **without).stdout

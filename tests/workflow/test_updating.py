"""A working folder's life, month by month."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import made_up
import pandas as pd
import pytest
import xarray as xr
from fixtures import make_format_2 as format_2
from fixtures import make_settled as settled
from in_process import run_here
from publisher import Publisher

import gpenkf_nb
from gpenkf_nb.cli import main
from gpenkf_nb.housing.price import price_command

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


def price(folder):
    return price_command(folder, [next(iter(PLACES))])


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
    """In a copy without Snakemake's notes, under its least watchful trigger."""
    months = {5: month(5, made_up.sale(3, status="D")), 6: month(6, made_up.sale(5001, status="D"))}
    Path("sales.csv").write_text("overwritten")
    for number, sales in months.items():
        Path(str(number)).mkdir()
        made_up.write_csv(here / str(number) / "monthly.csv", sales)
        shutil.copy(f"{number}/monthly.csv", ".")
        shutil.rmtree("out/.snakemake")
        if number == 5:
            run_here("--out", "out", "--add", "monthly.csv", *CUBES_ALONE, cwd=here)
        else:
            run("--add", "monthly.csv", *CUBES_ALONE, "--rerun-triggers", "mtime")
    printed = run("--add", "5/monthly.csv", *CUBES_ALONE).stdout
    assert "not added again" in printed
    assert "read_sales" not in printed
    assert rows_kept(here / "out") == 900 + 2 * 59
    assert not Path("out/gpenkf-previous").exists()

    files = ["--sales", original / "sales.csv", "5/monthly.csv", "6/monthly.csv"]
    run_here("--out", "fresh", *START, *files, *CUBES_ALONE, cwd=here)
    assert_same_cubes(here / "out", here / "fresh", 6)


def test_an_add_that_fails_or_is_interrupted_leaves_the_results_whole(
    here, run, shell, environment
):
    before, answer = contents(here / "out/results"), price(here / "out")
    Path("bad.csv").write_text("<html>Sign in</html>")
    failure = run("--add", "bad.csv", fails=True).stderr
    assert "bad.csv" in failure
    assert "Nothing was added" in failure
    assert "resources" not in failure

    made_up.write_csv(here / "may.csv", month(5))
    adding = "gpenkf run --add may.csv --out out"
    failure = shell("bash", "-c", f"ulimit -f 20; {adding}", cwd=here, fails=True).stderr
    assert "disk or quota is full" in failure

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(adding.split(), env=environment, start_new_session=True, **pipes) as job:
        next(line for line in job.stdout if "cut_batches" in line)
        os.killpg(job.pid, signal.SIGINT)
        assert job.communicate()[1].splitlines() == [
            "gpenkf: Interrupted. Nothing is lost: run the same command again to go on."
        ]
    assert job.returncode == 130
    assert (contents(here / "out/results"), price(here / "out")) == (before, answer)

    run("--add", "may.csv", *CUBES_ALONE)
    assert rows_kept(here / "out") == 960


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

    printed = run(*same[:-1]).stdout
    assert "Remaking small, because some of its files are gone" in printed
    assert "read_sales" not in printed
    assert Path("out/results/small/cubes/iter_0002.nc").exists()
    assert "Nothing to be done" in run(*same, "-n").stdout


def test_a_new_comment_in_the_source_remakes_nothing(here, run):
    package = Path(gpenkf_nb.__file__).parent
    shutil.copytree(package, "clone/src/gpenkf_nb", ignore=shutil.ignore_patterns("__pycache__"))
    assert main(["init", "clone"]) == 0
    with Path("clone/src/gpenkf_nb/filters/local/estimator.py").open("a") as file:
        file.write("# better\n")
    upgraded = {"PYTHONPATH": str(here / "clone/src")}
    assert (
        "Nothing to be done" in run(*START, "--sales", "sales.csv", "--", "-n", **upgraded).stdout
    )


def test_a_folder_of_format_2_takes_a_month_and_mends_its_copy(tmp_path, shell):
    work = format_2.unpack(tmp_path)
    made_up.write_csv(tmp_path / "may.csv", month(5))
    os.truncate(next(work.glob("resources/kept/*/sales.csv")), 5000)
    command = ["--out", work, "--add", "may.csv"]
    assert "missing or damaged" in run_here(*command, cwd=tmp_path, fails=True)

    shell("gpenkf", "run", *command, "sales.csv", *CUBES_ALONE, cwd=tmp_path)
    assert rows_kept(work) == 960
    assert "May 2017" in price(work)
    assert {path.parent.name for path in work.glob("results/*/surface.nc")} == {
        "detailed",
        "paper",
        "town",
    }
    assert not (work / "resources/last-run.json").exists()


def test_a_folder_of_format_1_takes_a_month(tmp_path):
    work = settled.unpack(tmp_path)
    made_up.write_csv(tmp_path / "may.csv", month(5))
    command = ["--add", "may.csv", "--out", work]
    sales = (tmp_path / "sales.csv").read_bytes()
    (tmp_path / "sales.csv").write_bytes(sales * 2)
    assert "has changed since" in run_here(*command, cwd=tmp_path, fails=True)

    (tmp_path / "sales.csv").write_bytes(sales)
    printed = run_here(*command, *CUBES_ALONE, cwd=tmp_path)
    assert "Remaking town, because it was made by an earlier version" in printed
    assert xr.load_dataset(work / "results/town/surface.nc").sizes["iteration"] == 5
    assert rows_kept(work) == 960
    assert not (work / "gpenkf-previous").exists()


def test_downloads_are_refreshed_fetched_again_and_added(here, run):
    def served(sales):
        return made_up.csv_text(sales).encode()

    def run_and_read(*words):
        run(*words, "--", "--until", "read_sales", out="new")
        return pd.read_parquet("new/results/sales/table")["price"]

    year = made_up.sales(900, PLACES, end="2017-04-30")
    may = month(5, made_up.sale(0, 1, "2017-01-15", status="C"))
    with Publisher({"pp-2017.csv": served(year), "monthly.csv": served(may)}) as publisher:
        sales = {
            "years": [2017],
            "base_url": publisher.url(),
            "files": [publisher.url("monthly.csv")],
        }
        Path("c.json").write_text(json.dumps({"sales": sales}))
        assert run_and_read("--configfile", "c.json", "--postcodes", "postcodes.zip").min() == 1

        # The yearly file catches up with May, and corrects the same sale again.
        year = [made_up.sale(0, 2, "2017-01-15"), *year[1:], *may[1:]]
        publisher.files["pp-2017.csv"] = served(year)
        assert run_and_read("--refresh").min() == 2
        assert publisher.statuses[2:] == [200, 304]

        os.truncate("new/resources/sales/pp-2017.csv", 5000)
        publisher.files["monthly.csv"] = served(month(6))
        prices = run_and_read("--add", publisher.url("monthly.csv"))
        assert (len(prices), prices.min()) == (1020, 2)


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
    run("--add", "may.csv", *CUBES_ALONE, **without)
    assert "£" in shell("gpenkf", "price", "out", next(iter(PLACES)), cwd=here, **without).stdout

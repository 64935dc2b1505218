"""Random lives of a working folder. After each mishap, the same command equals a fresh run.

All is `gpenkf run` itself, but for Snakemake and the pictures, which would take most of the time.
The jobs that the plan asks for run in this process, where a write can be made to fail.
tests/workflow/ has the same mishaps through Snakemake.
"""

import errno
import os
import random
import shutil
from pathlib import Path

import made_up
import pytest
import xarray as xr
from in_process import run_jobs

from gpenkf_nb import checksums
from gpenkf_nb.atomic import write_json
from gpenkf_nb.cli import main
from gpenkf_nb.cubes.published import from_one_edition
from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.finished import finished_runs
from gpenkf_nb.housing.price import price_command
from gpenkf_nb.pipeline import engine
from gpenkf_nb.pipeline.folder import Folder

PLACES = made_up.places(60)
SMALL = {"method": "local", "resolution": 20_000, "n_members": 8}
CONFIGS = {
    "usual": {"small": SMALL},
    "reseeded": {"small": SMALL | {"seed": 1}},
    "renamed": {"other": SMALL},
    "with a hopeless run": {"small": SMALL, "none": SMALL | {"property_types": ["O"]}},
}
MONTHS = ["3.csv", "4.csv"]


def sketch(tasks):
    """In place of a page: something that depends on the cubes."""
    with xr.open_dataset(tasks.own / "surface.nc") as surface:
        write_json(tasks.own / "map.html", float(surface["price"].sum()))


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    made_up.write_csv(folder / "sales.csv", made_up.sales(120, PLACES, end="2017-02-28"))
    for number, name in enumerate(MONTHS, 3):
        days = f"2017-0{number}-01", f"2017-0{number}-28"
        new = made_up.sales(30, PLACES, *days, first_number=1000 * number)
        made_up.write_csv(folder / name, [made_up.sale(number, status="D"), *new])
    (folder / "bad.csv").write_text("<html>Sign in</html>")
    (folder / "postcodes.zip").write_bytes(made_up.code_point_zip(PLACES))
    for name, runs in CONFIGS.items():
        write_json(folder / name, {"runs": runs})
    return folder


@pytest.fixture(autouse=True)
def in_this_process(inputs, monkeypatch):
    monkeypatch.chdir(inputs)
    monkeypatch.setattr(checksums, "_used", {})  # or each job would save those of every test
    monkeypatch.setattr(engine, "run_snakemake", run_jobs)
    monkeypatch.setattr("gpenkf_nb.pipeline.price_paid.draw_maps", sketch)
    for name in ("bias.draw_bias", "calibration.draw_calibration", "index.draw_index"):
        monkeypatch.setattr(f"gpenkf_nb.housing.plots.{name}", lambda *_: None)


def start(config="usual", *months):
    return ["--postcodes", "postcodes.zip", "--configfile", config, "--sales", "sales.csv", *months]


def run(out, *words):
    return main(["run", "--out", str(out), *words])


def contents(out):
    """Of every result. HDF5's bytes depend on a file's past, so those are compared by value."""
    found = {}
    for file in filter(Path.is_file, (out / "results").rglob("*")):
        name = file.relative_to(out / "results").as_posix()
        if file.suffix == ".nc":
            found[name] = None
        elif file.name not in ("record.json", "ledger.json"):
            found[name] = file.read_bytes()
        if file.name == "surface.nc" or file.parent.name == "cubes":
            cube = xr.load_dataset(file, decode_cf=False)
            found[name] = repr(cube.attrs), [each.values.tobytes() for each in cube.values()]
    return found


def price(out):
    return price_command(out, [next(iter(PLACES))])


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    """A folder in which a command has run once, with its contents and its price."""
    made = {}

    def of(*state):
        if state not in made:
            out = tmp_path_factory.mktemp("fresh")
            assert run(out, *start(*state)) == 0
            made[state] = out, contents(out), price(out)
        return made[state]

    return of


@pytest.fixture
def out(fresh, tmp_path):
    return shutil.copytree(fresh("usual")[0], tmp_path / "out")


def damage(file, rng):
    content, status = bytearray(file.read_bytes()), file.stat()
    harm = rng.choice(["delete", "cut", "flip"]) if content else "delete"
    if harm == "flip":
        content[rng.randrange(len(content))] ^= 1
    file.write_bytes(content[: len(content) // 2] if harm == "cut" else content)
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    if harm == "delete":
        file.unlink()


def stopped(out, words, rng, monkeypatch):
    """The folder as a full disk or a kill leaves it, at a random write."""
    countdown, killed = iter(range(rng.randrange(70), -1000, -1)), out.with_name(f"{out.name}-k")
    is_kill = rng.random() < 0.5

    def fsync(_):
        if (left := next(countdown)) == 0 and is_kill:
            shutil.copytree(out, killed, ignore_dangling_symlinks=True)
        elif left <= 0 and not is_kill:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        run(out, *words)
    return killed if killed.exists() else out


@pytest.mark.parametrize("seed", range(int(os.environ.get("GPENKF_TEST_LIVES", 3))))
def test_after_any_mishap_the_same_command_equals_a_fresh_run(out, fresh, monkeypatch, seed):
    rng, state, words = random.Random(seed), ("usual",), start()
    for _ in range(6):
        before, event = fresh(*state)[2], rng.choice(["repeat", "add", "add", "start again"])
        if event == "add":
            words = ["--add", month := rng.choice(MONTHS)]
            state += (month,) * (month not in state)
        elif event == "start again":
            state = (rng.choice(["usual", "reseeded"]), *MONTHS[: rng.randrange(2)])
            words = start(*state)
        mishaps = rng.sample(["copy", "stop", "damage", "damage", "bad file"], rng.randint(1, 2))
        for mishap in mishaps:
            if mishap == "copy":
                lost = shutil.ignore_patterns(*rng.sample([".*", "logs", "checksums.json"], 2))
                out = shutil.copytree(out, f"{out}-c", ignore=lost, copy_function=shutil.copy)
            elif mishap == "stop":
                out = stopped(out, words, rng, monkeypatch)
            elif mishap == "damage":
                files = sorted(filter(Path.is_file, out.glob("res*/**/*")))
                damage(rng.choice(files), rng)
            else:
                assert run(out, "--add", "bad.csv") == 1
            out = Path(out)
            try:
                assert price(out) in (before, fresh(*state)[2])
            except InputError as refusal:
                assert "damage" in mishaps
                assert "makes it again" in str(refusal)
        assert run(out, *words) == 0
        assert contents(out) == fresh(*state)[1]
        assert price(out) == fresh(*state)[2]
        assert not Folder(out).draft.exists()


@pytest.mark.parametrize(
    "name", ["small/checkpoints/iter_0002.nc", "small/model.json", "postcodes/postcodes.parquet"]
)
def test_no_price_comes_from_results_that_are_not_whole(out, name):
    (out / "results" / name).unlink()
    with pytest.raises(InputError, match=r"missing or damaged\. Repeat"):
        price(out)


def test_an_answer_that_straddles_an_update_is_asked_again(out):
    asked = []

    def ask():
        asked.append(finished_runs(out)[1][0].last_date.month)
        if len(asked) == 1:
            assert run(out, "--add", MONTHS[0]) == 0
        return asked[-1]

    assert (from_one_edition(out, ask), asked) == (3, [2, 3])


def test_a_new_version_of_the_model_remakes_the_cubes_and_says_why(out, monkeypatch, capsys):
    for module in ("record", "assimilate"):
        monkeypatch.setattr(f"gpenkf_nb.pipeline.{module}.MODEL_VERSION", 99)
    assert run(out, *start()) == 0
    printed = capsys.readouterr().out
    assert "Remaking small, because it was made by version" in printed
    assert "wrote 2 cubes, kept 0" in printed


def test_a_run_with_no_sales_does_not_cost_the_others(out, fresh, capsys):
    assert run(out, *start("with a hopeless run", MONTHS[0])) == 1
    assert "leave no sales" in capsys.readouterr().err
    assert price(out) == fresh("usual", MONTHS[0])[2]


def test_a_users_own_files_stay_and_so_does_an_unnamed_run_while_it_holds(out, capsys):
    mine = [out / "results" / name for name in ("notes.txt", "small/cubes/mine.nc")]
    for file in mine:
        file.write_text("mine")
    assert run(out, *start("renamed")) == 0
    assert [each.name for each in finished_runs(out)[1]] == ["other", "small"]
    assert run(out, "--add", MONTHS[0]) == 0
    assert [each.name for each in finished_runs(out)[1]] == ["other"]
    assert "no longer names small" in capsys.readouterr().out
    assert len(finished_runs(out / "gpenkf-previous")[1]) == 2
    assert [file.read_text() for file in mine] == ["mine"] * 2


def test_a_run_on_the_new_file_alone_sets_the_history_aside(out, fresh, capsys):
    assert run(out, *start()[:-1], MONTHS[1]) == 0
    assert "gpenkf-previous" in capsys.readouterr().out
    assert [file.name for file in out.glob("resources/kept/*/*.csv")] == [MONTHS[1]]
    back = (out / "gpenkf-previous").rename(out.with_name("back"))
    assert contents(back) == fresh("usual")[1]
    assert run(back, "--add", MONTHS[0]) == 0
    assert contents(back) == fresh("usual", MONTHS[0])[1]


def test_a_file_that_is_left_out_is_named(out, capsys, inputs):
    assert run(out, "--add", MONTHS[0]) == run(out, *start()) == 0
    copy = capsys.readouterr().out.partition("can bring back: ")[2].splitlines()[0]
    assert Path(copy).read_bytes() == (inputs / MONTHS[0]).read_bytes()


def test_results_may_be_a_link_to_another_disk_or_be_deleted(out, fresh, tmp_path):
    (out / "results").symlink_to((out / "results").rename(tmp_path / "elsewhere"))
    assert run(out, "--add", MONTHS[0]) == 0
    assert (out / "results").is_symlink()
    assert contents(out) == fresh("usual", MONTHS[0])[1]
    (out / "results").unlink()
    assert run(out, "--add", MONTHS[0]) == 0
    assert contents(out) == fresh("usual", MONTHS[0])[1]


def test_a_finished_folder_is_checked_without_being_read(out, monkeypatch):
    assert run(out, "--add", MONTHS[0]) == 0
    for memory in ("_used", "_recalled"):
        monkeypatch.setattr(checksums, memory, {})
    monkeypatch.setattr("hashlib.file_digest", lambda file, _: pytest.fail(f"{file} was read"))
    assert "£" in price(out)

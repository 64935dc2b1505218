"""Whatever happened before, a rerun ends as a fresh run would, and redoes little."""

import errno
import json
import os
import shutil
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gpenkf_nb import load
from gpenkf_nb.cubes import checkpoints
from gpenkf_nb.cubes.combine import combine_cubes
from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.price_filter import PriceFilter
from gpenkf_nb.observations import feed
from gpenkf_nb.pipeline.assimilate import assimilate
from gpenkf_nb.pipeline.record import MODEL_VERSION
from gpenkf_nb.postcodes.land import write_land
from gpenkf_nb.tables.calendar import middle_of_period

BOUNDS = [[400_000, 440_000], [200_000, 230_000]]
SHARED = {"bounds": BOUNDS, "property_types": None, "n_members": 16, "seed": 0, "cube_every": 1}
SHARED["batches"] = {"period": "month"}
LOCAL = {**SHARED, "method": "local", "resolution": 2000}
DUAL = {**SHARED, "method": "dual", "grid": [6, 5]}
either_filter = pytest.mark.parametrize("run", [LOCAL, DUAL], ids=["local", "dual"])


def made_up_month(seed, n_train=30, n_held_out=4):
    rng, size = np.random.default_rng(seed), n_train + n_held_out
    x, y = (rng.uniform(*limits, size).round(-2) for limits in BOUNDS)
    price = np.exp(12 + (x - 400_000) / 40_000 + rng.normal(0, 0.2, size)).round()
    kinds = {"property_type": rng.choice([*"DSTF"], size), "new_build": "N", "tenure": "F"}
    held_out = np.arange(size) >= n_train
    return pd.DataFrame({"price": price, "x": x, "y": y, **kinds, "held_out": held_out})


MONTHS = [made_up_month(seed) for seed in range(7)]


def write_batches(folder, months):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    entries = []
    for number, sales in enumerate(months, 1):
        month = pd.Period("2020-01") + number - 1
        sales.assign(date=month.start_time).to_parquet(folder / f"batch_{number:04d}.parquet")
        entries.append(
            {
                "file": f"batch_{number:04d}.parquet",
                "n_train": int((~sales["held_out"]).sum()),
                "first_date": str(month.start_time.date()),
                "last_date": str(month.end_time.date()),
                "time": float(
                    middle_of_period(np.array(month.to_timestamp(), "M8[D]").view(int), "month")
                ),
                "digest": checkpoints.digest(sales.to_csv()),
            }
        )
    (folder / "manifest.json").write_text(json.dumps({"batches": entries}))


@pytest.fixture(scope="module")
def land(tmp_path_factory):
    folder = tmp_path_factory.mktemp("land")
    made_up_month(0, 2000)[["x", "y"]].assign(england_wales=True).to_parquet(folder / "p.parquet")
    write_land(folder / "p.parquet", folder / "land.nc")
    return folder / "land.nc"


class Runner:
    """Runs in one folder again and again, and compares it with a run in an empty one."""

    def __init__(self, folder, land):
        self.dir, self._land, self.learned = folder / "again" / "run", land, []

    def _fresh(self, months, run):
        """A run in an empty folder, which the tests share."""
        name = checkpoints.digest([month.to_csv() for month in months], run)
        if not (fresh := self._land.parent / name / "run").exists():
            self(months, run, into=self.dir.parents[1] / "fresh" / "run")
            fresh.parent.mkdir()
            (self.dir.parents[1] / "fresh" / "run").rename(fresh)
        return fresh

    def start(self, months, run=LOCAL):
        shutil.copytree(self._fresh(months, run), self.dir)

    def __call__(self, months, run=LOCAL, into=None):
        self._last, self.learned[:] = (months, run), []
        write_batches((into or self.dir) / "batches", months)
        inputs = [{"name": "made-up.csv", "sha256": checkpoints.digest(len(months))}]
        provenance = {"config": {}, "inputs": inputs, "attribution": "", "data_year": 2020}
        provenance["simulated"] = True
        return assimilate(into or self.dir, run, land=self._land, provenance=provenance)

    def cube_times(self):
        return [cube.stat().st_mtime_ns for cube in sorted(self.dir.glob("cubes/*.nc"))]

    def assert_equals_a_fresh_run(self):
        fresh = self._fresh(*self._last)
        readers = {
            "cubes": (xr.load_dataset, xr.testing.assert_identical),
            "predictions": (pd.read_parquet, pd.DataFrame.equals),
            "forecasts": (pd.read_parquet, pd.DataFrame.equals),
        }
        for folder, (read, same) in readers.items():
            names = sorted(path.name for path in (fresh / folder).iterdir())
            assert sorted(path.name for path in (self.dir / folder).iterdir()) == names
            for name in names:
                one, other = self.dir / folder / name, fresh / folder / name
                if one.read_bytes() != other.read_bytes():
                    assert same(read(one), read(other)) is not False
        ours, theirs = (
            {file.name for file in each.glob("checkpoints/*")} for each in (self.dir, fresh)
        )
        assert ours == theirs
        assert not list(self.dir.rglob("*.partial"))


@pytest.fixture
def runner(tmp_path, land, monkeypatch):
    runner, learn = Runner(tmp_path, land), PriceFilter.learn

    def counting(self, sales, until=None):
        if until is not None:
            runner.learned.append(round((until - 2020) * 12 + 0.5))
        learn(self, sales, until)

    monkeypatch.setattr(PriceFilter, "learn", counting)
    return runner


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@either_filter
def test_a_new_month_is_the_only_one_assimilated(runner, run):
    runner.start(MONTHS[:5], run)
    before = runner.cube_times()
    runner(MONTHS[:6], run)
    assert runner.learned == [6]
    assert runner.cube_times()[:5] == before
    runner.assert_equals_a_fresh_run()


def test_no_sale_is_predicted_by_a_filter_that_has_seen_its_price(runner):
    def predicted(folder):
        return [pd.read_parquet(path)["mean"] for path in sorted(runner.dir.glob(f"{folder}/*"))]

    runner.start(MONTHS[:4])
    forecasts, held_out = predicted("forecasts"), predicted("predictions")
    assert [len(each) for each in forecasts + held_out] == [34] * 4 + [4] * 4
    dearer = MONTHS[2]["price"] * np.where(MONTHS[2]["held_out"], 1.3, 1)
    runner([*MONTHS[:2], MONTHS[2].assign(price=dearer), MONTHS[3]])
    assert [*map(pd.Series.equals, held_out, predicted("predictions"))] == [1, 1, 1, 0]
    runner([*MONTHS[:2], MONTHS[2].assign(price=1.3 * MONTHS[2]["price"]), MONTHS[3]])
    assert [*map(pd.Series.equals, forecasts, predicted("forecasts"))] == [1, 1, 1, 0]


def test_a_rerun_with_nothing_new_assimilates_nothing(runner):
    runner.start(MONTHS[:3])
    runner(MONTHS[:3])
    assert runner.learned == []


@pytest.mark.parametrize(
    "changed",
    [pd.concat([MONTHS[5], made_up_month(99, 1, 0)]), MONTHS[5][1:]],
    ids=["late", "deleted"],
)
def test_a_change_to_an_old_month_rewrites_the_cubes_from_that_month(runner, changed):
    runner.start(MONTHS)
    before = runner.cube_times()
    runner([*MONTHS[:5], changed, MONTHS[6]])
    assert runner.learned == [6, 7]
    assert [a == b for a, b in zip(before, runner.cube_times(), strict=True)] == [1] * 5 + [0] * 2
    runner.assert_equals_a_fresh_run()


def test_a_change_behind_the_checkpoints_replays_without_rewriting(runner):
    runner.start(MONTHS)
    before = runner.cube_times()
    runner([*MONTHS[:3], MONTHS[3][1:], *MONTHS[4:]])
    assert runner.learned == [1, 2, 3, 4, 5, 6, 7]
    assert runner.cube_times()[:3] == before[:3]
    runner.assert_equals_a_fresh_run()


def test_nothing_stale_outlives_a_shorter_run(runner):
    runner.start(MONTHS)
    runner(MONTHS[:3])
    assert max(runner.dir.glob("checkpoints/*.nc")).name == "iter_0003.nc"
    runner.assert_equals_a_fresh_run()


@pytest.mark.parametrize("harm", [os.remove, flip_a_byte])
@pytest.mark.parametrize(
    "name", ["cubes/iter_0003.nc", "forecasts/batch_0003.parquet", "checkpoints/iter_0003.nc"]
)
def test_a_lost_or_damaged_file_is_noticed_and_made_again(runner, harm, name):
    runner.start(MONTHS[:4])
    harm(runner.dir / name)
    runner(MONTHS[:4])
    assert runner.learned == [3]
    runner.assert_equals_a_fresh_run()


def test_other_settings_start_again_and_say_so(runner, capsys):
    runner.start(MONTHS[:3])
    runner(MONTHS[:3], {**LOCAL, "seed": 1})
    assert runner.learned == [1, 2, 3]
    assert "came from other settings" in capsys.readouterr().out
    runner.assert_equals_a_fresh_run()


@pytest.mark.parametrize(
    "harm",
    [flip_a_byte, lambda path: shutil.copy(path.with_name("iter_0002.nc"), path)],
    ids=["damaged", "swapped"],
)
def test_a_bad_checkpoint_is_reported_and_an_earlier_one_used(runner, capsys, harm):
    runner.start(MONTHS[:3])
    harm(runner.dir / "checkpoints" / "iter_0003.nc")
    runner(MONTHS[:4])
    assert "iter_0003.nc is damaged, or is not the file" in capsys.readouterr().out
    assert runner.learned == [3, 4]
    runner.assert_equals_a_fresh_run()


def test_a_checkpoint_of_a_newer_format_is_reported_and_not_used(runner, capsys, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("gpenkf_nb.filters.common.storage.FORMAT_VERSION", 99)
        runner(MONTHS[:2])
    runner(MONTHS[:3])
    assert "newer than this release" in capsys.readouterr().out
    assert runner.learned == [1, 2, 3]


@pytest.mark.parametrize("content", ['{"format_version": 2, "files": {}}', "{"])
def test_an_unreadable_ledger_is_reported_and_nothing_trusted(runner, capsys, content):
    runner.start(MONTHS[:2])
    (runner.dir / "checkpoints" / "ledger.json").write_text(content)
    runner(MONTHS[:2])
    assert "damaged or of a newer format" in capsys.readouterr().out
    assert runner.learned == [1, 2]


def at_write(number, fault, patch):
    """Call `fault` when the `number`-th file is written but not yet in place."""
    countdown = iter(range(number - 1, -1000, -1))
    patch.setattr(os, "fsync", lambda _: next(countdown) or fault())


# After the ledger, a batch writes its forecasts, predictions, cube, checkpoint, then the ledger.
@pytest.mark.parametrize("write", [1, 12, 14, 15, 16])
def test_after_kill_9_at_any_write_a_rerun_continues(runner, monkeypatch, write):
    """A copy of the folder at that moment is what a kill leaves: nothing has been tidied."""
    killed = runner.dir.parents[1] / "killed" / "run"
    with monkeypatch.context() as patch:
        at_write(write, lambda: shutil.copytree(killed, runner.dir), patch)
        runner(MONTHS[:3], into=killed)
    assert list(runner.dir.rglob("*.partial"))
    runner(MONTHS[:3])
    assert runner.learned == ([1, 2, 3] if write == 1 else [3])
    runner.assert_equals_a_fresh_run()


@either_filter
def test_after_a_full_disk_a_rerun_continues(runner, monkeypatch, run):
    def no_space():
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        at_write(14, no_space, patch)
        runner(MONTHS[:3], run)
    runner(MONTHS[:3], run)
    assert runner.learned == [3]
    runner.assert_equals_a_fresh_run()


def test_cubes_that_will_not_fit_are_refused_at_the_first(runner, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(100_000))
    with pytest.raises(InputError, match=r"6 cubes to come .* cube_every"):
        runner(MONTHS)
    assert runner.learned == [1]


def test_a_long_run_also_saves_between_the_kept_checkpoints(runner, monkeypatch):
    monkeypatch.setattr(checkpoints, "_SECONDS_AT_RISK", 0)
    monkeypatch.setattr(checkpoints, "_SHARE_OF_TIME", float("inf"))
    with pytest.raises(ValueError, match="NaN"):
        runner([*MONTHS[:3], MONTHS[3].assign(price=np.nan), *MONTHS[4:]])
    runner(MONTHS)
    assert runner.learned == [4, 5, 6, 7]
    kept = sorted(runner.dir.glob("checkpoints/*.nc"))
    assert [int(path.stem[-4:]) for path in kept] == [4, 5, 6, 7]
    assert load(kept[-1]).n_members == 16


@pytest.mark.parametrize("at_once", [1, 70])
def test_results_do_not_depend_on_which_batches_are_read_together(runner, monkeypatch, at_once):
    with monkeypatch.context() as patch:
        patch.setattr(feed, "_ROWS_AT_ONCE", at_once)
        runner(MONTHS)
    runner.assert_equals_a_fresh_run()


def test_few_checkpoints_are_kept_and_one_is_always_near():
    previous = set()
    for last in range(1, 400):
        kept = set(checkpoints.to_keep(last, 1000))
        assert kept - previous == {last}
        assert len(kept) <= np.log2(last) + 2
        for changed in range(1, last + 1):
            resumed = max(i for i in {0, *kept} if i < changed)
            assert last - resumed <= 3 * (last - changed + 1)
        previous = kept


@pytest.mark.parametrize(("size", "most"), [(8_000_000, 5), (30_000_000, 2), (130_000_000, 1)])
def test_larger_checkpoints_are_fewer_and_none_is_wanted_again(size, most):
    kept = [set(checkpoints.to_keep(last, size)) for last in range(400)]
    assert all(kept[last] - kept[last - 1] == {last} for last in range(1, 400))
    assert max(map(len, kept)) == most


def test_a_large_model_keeps_only_its_last_checkpoint_and_goes_on_from_it(runner, monkeypatch):
    monkeypatch.setattr(checkpoints, "_SPARE_BYTES", 1000)
    runner(MONTHS[:2])
    runner(MONTHS[:3])
    assert runner.learned == [3]
    assert [path.name for path in runner.dir.glob("checkpoints/*.nc")] == ["iter_0003.nc"]


def test_every_nth_cube_and_the_last_are_written(runner):
    for n_months, expected in [(5, "35"), (7, "367")]:
        cubes = runner(MONTHS[:n_months], {**LOCAL, "cube_every": 3})
        assert [cube.stem[-1] for cube in cubes] == [*expected]
    runner.assert_equals_a_fresh_run()


@either_filter
def test_months_before_the_first_training_sale_get_a_wide_flat_surface(runner, run):
    months = [made_up_month(0, 0, 1), made_up_month(1, 1, 0), made_up_month(2, 0, 0), MONTHS[3]]
    combine_cubes(runner(months, run), runner.dir / "surface.nc")
    surface = xr.load_dataset(runner.dir / "surface.nc")
    assert surface["batch_size"].values.tolist() == [0, 1, 0, 30]
    assert np.allclose(surface["price"][0], 150_000, rtol=1e-5)
    assert (surface["log_price_variance"][0] == 1).all()
    assert np.isfinite(surface["log_price_variance"]).all()
    assert pd.read_parquet(runner.dir / "predictions" / "batch_0001.parquet")["sd"].tolist() == [1]


# What each version of the model makes of MONTHS: the mean and spread of the last map and of its
# variance, and the mean of the last forecasts and of their uncertainty.
FINGERPRINTS = {
    (3, "local"): [0.44429, 0.2958, 0.0049889, 0.00088183, 0.43375, 0.18816],
    (3, "dual"): [0.47223, 0.32921, 0.0015244, 0.00091178, 0.46517, 0.19666],
}


@either_filter
def test_the_models_version_changes_with_its_numbers(runner, run):
    """Users' cubes and checkpoints are kept for as long as the version is."""
    cube = xr.load_dataset(runner(MONTHS, run)[-1])
    maps = cube["log_price_mean"] - 12, cube["log_price_variance"]
    forecasts = pd.read_parquet(runner.dir / "forecasts" / "batch_0007.parquet")
    found = [summary(each) for each in maps for summary in (np.mean, np.std)]
    found = [
        float(f"{float(each):.5g}")
        for each in [*found, *forecasts[["mean", "sd"]].mean() - [12, 0]]
    ]
    cure = f"If this version is released, raise MODEL_VERSION. Then record {found}."
    assert found == pytest.approx(FINGERPRINTS[MODEL_VERSION, run["method"]], rel=2e-3), cure

import json
import os
import shutil
import signal
import subprocess
import time

import made_up
import pandas as pd
import pytest
import xarray as xr
from in_process import run_here

from gpenkf_nb.cli import main

FILES = ["--sales", "sales.csv", "--postcodes", "postcodes.zip"]
SMALL = "runs: {small: {method: local, resolution: 20000, n_members: 16}}"


def wait_for(condition):
    for _ in range(30_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")


def test_a_run_survives_a_kill_takes_an_update_and_equals_a_fresh_one(inputs, shell, environment):
    """All in folders whose names a shell or Snakemake might misread, and with no home."""
    out, update = inputs / 'it\'s {a} "run" $HOME', "may {2017} isn't.csv"
    (inputs / "small.yaml").write_text(SMALL)
    command = ["gpenkf", "run", "--configfile", "small.yaml", "--cores", "2", *FILES]
    homeless = {"HOME": "/dev/null", "XDG_CACHE_HOME": "", "XDG_CONFIG_HOME": ""}
    options = {"cwd": inputs, "env": environment | homeless, "start_new_session": True}
    with subprocess.Popen([*command, "--out", out], **options) as killed:
        wait_for(lambda: (out / "results/small/cubes/iter_0003.nc").exists() or killed.poll())
        os.killpg(killed.pid, signal.SIGKILL)
    assert list(out.glob(".snakemake/locks/*"))
    first_cube = (out / "results/small/cubes/iter_0001.nc").stat().st_mtime_ns

    new = made_up.sales(99, made_up.places(300), "2017-03-01", "2017-05-31", first_number=1000)
    made_up.write_csv(inputs / update, [made_up.sale(1000 + 98, status="D"), *new[:-1]])
    command += ["--sales", update]
    printed = shell(*command, "--out", out, cwd=inputs, **homeless).stdout
    assert "resuming from the checkpoint after batch 2" in printed
    assert "small: next-month median absolute error" in printed
    assert (out / "results/small/cubes/iter_0001.nc").stat().st_mtime_ns == first_cube

    fresh = inputs / "fresh" / "results"
    run_here(*command[2:], "--out", fresh.parent, "--", "--until", "assimilate_batches", cwd=inputs)
    assert len(list(fresh.glob("small/cubes/*"))) == 5
    for cube in fresh.glob("small/cubes/*"):
        again = xr.load_dataset(out / "results" / cube.relative_to(fresh))
        xr.testing.assert_identical(again, xr.load_dataset(cube))


def test_a_sweep_on_a_dask_scheduler_gives_one_table(inputs, shell):
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
        sweep = {"method": "joint", "grid": [5, 5], "seed": [1, 2], "batches": {"count": 2}}
        config = {"runs": {"a": sweep}, "dask": {"scheduler": cluster.scheduler_address}}
        (inputs / "c.json").write_text(json.dumps(config))
        options = ["--configfile", "c.json", "--", "--omit-from", "draw_maps"]
        shell("gpenkf", "run", *FILES, "--out", "out", *options, cwd=inputs)
        assert cluster.scheduler.n_tasks > 0
    scores = pd.read_csv(inputs / "out" / "results" / "scores.csv")
    assert scores[["run", "seed"]].values.tolist() == [["a.seed-1", 1], ["a.seed-2", 2]]
    assert scores["rmse"].is_unique
    assert (scores["rmse"] < scores["constant_rmse"]).all()


def test_a_mistake_inside_a_rule_is_two_lines_and_keeps_the_rejected_rows(inputs, shell):
    made_up.write_csv(inputs / "sales.csv", made_up.sales(50, {"ZZ99 9ZZ": (0, 0)}))
    failure = shell("gpenkf", "run", *FILES, "--out", "out", cwd=inputs, fails=True).stderr
    assert failure.startswith("gpenkf: error: ")
    assert failure.count("\n") <= 2
    assert "rejected.csv" in failure
    assert len(pd.read_csv(inputs / "out" / "results" / "sales" / "rejected.csv")) == 50


@pytest.mark.parametrize(
    ("words", "clue"),
    [
        (["run", "--out", "o", *FILES, "--sales", "no.csv"], "file no.csv does not exist"),
        (["run", "--out", "o", *FILES, "--configfile", "no.yaml"], "no.yaml does not exist"),
        (["run", "--out", "sales.csv", *FILES], "is a file"),
        (["run", "--out", "sales.csv/o", *FILES], "Not a directory"),
        (["run", "--out", "o", *FILES, "--cores", "0"], "--cores"),
        (["run", "--out", "o", *FILES, "--", "--configfile", "x"], "cannot follow"),
        (["run", "--out", "o", *FILES, "--", "--no-such-option"], "--no-such-option"),
        (["run", *FILES], "--out"),
        (["run", "--out", "o", "--add", "sales.csv"], "o holds none"),
        (["run", "--out", "o", "--add", "no.csv"], "no.csv does not exist"),
        (["run", "--out", "o", "--add", "sales.csv", *FILES], "not allowed with"),
        (["inspect", "nowhere.csv"], "nowhere.csv"),
        (["price", "nowhere", "SW1A 1AA"], "nowhere"),
        (["init", "sales.csv"], "sales.csv"),
        ([], "COMMAND"),
    ],
)
def test_a_mistake_on_the_command_line_is_two_lines(inputs, monkeypatch, capsys, words, clue):
    monkeypatch.chdir(inputs)
    with pytest.raises(SystemExit) as ending:
        raise SystemExit(main(words))
    assert ending.value.code
    message = capsys.readouterr().err
    assert clue in message
    assert message.count("\n") <= 2


def test_init_replaces_nothing(tmp_path, capsys):
    assert main(["init", str(tmp_path)]) == 0
    (tmp_path / "config" / "config.yaml").write_text("mine")
    (tmp_path / "Snakefile").unlink()
    shutil.rmtree(tmp_path / "workflow")
    assert main(["init", str(tmp_path)]) == 1
    assert "already exists" in capsys.readouterr().err
    assert (tmp_path / "config" / "config.yaml").read_text() == "mine"


def test_inspect_prints_one_json_object(inputs, capsys):
    assert main(["inspect", str(inputs / "sales.csv")]) == 0
    assert json.loads(capsys.readouterr().out)["rows"] == 900


def test_price_takes_a_postcode_with_or_without_quotes(demo, capsys):
    assert main(["price", str(demo / "demo"), "sw1a1aa", "--type", "flat"]) == 0
    answer = capsys.readouterr().out
    assert main(["price", str(demo / "demo"), "SW1A", "1AA", "--type", "flat"]) == 0
    assert capsys.readouterr().out == answer
    assert "£" in answer


def test_a_terminal_without_a_pound_sign_still_gets_a_price(demo, shell):
    answer = shell("gpenkf", "price", "demo", "SW1A 1AA", cwd=demo, PYTHONIOENCODING="ascii")
    assert "Typical price: ?" in answer.stdout


def test_the_papers_run_on_real_sales_meets_its_targets(real_data, tmp_path):
    (tmp_path / "c.yaml").write_text("sales: {start: 2024-01-01}\nruns: {detailed: null}")
    files = ["--sales", real_data / "pp-monthly-update-2025-04.csv"]
    files += ["--postcodes", real_data / "codepo_gb.zip"]
    run_here(*files, "--out", ".", "--configfile", "c.yaml", cwd=tmp_path)
    results = tmp_path / "results"
    summary = json.loads((results / "sales" / "summary.json").read_text())
    assert (summary["rows_read"], summary["rows_kept"]) == (94_248, 73_092)
    metrics = json.loads((results / "paper" / "metrics.json").read_text())
    assert metrics["rmse"] <= 0.75 * metrics["baselines"]["constant"]["rmse"]
    assert 0.92 <= metrics["coverage95"] <= 0.97
    cube = xr.load_dataset(results / "paper" / "cubes" / "iter_0020.nc").squeeze()
    dearest = cube.isel(cube["price"].where(cube["land_mask"]).argmax(...))
    assert abs(dearest["x"] - 530_000) < 25_000
    assert abs(dearest["y"] - 180_000) < 25_000

import json
import re

import pytest
import xarray as xr

RUNS = ["paper", "detailed"]


def test_the_demo_keeps_to_its_own_folder(demo):
    assert not {"results", "resources", "logs"} & {path.name for path in demo.iterdir()}
    assert list(demo.glob("demo/results/synthetic/*.png"))


@pytest.mark.parametrize(("run", "n_cubes"), [("paper", 20), ("detailed", 12)])
def test_each_run_has_its_cubes_and_pictures(demo, run, n_cubes):
    folder = demo / "demo" / "results" / run
    cubes = [f"iter_{number:04d}.nc" for number in range(1, n_cubes + 1)]
    assert sorted(path.name for path in (folder / "cubes").iterdir()) == cubes
    pictures = {"mean_first", "mean_last", "sd_first", "sd_last", "change", "calibration", "bias"}
    pictures |= {"index"} if run == "detailed" else set()
    assert {path.stem for path in folder.glob("*.png")} == pictures
    assert (folder / "map.html").stat().st_size < 15e6
    with xr.open_dataset(folder / "surface.nc") as surface:
        assert surface.sizes["iteration"] == n_cubes
        assert surface.attrs["simulated"] == 1


@pytest.mark.parametrize("run", RUNS)
def test_each_run_finds_the_true_surface_and_says_so_as_simulated(demo, run):
    metrics = json.loads((demo / "demo" / "results" / run / "metrics.json").read_text())
    assert metrics["rmse"] < 0.75 * metrics["baselines"]["constant"]["rmse"]
    assert metrics["true_surface"]["rmse"] < {"paper": 0.3, "detailed": 0.15}[run]
    line = rf"{run}: SIMULATED .*(\n  .*)* {metrics['rmse']:.3f} .* true surface"
    assert re.search(line, (demo / "printed.txt").read_text())


def test_a_second_demo_has_nothing_to_do(demo, shell):
    assert "Nothing to be done" in shell("snakemake", "--cores", 2, "demo", cwd=demo).stderr


def test_every_rule_has_a_log_and_states_its_memory_and_time(demo, shell):
    plan = shell("snakemake", "--dry-run", "--cores", 2, cwd=demo).stdout
    jobs = re.findall(r"^(?:local)?rule (\w+):\n((?:    .*\n)+)", plan, re.MULTILINE)
    working = {name: text for name, text in jobs if "output:" in text and "name_" not in name}
    assert {"fetch_sales", "fetch_postcodes", "assimilate_batches"} < set(working)
    for name, text in working.items():
        assert all(word in text for word in ("log:", "mem_mb=", "runtime=")), name
    assert "resources/sales/pp-2017.csv" in working["fetch_sales"]

"""Plain `snakemake`, in a copy of the workflow."""

import json
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from publisher import Publisher

from gpenkf_nb.pipeline.installation import copy_workflow


@pytest.fixture
def workflow(tmp_path):
    copy_workflow(tmp_path / "copy")
    return tmp_path / "copy"


def point_at(workflow, base_url):
    path = workflow / "config" / "config.yaml"
    config = yaml.safe_load(path.read_text())
    config["sales"]["base_url"] = base_url
    config["postcodes"]["source"] = f"{base_url}moved/downloads?area=GB&format=CSV&redirect"
    config["runs"]["paper"] |= {"n_members": 20, "batches": {"size": 40, "count": 2}}
    del config["runs"]["detailed"]
    config["synthetic"] = {"runs": 1, "steps": 5}
    path.write_text(yaml.safe_dump(config))


def test_with_no_argument_it_downloads_makes_everything_and_reports(workflow, inputs, shell):
    files = {"pp-2017.csv": inputs / "sales.csv", "downloads": inputs / "postcodes.zip"}
    with Publisher({name: path.read_bytes() for name, path in files.items()}) as publisher:
        point_at(workflow, publisher.url())
        printed = shell("snakemake", "--cores", 2, cwd=workflow).stdout
    results = workflow / "results"
    assert json.loads((results / "sales" / "summary.json").read_text())["rows_kept"] == 900
    assert json.loads((results / "paper" / "metrics.json").read_text())["simulated"] is False
    assert "paper: RMSE" in printed
    assert not (workflow / "demo").exists()

    shell("snakemake", "--report", "report.html", cwd=workflow)
    report = (workflow / "report.html").read_text()
    pictures = [path.name for path in results.glob("*/*.png")]
    assert len(pictures) > 5
    assert all(name in report for name in [*pictures, "scores.csv", "or reading nearby is blank"])


def test_a_changed_setting_is_noticed_under_any_trigger_and_with_a_space_in_pythons_path(
    workflow, inputs, shell
):
    (inputs / "my env").symlink_to(sys.prefix)
    python = inputs / "my env" / Path(sys.executable).relative_to(sys.prefix)
    files = {"sales": {"files": [str(inputs / "sales.csv")]}}
    files["postcodes"] = {"source": str(inputs / "postcodes.zip")}
    command = [python, "-m", "snakemake", "read_sales", "-c1", "--rerun-triggers", "mtime"]
    for holdout in (0.5, 0):
        shutil.rmtree(workflow / ".snakemake", ignore_errors=True)
        (inputs / "c.json").write_text(json.dumps(files | {"holdout": holdout}))
        shell(*command, "--configfile", inputs / "c.json", cwd=workflow)
        held_out = pd.read_parquet(workflow / "results/sales/table")["held_out"]
        assert held_out.mean() == pytest.approx(holdout, abs=0.05)


def test_with_no_network_it_ends_by_naming_the_ways_forward(workflow, shell, dead_end):
    point_at(workflow, dead_end)
    failure = shell("snakemake", "--cores", 2, "prices", cwd=workflow, fails=True).stderr
    assert "Traceback" not in failure
    ending = "\n".join(failure.splitlines()[-8:])
    assert all(way in ending for way in ("local files", "mirror", "demo"))


def test_a_key_that_is_given_twice_is_refused(workflow, shell):
    (workflow / "c.yaml").write_text("holdout: 0.1\nholdout: 0.2")
    command = ["snakemake", "-n", "--configfile", "c.yaml"]
    assert "given twice" in shell(*command, cwd=workflow, fails=True, PWD=str(workflow)).stderr


def test_a_bad_config_is_one_line(workflow, shell):
    failure = shell(
        "snakemake", "--config", "sales={strat: 2024-01-01}", "-n", cwd=workflow, fails=True
    )
    assert failure.stderr.splitlines() == [
        "gpenkf: error: The config key sales.strat is unknown. Did you mean start?"
    ]


def test_a_job_gets_its_own_threads_and_caches_even_with_no_home(workflow, shell):
    (workflow / "probe.py").write_text(
        "import dask, matplotlib, numba, numpy, pyarrow, threadpoolctl\n"
        "pools = [pool['num_threads'] for pool in threadpoolctl.threadpool_info()]\n"
        "pools += [numba.get_num_threads(), dask.config.get('num_workers')]\n"
        "print({*pools, pyarrow.cpu_count(), pyarrow.io_thread_count()}, matplotlib.get_cachedir())"
    )
    with (workflow / "Snakefile").open("a") as snakefile:
        snakefile.write("\nrule probe:\n    threads: 1\n    script: 'probe.py'\n")
    home = {"HOME": "/dev/null", "XDG_CACHE_HOME": str(workflow / "cache"), "XDG_CONFIG_HOME": ""}
    done = shell("snakemake", "--cores", 2, "probe", cwd=workflow, NUMBA_NUM_THREADS="2", **home)
    assert done.stdout == f"{{1}} {workflow / 'cache' / 'matplotlib'}\n"
    assert "temporary cache directory" not in done.stderr

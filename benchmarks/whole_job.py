"""What a user waits for: whole commands, on default settings."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
from sklearn.ensemble import RandomForestRegressor

from benchmarks import release
from benchmarks.common import ROOT, THREADS, Unavailable, best_time, duration, table
from gpenkf_nb.pipeline.needs import megabytes

TOWN, POSTCODES = "towns/reading-rg31.csv", "codepo_gb.zip"
PM10 = "stations/german-pm10.csv.gz"
TREES = 500
CORES = ("--cores", str(THREADS))
_SECONDS_BETWEEN_SAMPLES = 0.25


class Cost(NamedTuple):
    seconds: float
    together: int  # bytes at the peak, with each shared page counted once
    largest: int  # resident bytes of the largest process


def measure(*words: str | Path, cwd: Path, sampled: bool, **variables: str) -> Cost:
    """To sample the memory takes a good part of a core, so a run that is timed goes without."""
    program, *arguments = words
    command = [Path(sys.executable).with_name(str(program)), *arguments]
    together = largest = 0
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        root = psutil.Popen(command, cwd=cwd, env=os.environ | variables, stdout=log, stderr=log)
        while sampled and root.poll() is None:
            with suppress(psutil.Error):
                used = [each.memory_full_info() for each in [root, *root.children(recursive=True)]]
                together = max(together, sum(getattr(each, "pss", each.rss) for each in used))
                largest = max(largest, *(each.rss for each in used))
            with suppress(psutil.TimeoutExpired):
                root.wait(_SECONDS_BETWEEN_SAMPLES)
        status, seconds = root.wait(), time.perf_counter() - began
        if status:
            log.seek(0)
            raise subprocess.SubprocessError(log.read()[-2000:])
    return Cost(seconds, together, largest)


def split_off_last_month(town: Path, folder: Path) -> None:
    """Write history.csv and month.csv, from a file in the official layout."""
    lines = town.read_text(encoding="utf-8").splitlines(keepends=True)
    months = pd.read_csv(town, header=None, usecols=[2])[2].str[:7]
    for name, is_wanted in [("history", months < months.max()), ("month", months == months.max())]:
        wanted = (line for line, is_in in zip(lines, is_wanted, strict=True) if is_in)
        (folder / f"{name}.csv").write_text("".join(wanted), encoding="utf-8")


def forest_seconds(sales: pd.DataFrame) -> float:
    kinds = pd.get_dummies(sales[["property_type", "new_build", "tenure"]])
    days = pd.to_datetime(sales["date"]).astype("int64")
    X, y = np.column_stack([sales[["x", "y"]], days, kinds]), np.log(sales["price"])
    forest = RandomForestRegressor(TREES, min_samples_leaf=3, n_jobs=THREADS, random_state=0)
    return best_time(lambda: forest.fit(X, y), 2)[0]


def commands(folder: Path, data: Path, sampled: bool, **variables: str) -> list[Cost]:
    """The town, its last month, a price, and the demo twice."""
    folder.mkdir()
    # A cache of its own makes the first demo compile, as a fresh install's does.
    variables["NUMBA_CACHE_DIR"] = str(folder / "compiled")
    run, demos = functools.partial(measure, sampled=sampled, **variables), []
    for name in ("first", "later"):
        run("gpenkf", "init", name, cwd=folder)
        demos.append(run("snakemake", "demo", *CORES, cwd=folder / name))
    split_off_last_month(data / TOWN, folder)
    town = ["gpenkf", "run", "--out", "town", *CORES]
    steps = [
        [*town, "--sales", "history.csv", "--postcodes", data / POSTCODES],
        [*town, "--add", "month.csv"],
        ["gpenkf", "price", "town", "RG31 4SE"],
    ]
    return [*(run(*words, cwd=folder) for words in steps), *demos]


def pm10(folder: Path, data: Path) -> tuple[Cost, Cost, float]:
    """Timed, sampled, and the megabytes that it leaves."""
    words = "gpenkf", "run", "--data", data / PM10, "--value", "pm10", *CORES, "--out"
    timed, sampled = (measure(*words, f"air{n}", cwd=folder, sampled=bool(n)) for n in range(2))
    return timed, sampled, megabytes(folder / "air0") * 2**20 / 1e6


def report() -> str:
    data = Path(os.environ.get("GPENKF_TEST_DATA", ROOT.parent / "shared" / "data")).absolute()
    if not all((data / name).is_file() for name in (TOWN, POSTCODES, PM10)):
        raise Unavailable(f"set GPENKF_TEST_DATA to a folder with {TOWN}, {PM10} and {POSTCODES}.")
    with tempfile.TemporaryDirectory() as scratch:
        sampled = commands(Path(scratch, "sampled"), data, sampled=True)
        timed = commands(Path(scratch, "timed"), data, sampled=False)
        before = commands(Path(scratch, "released"), data, sampled=False, **release.variables())
        sales = pd.read_parquet(Path(scratch, "timed", "town", "results", "sales", "table"))
        air, air_sampled, disk = pm10(Path(scratch), data)
    town, forests = timed[0].seconds, timed[0].seconds / forest_seconds(sales)
    remarks = {
        f"`gpenkf run`, RG31's {len(sales):,} sales": f"{forests:.1f} fits of {TREES} trees",
        "`--add` of its last month": f"{timed[1].seconds / town:.2f} of that run",
        "`gpenkf price`, one home there": "",
        "The demo, with nothing compiled": "",
        "The demo again, in a new folder": "",
        "`gpenkf run --data`, 12 years of daily PM10": f"{disk:.0f} MB of disk",
    }
    olds = [*(duration(run.seconds) for run in before), ""]
    columns = remarks.items(), [*timed, air], olds, [*sampled, air_sampled]
    rows = [
        [name, duration(run.seconds), old, *(f"{size / 1e9:.2f} GB" for size in memory[1:]), remark]
        for (name, remark), run, old, memory in zip(*columns, strict=True)
    ]
    return table(["work", "time", release.NAME, "all processes", "largest process", ""], rows)

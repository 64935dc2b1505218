"""The index: its ranges against a simulated truth, and its steadiness and speed on real sales."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import boroughs, towns
from benchmarks.common import best_time, duration, rmse, shared_scratch, table
from benchmarks.histories import RUN, History
from gpenkf_nb.cubes.reading import Z95
from gpenkf_nb.housing.finished import POSTCODE_TABLE
from gpenkf_nb.housing.index import Index, choose_run, price_index
from gpenkf_nb.housing.index_areas import areas_at
from gpenkf_nb.postcodes.table import write_postcode_table
from gpenkf_nb.sales.made_up_town import write_town_postcodes
from gpenkf_nb.sales.market import true_log_value
from gpenkf_nb.sales.simulate import write_simulated_sales
from gpenkf_nb.tables import calendar

# Decades, so that each draw has another stretch of the market as well as other sales.
FIRST_YEARS = (1995, 2000, 2005, 2010, 2015)
SALES_A_DECADE = 15_000
LEVELS = ("district", "ward")
# A ward that a town's file only grazes has too few sales for a monthly median.
_LEAST_SALES_A_MONTH = 3


def simulated_town(first_year: int, scratch: Path) -> History:
    postcodes, places = scratch / "made-up-town.csv", scratch / "made-up-town.parquet"
    sales = scratch / f"simulated-{first_year}.csv"
    if not sales.exists():
        write_town_postcodes(postcodes)
        write_postcode_table(postcodes, places, threads=1)
        dates = {"start": f"{first_year}-01-01", "end": f"{first_year + 9}-12-31"}
        write_simulated_sales(places, sales, n_sales=SALES_A_DECADE, seed=first_year, **dates)
    return History(sales.stem, [sales], scratch, postcodes)


def true_index(history: History, index: Index) -> np.ndarray:
    """The mean true log value of each area's homes, by date."""
    homes = history.sales().drop_duplicates("home_key", keep="last")
    years = calendar.middle_of_period(index.dates.astype(int), "month")
    x, y, kind, tenure, key = (
        homes[name].to_numpy()[:, np.newaxis]
        for name in ("x", "y", "property_type", "tenure", "home_key")
    )
    values = np.hstack([true_log_value(x, y, year, kind, "N", tenure, key) for year in years])
    return (
        pd.DataFrame(values).groupby(_codes(history, index, homes)).mean().loc[index.codes].values
    )


def ranges(scratch: Path) -> str:
    found: dict[tuple[str, str], list[np.ndarray]] = {}
    for first_year in FIRST_YEARS:
        history = simulated_town(first_year, scratch)
        history.assimilate()
        run = choose_run(history.results, RUN)
        for level in LEVELS:
            index = price_index(run, by=level, base=f"{first_year + 2}-06")
            errors = index.mean - true_index(history, index)
            others = np.arange(len(index.dates)) != index.base
            changes = (errors - errors[:, [index.base]])[:, others]
            parts = {"price": (errors, index.sd), "index": (changes, index.change_sd[:, others])}
            for name, part in parts.items():
                found.setdefault((level, name), []).append(np.reshape(part, (2, -1)))
    rows = []
    for (level, name), parts in found.items():
        errors, sd = np.hstack(parts)
        covered = np.mean(np.abs(errors) <= Z95 * sd)
        rows.append([f"a {level}'s `{name}`", f"{covered:.1%}", f"{rmse(errors):.4f}"])
    return table(["simulated sales", "95% range holds the truth", "RMSE, in logs"], rows)


def steadiness(history: History) -> list[str]:
    """The spread of monthly log changes: ours, the plain median's, and their ratio at its worst."""
    index = price_index(choose_run(history.results, RUN), by="ward")
    sales = history.sales()
    medians = np.log(sales.groupby([_codes(history, index, sales), "month"])["price"].median())
    medians = medians.unstack().reindex(index=index.codes, columns=range(len(index.dates)))
    busy = index.sales.mean(axis=1) >= _LEAST_SALES_A_MONTH
    ours, plain = (np.nanstd(np.diff(each[busy]), axis=1) for each in (index.mean, medians.values))
    spreads = [f"{np.median(each):.3f}" for each in (ours, plain)]
    return [f"{busy.sum()}", *spreads, f"{(ours / plain).max():.2f}"]


def real_wards(scratch: Path) -> str:
    places = {name: towns.town(name, scratch) for name in towns.TOWNS}
    places["boroughs"] = boroughs.histories(scratch)["with floor area"]
    rows = []
    for name, history in places.items():
        history.assimilate()
        command = [Path(sys.executable).with_name("gpenkf"), "index", history.results]
        rows.append([name, *steadiness(history), duration(_seconds_of(command))])
    spreads = ["sd of monthly change, ours", "the plain median's", "largest ratio"]
    return table(["", "wards", *spreads, "`gpenkf index`"], rows)


def measure(scratch: Path) -> str:
    return f"{ranges(scratch)}\n\n{real_wards(scratch)}"


def report() -> str:
    return measure(shared_scratch())


def _seconds_of(command: list) -> float:
    return best_time(lambda: subprocess.run(command, check=True, capture_output=True), 2)[0]


def _codes(history: History, index: Index, sales: pd.DataFrame) -> np.ndarray:
    keys = sales["postcode_key"].to_numpy()
    areas = areas_at(index.level, history.results / POSTCODE_TABLE, keys)
    codes = np.full(len(sales), "", object)
    codes[areas.places] = np.array(areas.codes)[areas.numbers]
    return codes

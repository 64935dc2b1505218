"""Free-text addresses on towns that the matcher never saw, and totals against later sales."""

from pathlib import Path
from random import Random

import numpy as np
import pandas as pd

from benchmarks.common import shared_scratch, table
from benchmarks.histories import History, data_file
from benchmarks.spellings import DEVELOPMENT, HELD_OUT, Spelling
from benchmarks.towns import TOWNS, town
from gpenkf_nb import open_run
from gpenkf_nb.housing.identity import identify
from gpenkf_nb.postcodes.keys import written
from gpenkf_nb.sales.address_table import ADDRESS_TABLE
from gpenkf_nb.sales.homes import homes_in

_DEVELOPED_ON = "RG31"
_YEARS_APART, _FEWEST_IN_A_BOOK = 3, 10
_HORIZONS = {"next quarter": 3, "next year": 12}  # months


def report() -> str:
    histories = {name: town(name, shared_scratch()) for name in TOWNS}
    unseen = [name for name in TOWNS if name != _DEVELOPED_ON]
    rows = [[name, *_matching(histories[name].results, HELD_OUT)] for name in unseen]
    seen = _matching(histories[_DEVELOPED_ON].results, DEVELOPMENT)
    print(f"{_DEVELOPED_ON}, on which the matcher was developed:", *seen)
    books = pd.concat(_totals(name, each, shared_scratch()) for name, each in histories.items())
    header = ["model-written addresses", "homes", "found", "another home"]
    header += ["found with no postcode", "another home"]
    totals = [
        [horizon, str(len(some)), str(some["inside"].sum()), f"{some['error'].abs().median():.1%}"]
        for horizon, some in books.groupby("horizon")
    ]
    of_totals = ["later sales as a book", "books", "inside the 95% range", "median error"]
    return f"{table(header, rows)}\n\n{table(of_totals, totals)}"


def _homes(results: Path) -> pd.DataFrame:
    homes = pd.read_parquet(results / ADDRESS_TABLE).query("home_key != 0")
    return homes.assign(postcode=written(homes["postcode_key"].to_numpy()).to_pylist())


def _matching(results: Path, spellings: dict[str, Spelling]) -> list[str]:
    """Every home in every spelling. A second spelling of it in the sales counts as another home."""
    homes, rng = _homes(results), Random(0)
    lines = [spell(home, rng) for spell in spellings.values() for home in homes.itertuples()]
    keys, postcodes = (np.tile(homes[each], len(spellings)) for each in ("home_key", "postcode"))
    cells = [f"{len(homes):,}"]
    for addresses in ([f"{a} {b}" for a, b in zip(lines, postcodes, strict=True)], lines):
        asked = homes_in(pd.DataFrame({"address": addresses}), None).table
        found = identify(results, asked)["home_key"].to_numpy()
        cells += [f"{np.mean(found == keys):.1%}", f"{np.mean((found != keys) & (found != 0)):.2%}"]
    return cells


def _totals(name: str, whole: History, scratch: Path) -> pd.DataFrame:
    """The run stops at a year's end. Its books give only each later sale's address and date."""
    homes = _homes(whole.results).drop_duplicates("home_key").drop(columns="postcode_key")
    sales, books = whole.sales().merge(homes, on="home_key"), []
    sales["address"] = sales["saon"] + " " + sales["paon"] + " " + sales["street"]
    years = sales["date"].dt.year
    for year in range(int(years.quantile(0.01)) + _YEARS_APART, years.max(), _YEARS_APART):
        end = pd.Timestamp(year, 12, 31)
        files = [data_file(f"towns/{TOWNS[name]}")]
        early = History(f"{name}-{year}", files, scratch, sales={"end": str(end.date())})
        early.assimilate()
        run, fewest = open_run(early.results), _FEWEST_IN_A_BOOK
        for horizon, months in _HORIZONS.items():
            book = sales[sales["date"].between(end, end + pd.DateOffset(months=months), "right")]
            if len(book) >= fewest:
                fewest = len(book) + 1  # where the file ends, a year's book may be the quarter's
                asked = book[["address", "postcode", "date"]]
                paid = book["price"][run.price(asked)["typical_price"].notna()].sum()
                total = run.total(asked).iloc[0]
                inside, error = (
                    total["low"] <= paid <= total["high"],
                    total["expected_value"] / paid,
                )
                books.append({"horizon": horizon, "inside": inside, "error": error - 1})
    return pd.DataFrame(books)

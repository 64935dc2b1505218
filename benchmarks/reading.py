"""Reading and geocoding a million simulated sales, beside pandas `read_csv` and `merge`.

Both sides start from the CSV file and the same prepared postcode table, and read only the columns
they use. We always do the whole job: checksum, changes and deletions, hold-out and Parquet output.
Pandas is timed on reading and merging alone, and on the whole job with each of its CSV engines.
"""

import functools
import hashlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import THREADS, best_time
from gpenkf_nb.postcodes.table import write_postcode_table
from gpenkf_nb.sales.simulate import write_simulated_sales
from gpenkf_nb.sales.table import build_sales_table

N_SALES = 1_000_000
HOLDOUT = 0.1
FIELDS = {
    0: ("id", "str"),
    1: ("price", "int64"),
    2: ("date", "str"),
    3: ("postcode", "str"),
    4: ("property_type", "category"),
    5: ("new_build", "category"),
    6: ("tenure", "category"),
    14: ("category", "category"),
    15: ("status", "category"),
}
COMPARED = ["price", "date", "x", "y"]


def measure() -> Iterator[tuple[str, float, float]]:
    """For each way of using pandas: its name, our seconds and its seconds."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        table, sales = folder / "postcodes.parquet", folder / "simulated.csv"
        write_postcode_table("uklookup", table, threads=THREADS)
        year = {"start": "2024-01-01", "end": "2024-12-31"}
        write_simulated_sales(table, sales, n_sales=N_SALES, seed=0, **year)
        whole_job = functools.partial(pandas_whole_job, sales, table, folder / "pandas.parquet")
        peers = {
            "pandas `read_csv` and `merge` alone": lambda: merge(read(sales, "c"), table),
            "pandas, the whole job": lambda: whole_job("c"),
            "pandas with its pyarrow engine, the whole job": lambda: whole_job("pyarrow"),
        }
        our_seconds, _ = best_time(lambda: ours(sales, table, folder / "ours"), 5)
        our_sales = pd.read_parquet(folder / "ours" / "table")
        for name, peer in peers.items():
            their_seconds, their_sales = best_time(peer, 3)
            check_agreement(our_sales, their_sales)
            yield name, our_seconds, their_seconds


def ours(sales: Path, table: Path, out: Path) -> None:
    table.touch()  # so that the postcodes are loaded again, as pandas must load them
    options = {"start": None, "end": None, "holdout": HOLDOUT, "max_rejected": 0.05}
    build_sales_table([sales], table, out, categories=["A", "B"], threads=THREADS, **options)


def read(sales: Path, engine: str) -> pd.DataFrame:
    # The pyarrow engine numbers the chosen columns afresh, and guesses their types faster.
    types = {index: kind for index, (_, kind) in FIELDS.items()} if engine == "c" else None
    frame = pd.read_csv(sales, header=None, usecols=list(FIELDS), dtype=types, engine=engine)
    frame.columns = [name for name, _ in FIELDS.values()]
    frame["date"] = pd.to_datetime(frame["date"], format="%Y-%m-%d %H:%M")
    return frame


def merge(frame: pd.DataFrame, table: Path) -> pd.DataFrame:
    frame["postcode"] = frame["postcode"].str.replace(" ", "").str.upper()
    return frame.merge(pd.read_parquet(table, columns=["postcode", "x", "y"]), on="postcode")


def pandas_whole_job(sales: Path, table: Path, out: Path, engine: str) -> pd.DataFrame:
    with sales.open("rb") as file:
        hashlib.file_digest(file, "sha256")
    frame = read(sales, engine).drop_duplicates("id", keep="last")
    frame = merge(frame[frame["status"] != "D"], table)
    frame["id"] = pd.util.hash_array(frame["id"].to_numpy(), categorize=False)
    frame["held_out"] = frame["id"] / 2**64 < HOLDOUT
    frame.drop(columns=["postcode", "category", "status"]).to_parquet(out)
    return frame


def check_agreement(ours: pd.DataFrame, theirs: pd.DataFrame) -> None:
    ours, theirs = (
        frame[COMPARED]
        .assign(date=pd.to_datetime(frame["date"]).to_numpy("datetime64[D]").astype(int))
        .sort_values(COMPARED)
        .to_numpy(float)
        for frame in (ours, theirs)
    )
    if not np.array_equal(ours, theirs):
        raise AssertionError(f"our {len(ours):,} sales differ from pandas' {len(theirs):,}")

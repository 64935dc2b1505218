import json
from typing import NamedTuple

import made_up
import pandas as pd
import pytest

from gpenkf_nb.postcodes.table import write_postcode_table
from gpenkf_nb.sales.table import build_sales_table


class Built(NamedTuple):
    folder: object
    summary: dict
    sales: pd.DataFrame
    rejected: pd.DataFrame


@pytest.fixture(scope="session")
def places():
    return made_up.places()


@pytest.fixture(scope="session")
def postcode_table(places, tmp_path_factory):
    folder = tmp_path_factory.mktemp("postcodes")
    (folder / "codepo_gb.zip").write_bytes(made_up.code_point_zip(places))
    write_postcode_table(folder / "codepo_gb.zip", folder / "postcodes.parquet", threads=1)
    return folder / "postcodes.parquet"


@pytest.fixture
def build(postcode_table, tmp_path):
    """Build a sales table from files, each given as a path or as a list of rows."""

    def build(*files, out="sales", table=postcode_table, **settings):
        paths = [
            made_up.write_csv(tmp_path / f"file{n}.csv", file) if isinstance(file, list) else file
            for n, file in enumerate(files)
        ]
        usual = {"categories": ["A"], "start": None, "end": None, "holdout": 0.1, "threads": 1}
        folder = tmp_path / out
        build_sales_table(paths, table, folder, **(usual | {"max_rejected": 0.05} | settings))
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        assert summary["rows_read"] == summary["rows_kept"] + sum(summary["dropped"].values())
        rejected = pd.read_csv(folder / "rejected.csv", keep_default_na=False)
        return Built(folder, summary, pd.read_parquet(folder / "table"), rejected)

    return build


@pytest.fixture
def small_pieces(monkeypatch):
    """Call it to make a small file take the many ranges and buckets that a large one does."""

    def shrink(range_bytes=5000, bucket_rows=64):
        monkeypatch.setattr("gpenkf_nb.tables.delimited.RANGE_BYTES", range_bytes)
        monkeypatch.setattr("gpenkf_nb.sales.ledger.BUCKET_ROWS", bucket_rows)

    return shrink

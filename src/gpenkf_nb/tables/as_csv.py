"""Sheets, Parquet files and rows trapped in one cell, as blocks of CSV."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from gpenkf_nb.tables.progress import progress

_ONE_CELL = re.compile(rb'(?:\xef\xbb\xbf)?"((?:[^"]|"")*+)"[;,]*+(\r?\n?)')
_UUID_BYTES = 16
_LONGEST_READ = 2**20


def from_sheet(rows: Iterable[list[Any]]) -> Iterator[bytes]:
    """One line a row, so that line numbers are the sheet's row numbers."""
    for row in rows:
        line = io.StringIO()
        csv.writer(line).writerow(_cell_text(cell) for cell in row)
        yield line.getvalue().encode()


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(str(cell).splitlines())


def from_parquet(path: Path) -> Iterator[bytes]:
    options = pyarrow.csv.WriteOptions(include_header=False)
    file = pq.ParquetFile(path)
    with file, progress("Converting Parquet", file.metadata.num_rows, unit_scale=True) as bar:
        names = file.schema_arrow.names
        yield from from_sheet([names])
        for batch in file.iter_batches(use_threads=False):
            text = io.BytesIO()
            pyarrow.csv.write_csv(pa.table([*map(_as_text, batch.columns)], names), text, options)
            yield text.getvalue()
            bar.update(len(batch))


def _as_text(column: pa.Array) -> pa.Array:
    """Blank for a column, such as a geometry, that is neither text, number, date nor UUID."""
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if column.type == pa.binary(_UUID_BYTES):
        return pa.array([cell and cell.hex() for cell in column.to_pylist()], pa.string())
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.date32())  # on the local calendar, if it has a time zone
    try:
        return column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.nulls(len(column), pa.string())


def has_rows_in_one_cell(path: Path) -> bool:
    """A spreadsheet that expects another separator opens, and saves, each row as one cell."""
    with path.open("rb") as file:
        lines = file.read(2**14).splitlines()
    cells = [match[1] for line in lines if (match := _ONE_CELL.fullmatch(line))]
    return 2 * sum(cell.count(b",") >= 2 for cell in cells) >= len(lines) > 0


def from_one_cell_rows(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while line := file.readline(_LONGEST_READ):
            match = _ONE_CELL.fullmatch(line)
            yield match[1].replace(b'""', b'"') + match[2] if match else line

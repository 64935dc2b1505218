"""Delimited text: sampling its first rows, cutting it into byte ranges and reading their cells.

Arrow reads a range in which every line is one whole row. Any other range is read line by line,
to the same cells, so that one broken line costs one row and line numbers stay exact.
"""

import codecs
import contextlib
import csv
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables.columns import buffers
from gpenkf_nb.tables.unpack import Text
from gpenkf_nb.tables.values import decode, tidy

MAX_LINE_BYTES = 100_000
RANGE_BYTES = 16 * 2**20
_SEPARATORS = ",;\t|"
_MAX_LINES_IN_A_ROW = 10


class Row(NamedTuple):
    line: int  # counted from 1
    start: int  # in bytes
    cells: list[str]


class Sample(NamedTuple):
    separator: str
    rows: list[Row]  # without the empty ones


class Layout(NamedTuple):
    """Where a table's rows are, and which column plays each role."""

    text: Text
    separator: str
    start: int  # the byte at which the rows begin
    first_line: int
    width: int  # cells in a usual row
    columns: dict[str, int]
    header: Sequence[str] = ()
    row_in_header: Sequence[str] = ()  # a first row with no break before it
    optional: Sequence[str] = ()  # roles that a row may end before
    notes: Sequence[str] = ()  # how it was read
    warnings: Sequence[str] = ()  # why that may be wrong

    def remarking(self, notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> "Layout":
        return self._replace(
            notes=(*self.notes, *(f"{self.text.name}: {one}" for one in notes)),
            warnings=(*self.warnings, *(f"{self.text.name}: {one}" for one in warnings)),
        )

    def column_name(self, index: int) -> str:
        return "".join(self.header[index : index + 1]) or f"column {index + 1}"


class Cells(NamedTuple):
    columns: dict[str, pa.Array]  # binary, by role
    lines: np.ndarray  # each row's line within the range, from 0
    ragged: np.ndarray  # rows with too few or too many cells
    n_lines: int


def sample(text: Text, n_lines: int = 300, separators: str = _SEPARATORS) -> Sample:
    """The first rows, split at the separator that gives the most cells to the most rows."""
    with text.path.open("rb") as file:
        head = file.read(4 * MAX_LINE_BYTES)
        lines = head.splitlines(keepends=True)[: -1 if file.read(1) else None][:n_lines]
    _check_line_lengths(text, head)
    starts = [0, *itertools.accumulate(map(len, lines))]
    if head.startswith(codecs.BOM_UTF8):
        lines[0], starts[0] = lines[0].removeprefix(codecs.BOM_UTF8), len(codecs.BOM_UTF8)
    decoded = [decode(line) for line in lines]

    def agreement(separator: str) -> int:
        widths = Counter(len(_split(line, separator)) for line in decoded[:60] if separator in line)
        return max(((width - 1) * count for width, count in widths.items()), default=0)

    separator = max(separators, key=agreement)
    rows = [
        Row(index + 1, starts[index], [tidy(cell) for cell in cells])
        for index, cells in _rows(decoded, separator)
    ]
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise InputError(f"{text.name} is empty. Download or export it again.")
    return Sample(separator, rows)


def untidied(text: Text, row: Row, separator: str) -> list[str]:
    """A sampled row's cells with their own letters, where `tidy` would turn m³ into m3."""
    with text.path.open("rb") as file:
        file.seek(row.start)
        lines = [decode(file.readline()) for _ in range(_MAX_LINES_IN_A_ROW)]
    return [" ".join(cell.split()) for cell in next(_rows(lines, separator))[1]]


def all_rows(text: Text) -> Iterator[list[str]]:
    """The cells of a small table with commas, whatever its shape."""
    data = text.path.read_bytes()
    _check_line_lengths(text, data)
    for _, cells in _rows([decode(line) for line in data.splitlines(keepends=True)], ","):
        yield [tidy(cell) for cell in cells]


def byte_ranges(layout: Layout) -> list[tuple[int, int]]:
    """Cut the table between rows, about every `RANGE_BYTES`."""
    size = layout.text.path.stat().st_size
    cuts = [layout.start]
    with layout.text.path.open("rb") as file:
        while (guess := cuts[-1] + RANGE_BYTES) < size:
            file.seek(guess)
            window = file.read(2 * MAX_LINE_BYTES)
            _check_line_lengths(layout.text, window)
            if (cut := guess + _next_row_start(window)) >= size:
                break
            cuts.append(cut)
    return list(itertools.pairwise([*cuts, size]))


def _next_row_start(window: bytes) -> int:
    """The end of a run of lines with no open quote, too long a run to be inside one cell."""
    lines = window.split(b"\n")[:-1]
    position = closed_lines = 0
    for line in lines:
        position += len(line) + 1
        closed_lines = 0 if line.count(b'"') % 2 else closed_lines + 1
        if closed_lines > _MAX_LINES_IN_A_ROW:
            return position
    return position or len(window)


def read_cells(layout: Layout, start: int, stop: int) -> Cells:
    """The used cells of each row in a byte range. Empty rows are left out."""
    with layout.text.path.open("rb") as file:
        file.seek(start)
        data = file.read(stop - start)
    _check_line_lengths(layout.text, data)
    extra_row = layout.row_in_header if start == layout.start else []
    regular = None if extra_row else _read_regular(layout, data)
    return regular or _read_line_by_line(layout, data, extra_row)


def _read_regular(layout: Layout, data: bytes) -> Cells | None:
    names = [str(index) for index in range(layout.width)]
    used = sorted({str(index) for index in layout.columns.values()})
    if f'{layout.separator} "'.encode() in data[:MAX_LINE_BYTES]:
        return None  # Arrow would take a quote after a space for part of the cell
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**20),
            pyarrow.csv.ParseOptions(delimiter=layout.separator),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(used, pa.binary()),
                include_columns=used,
                include_missing_columns=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    n_lines = _count_lines(data)
    columns = {
        role: table[str(index)].combine_chunks().fill_null(b"")
        for role, index in layout.columns.items()
    }
    if table.num_rows != n_lines or _may_have_empty_rows(list(columns.values())):
        return None
    return Cells(columns, np.arange(n_lines), np.zeros(n_lines, bool), n_lines)


def _count_lines(data: bytes) -> int:
    blocks = np.array_split(np.frombuffer(data, np.uint8), len(data) // 2**19 + 1)  # cache-sized
    breaks = sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)
    return breaks + (not data.endswith(b"\n"))


def _may_have_empty_rows(columns: list[pa.Array]) -> bool:
    blank = np.ones(len(columns[0]), bool)
    for column in columns:
        offsets, data = buffers(column)
        long = np.diff(offsets) > 2
        blank[long] &= data[offsets[1:][long] - 1] == ord(" ")
        if not blank.any():
            return False
    return True


def _read_line_by_line(layout: Layout, data: bytes, extra_row: Sequence[str]) -> Cells:
    lines = [decode(line) for line in data.splitlines(keepends=True)]
    rows = itertools.chain([(-1, extra_row)], _rows(lines, layout.separator))
    needed = [index for role, index in layout.columns.items() if role not in layout.optional]
    fewest = 1 + max(needed, default=0)
    most = max(layout.width, 1 + max(layout.columns.values()))
    columns: dict[str, list[str]] = {role: [] for role in layout.columns}
    numbers, ragged = [], []
    for number, cells in rows:
        if not any(map(tidy, cells)):
            continue
        numbers.append(number)
        ragged.append(len(cells) < fewest or any(map(tidy, cells[most:])))
        for role, index in layout.columns.items():
            columns[role].append(cells[index] if index < len(cells) else "")
    arrays = {role: pa.array(cells, pa.binary()) for role, cells in columns.items()}
    return Cells(arrays, np.array(numbers, int), np.array(ragged, bool), len(lines))


def _rows(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the index of its first line. A quote that never closes spoils only its line."""
    index = 0
    while index < len(lines):
        cells, n_lines = _split(lines[index], separator), 1
        if cells and cells[-1].endswith(("\n", "\r")):  # the line ended inside quotes
            reader = csv.reader(
                lines[index : index + _MAX_LINES_IN_A_ROW],
                delimiter=separator,
                skipinitialspace=True,
                strict=True,
            )
            with contextlib.suppress(csv.Error):
                cells, n_lines = next(reader), reader.line_num
        yield index, cells
        index += n_lines


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _check_line_lengths(text: Text, data: bytes) -> None:
    start = 0
    while len(data) - start > MAX_LINE_BYTES:
        start = data.rfind(b"\n", start, start + MAX_LINE_BYTES + 1) + 1
        if start == 0:
            raise InputError(
                f"{text.name} has a line of over {MAX_LINE_BYTES:,} bytes, the limit; reading on "
                f"could need {text.path.stat().st_size / 2**20:,.1f} MB of memory for one row. "
                "Give a table with one row a line."
            )

"""A whole table as it was saved, for an answer that gives every row and column back."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpenkf_nb.tables import columns, values
from gpenkf_nb.tables.delimited import Cells, Layout, byte_ranges, read_cells

# A line with no separator and no quotes is no row at all.
_EMPTY_CELLS = re.compile(rb' *(""|[,;|\t])(""|[ ,;|\t])*')
_RUNNABLE = r"^\s*[=+@-]|[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]"
_NUMBER = r"^\s*[+-]?£?[\d.,]*([eE][+-]?\d+)?%?\s*$"


def read_every_cell(layout: Layout) -> Cells:
    """The columns in order, under distinct names. Rows of empty cells keep their places."""
    names: list[str] = []
    for index in range(layout.width):
        name = layout.column_name(index)
        while name in names:
            name += "_"
        names.append(name)
    layout = layout._replace(columns={name: i for i, name in enumerate(names)}, optional=names)
    parts = [read_cells(layout, *ends) for ends in byte_ranges(layout)]
    starts = np.cumsum([layout.first_line, *(part.n_lines for part in parts)])
    lines = np.concatenate([part.lines + at for part, at in zip(parts, starts, strict=False)])
    empty = _empty_rows(layout, np.setdiff1d(np.arange(starts[0], starts[-1]), lines))
    lines = np.r_[lines, empty]
    order, blank = np.argsort(lines, kind="stable"), pa.repeat(b"", len(empty))
    cells = {
        name: pa.concat_arrays([*(part.columns[name] for part in parts), blank]).take(order)
        for name in names
    }
    if layout.header and not layout.header[-1] and not len(columns.buffers(cells[names[-1]])[1]):
        del cells[names[-1]]  # each line only ended in a separator
    ragged = np.concatenate([*(part.ragged for part in parts), np.zeros(len(empty), bool)])
    return Cells(cells, lines[order], ragged[order], int(starts[-1]))


def as_text(cells: pa.Array) -> pa.Array:
    try:
        return cells.cast(pa.string())
    except pa.ArrowInvalid:
        texts, index = columns.distinct(cells, str)
        return pa.array(texts, pa.string()).take(index)


def to_csv(table: pd.DataFrame) -> str:
    """With no text that a spreadsheet would run, and several times as fast as pandas."""
    header = _cells(pa.array(list(map(str, table.columns)), pa.string())).to_pylist()
    cells = [_cells(pa.array(column, from_pandas=True)) for _, column in table.items()]
    rows = pc.binary_join_element_wise(*cells, ",", null_handling="replace").to_pylist()
    return "\n".join([",".join(header), *rows, ""])


def _empty_rows(layout: Layout, skipped: np.ndarray) -> np.ndarray:
    """The numbers of such lines among those `skipped`, and between the header and the first row."""
    with layout.text.path.open("rb") as file:
        lines = [b"", *file.read(-1 if len(skipped) else layout.start).splitlines()]
    top = layout.first_line
    while layout.header and top > 1 and not lines[top - 1].strip(b' ",;|\t'):
        top -= 1
    numbers = [*range(top, layout.first_line), *skipped.tolist()]
    return np.array([n for n in numbers if _EMPTY_CELLS.fullmatch(lines[n])], int)


def _cells(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if pa.types.is_boolean(column.type):
        return pc.if_else(column, "True", "False")
    if pa.types.is_floating(column.type):  # Arrow writes 100.0 as 100
        return pc.replace_substring_regex(column.cast(pa.string()), r"^-?\d+$", r"\0.0")
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.date32())
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return column.cast(pa.string())
    encoded = pc.dictionary_encode(column.cast(pa.string()))
    texts = encoded.dictionary
    risky = pc.and_not(*(pc.match_substring_regex(texts, each) for each in (_RUNNABLE, _NUMBER)))
    mended = pa.array(map(values.inert, texts.filter(risky).to_pylist()), pa.string())
    texts = pc.replace_with_mask(texts, risky, mended)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(texts, '[",\r\n]'), quoted, texts).take(
        encoded.indices
    )

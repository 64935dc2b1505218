"""Any table as a DataFrame under its own column names, with no opinion on what they mean."""

import re
import unicodedata
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables import delimited, typed_files, values
from gpenkf_nb.tables.columns import distinct
from gpenkf_nb.tables.delimited import Layout, Row
from gpenkf_nb.tables.every_cell import read_every_cell
from gpenkf_nb.tables.unpack import Text, plain_tables

_SEPARATORS = ";\t|,"  # in a tie the earlier wins, since commas also occur within cells
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254"),
    *("cp932", "gb18030", "cp949", "mac_roman"),
)
_UNITS = re.compile(
    r"\s*[(\[]([^()\[\]]*)[)\]]\s*$|\s+(?:in|en|/)\s+(\S+)$|[\s,_]+([^\s_]{1,4}/[^\s_]{1,4})$"
)
_A_NUMBER = re.compile(r"[-+]?\W?[\d.,]*\d[-\d.,:/ eET+Z]*")


class Sheet(NamedTuple):
    """Columns that were text are categorical, and those of typed files keep their types."""

    name: str
    cells: pd.DataFrame
    lines: np.ndarray  # of each row in its file, or its number where there are no lines
    ragged: np.ndarray  # rows with too many cells
    separator: str = ""
    crs: str | None = None
    units: Mapping[str, str] = MappingProxyType({})  # by column, where they are not in its name
    notes: Sequence[str] = ()
    simulated: bool = False

    @classmethod
    def of(cls, name: str, cells: pd.DataFrame) -> "Sheet":
        cells = cells.set_axis(_distinct_names([*map(str, cells.columns)]), axis=1)
        count = len(cells)
        return cls(name, cells.reset_index(drop=True), 1 + np.arange(count), np.zeros(count, bool))

    def without_empty_rows(self) -> "Sheet":
        kept = np.full(len(self.cells), not self.separator)
        for _, column in self.cells.items() if self.separator else ():
            kept |= (column != "").to_numpy()
        cells = self.cells[kept].reset_index(drop=True)
        return self._replace(cells=cells, lines=self.lines[kept], ragged=self.ragged[kept])

    def find(self, wanted: str) -> str | None:
        return find_name(list(self.cells), wanted)

    def units_of(self, column: str) -> str:
        return self.units.get(column) or split_units(column)[1]

    def describe(self) -> str:
        names = [values.inert(name[:30]) for name in self.cells]
        return f"Its columns are: {', '.join(names[:25])}{', ...' * (len(names) > 25)}."


def read_sheets(
    source: Path, scratch: Path, wanted: str | None, is_known: Callable[[str], bool]
) -> Iterator[Sheet]:
    """Each table in a file, archive or folder. A `wanted` column helps to find the header.

    `is_known` says whether a heading means anything to the caller.
    """
    for text in plain_tables(source, scratch, typed_files.reader_for):
        with text.path.open("rb") as file:
            reader = typed_files.reader_for(file.read(2**16))
        if reader:
            cells, crs, units = typed_files.read(reader, text, wanted)
            yield Sheet.of(text.name, cells)._replace(crs=crs, units=units)
        elif text.path.stat().st_size or text.name == source.name:  # a workbook has blank sheets
            yield _from_text(_in_its_code_page(text, wanted, is_known, scratch), wanted)


def split_units(name: str) -> tuple[str, str]:
    """Such as "PM10" and "µg/m³" from "PM10 (µg/m³)"."""
    match = _UNITS.search(name)
    if not (match and match.start()):
        return name, ""
    return name[: match.start()], "".join(filter(None, match.groups())).strip()


def folded(name: str) -> str:
    """Without case, accents or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def find_name(names: Sequence[str], wanted: str) -> str | None:
    """The name itself, or else the one that differs least: in its spelling, then in its units."""
    for form in (str, folded, lambda name: folded(split_units(name)[0])):
        found = [name for name in names if form(name) == form(wanted) != ""]
        if len(found) > 1 and form is not str:
            raise InputError(
                f"The column {wanted!r} could be {' or '.join(map(repr, found))}. "
                "Give its whole name."
            )
        if found:
            return found[0]
    return None


def _from_text(text: Text, wanted: str | None) -> Sheet:
    samples = [delimited.sample(text, separators=each) for each in _SEPARATORS]
    found = [(*_header(each.rows, wanted), each) for each in samples]
    if not any(fit[0] for fit, _, _ in found):
        spaced = delimited.sample(text, separators=" ")
        found.append((*_header(spaced.rows, wanted), spaced))
    _, position, (separator, rows) = max(found, key=lambda each: each[0])
    header, body = delimited.untidied(text, rows[position], separator), rows[position + 1 :]
    header[0] = header[0].lstrip("# ")
    units = []
    if len(body) > 1 and not _n_numbers(body[0]) and _n_numbers(body[1]) > 1:
        units, body = delimited.untidied(text, body[0], separator), body[1:]
    if not body:
        raise InputError(f"{text.name} has a header but no rows. Export it again.")
    # R leaves its column of row names without a heading.
    if all(len(row.cells) == len(header) + 1 and row.cells[-1] for row in body) and all(
        row.cells[0] == str(number) for number, row in enumerate(body, 1)
    ):
        header = ["", *header]
    layout = Layout(text, separator, body[0].start, body[0].line, len(header), {}, header)
    cells, lines, ragged, _ = read_every_cell(layout)
    table = pd.DataFrame({name: _categorical(column) for name, column in cells.items()})
    notes = [f"{text.name}: passed over {position} line(s) above the table."] if position else []
    marks = [cell for row in rows[:position] for cell in row.cells]
    return Sheet(
        text.name,
        table,
        lines,
        ragged,
        separator,
        units={name: unit.strip("()[] ") for name, unit in zip(table, units, strict=False)},
        notes=notes,
        simulated=any(mark.startswith(values.SIMULATED_MARK) for mark in marks),
    )


def _header(rows: list[Row], wanted: str | None) -> tuple[tuple[bool, bool, float], int]:
    """How well the best of the first rows would head the others, and its position."""

    def width(row: Row) -> int:
        return max((index + 1 for index, cell in enumerate(row.cells) if cell), default=0)

    def fit(position: int) -> tuple[bool, bool, float]:
        row, below = rows[position], rows[position + 1 :][:50]
        names = [cell for cell in row.cells if cell]
        if len(names) < 2 or 2 * _n_numbers(row) > len(names):
            return False, False, 0.0
        is_named = bool(wanted) and any(find_name([name], wanted or "") for name in names)
        heads_rows = any(map(_n_numbers, below[:2])) or not below
        fitting = [min(width(each), len(names)) for each in below if width(each) <= width(row) + 1]
        share = sum(fitting) / max(len(below), 1) if below else len(names)
        return heads_rows and share > 1, is_named, share * (1 - _n_numbers(row) / len(names))

    return max(((fit(at), at) for at in range(min(len(rows), 200))), key=lambda pair: pair[0])


def _n_numbers(row: Row) -> int:
    return sum(bool(_A_NUMBER.fullmatch(cell)) for cell in row.cells)


def _categorical(column: pa.Array) -> pd.Categorical:
    texts, index = distinct(column, str)
    codes, kinds = pd.factorize(np.array(texts, object))
    return pd.Categorical.from_codes(codes[index], kinds)


def _distinct_names(header: list[str]) -> list[str]:
    seen, names = Counter[str](), []
    for number, name in enumerate(header, 1):
        seen[name := name or f"column {number}"] += 1
        names.append(name if seen[name] == 1 else f"{name}.{seen[name]}")
    return names


def _in_its_code_page(
    text: Text, wanted: str | None, is_known: Callable[[str], bool], scratch: Path
) -> Text:
    """Nothing in a file names its code page, but under the right one its headings make sense."""
    with text.path.open("rb") as file:
        head = file.read(2**12)
    if "\ufffd" not in head.decode(errors="replace")[:-1]:
        return text

    def sense(page: str) -> int:
        decoded = head.decode(page, errors="replace")
        words = {word for word in re.findall(r"[^\W\d_]{2,}", decoded) if not word.isascii()}
        return sum(map(is_known, words)) + (folded(wanted or "") in folded(decoded))

    if (page := max(_CODE_PAGES, key=sense)) == _CODE_PAGES[0]:
        return text
    copy = scratch / f"{uuid.uuid4().hex}.txt"
    copy.write_bytes(text.path.read_bytes().decode(page, errors="replace").encode())
    return text._replace(path=copy)

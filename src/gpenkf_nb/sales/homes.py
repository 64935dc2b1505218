"""Homes to be priced, from a file or a list of postcodes, with the columns that a batch has."""

import functools
import re
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpenkf_nb.errors import InputError
from gpenkf_nb.postcodes.keys import parse_postcode, postcode_keys
from gpenkf_nb.postcodes.layout import whole_postcodes, with_split_postcode
from gpenkf_nb.sales.addresses import ADDRESS_ROLES, home_keys
from gpenkf_nb.sales.codes import HOME_CODES, UNKNOWN_CODE, letters, parse_code, read_codes
from gpenkf_nb.sales.covariates import (
    Covariate,
    covariate_columns,
    distinct_covariates,
    fields,
    read_covariates,
    with_covariates,
)
from gpenkf_nb.sales.layout import SALES_WORDS, by_official_order, with_address
from gpenkf_nb.tables import columns, values
from gpenkf_nb.tables.date_order import gather_evidence, weigh_evidence
from gpenkf_nb.tables.delimited import Cells, Layout, byte_ranges, read_cells, sample
from gpenkf_nb.tables.headers import Evidence, examine, usable_layouts
from gpenkf_nb.tables.unpack import Text, plain_tables

_FACTS = (*HOME_CODES, *ADDRESS_ROLES, "date")
_HEADING = re.compile("post.*code|pcd|pcode|zip", re.IGNORECASE)
_CHOICES = {
    "property_type": "a type of home. Use flat, terraced, semi-detached, detached or other",
    "new_build": "a new-build flag. Use Y or N",
    "tenure": "a tenure. Use freehold or leasehold",
    "date": "a date. Write it as 2020-06-15, or a month as 2020-06",
}

Defaults = Mapping[str, str | None]


class Homes(NamedTuple):
    table: pd.DataFrame  # a row whose `problem` is not blank cannot be priced
    notes: list[str]


def read_homes(
    path: Path, covariates: Mapping[str, str] | None = None, defaults: Defaults | None = None
) -> Homes:
    """A row for each of the file's, in order.

    `defaults` fill blank cells and absent columns. They are text, by role or covariate's name.
    """
    wanted, notes, tables = distinct_covariates(covariates or {}), list[str](), []
    given = _checked(defaults or {}, wanted)
    with tempfile.TemporaryDirectory() as scratch:
        texts = plain_tables(Path(path), Path(scratch))
        for layout in usable_layouts(texts, lambda text: _layout(text, wanted), notes):
            cells = _whole_table(layout)
            month_first, layout = _date_order(layout, cells)
            notes += [*layout.warnings, *layout.notes]
            notes += [
                f"{layout.text.name} has no column {each.name!r}, so that is taken as unknown."
                for each in wanted
                if each.column not in cells.columns.keys() | given.keys()
            ]
            table = _table(cells.columns, wanted, given, month_first, layout.separator)
            table.loc[cells.ragged, "problem"] = "This row has more cells than the header."
            tables.append(table)
    return Homes(pd.concat(tables, ignore_index=True), notes)


def homes_at(
    postcodes: Sequence[str],
    covariates: Mapping[str, str] | None = None,
    defaults: Defaults | None = None,
) -> Homes:
    """The home that `defaults` describe, at each postcode."""
    wanted = distinct_covariates(covariates or {})
    cells = {"postcode": pa.array([_encoded(each) for each in postcodes], pa.binary())}
    return Homes(_table(cells, wanted, _checked(defaults or {}, wanted)), [])


def _encoded(text: str) -> bytes:
    return text.encode(errors="replace")  # an argument may hold bytes that are no text


def _checked(defaults: Defaults, wanted: Sequence[Covariate]) -> dict[str, bytes]:
    """The defaults as cells, by role."""
    roles = {role: role for role in _FACTS} | {each.name: each.column for each in wanted}
    given = {}
    for name, text in defaults.items():
        if text is None:
            continue
        if name not in roles:
            uses = ", ".join(each.name for each in wanted) or "none"
            raise InputError(f"{name!r} is not a covariate of this run, which uses {uses}.")
        given[roles[name]] = _encoded(_whole_date(text) if name == "date" else text)
    if problem := _table({"postcode": pa.array([b""])}, wanted, given)["problem"].iloc[0]:
        raise InputError(problem)
    return given


def _layout(text: Text, wanted: Sequence[Covariate]) -> Layout:
    table = examine(text, SALES_WORDS, n_lines=300)
    named = table.named("postcode") + table.hinted("postcode")
    table = table.given(postcode=[i for i in named if table.holds(i, parse_postcode, 0.01)])
    table = with_split_postcode(by_official_order(_by_name(table)))
    if "postcode" not in table.layout.columns:
        return _bare_postcodes(text)
    layout = with_covariates(with_address(table).layout, wanted)
    used = {"postcode", "inward", *_FACTS, *(each.column for each in wanted)}
    kept = {role: index for role, index in layout.columns.items() if role in used}
    return layout._replace(columns=kept, optional=list(kept))


def _by_name(table: Evidence) -> Evidence:
    """A column under our own name is always taken, so that its rows say what is wrong."""
    for role in (*HOME_CODES, "date"):
        named = table.named(role)
        own = [i for i in named if table.layout.header[i].lower().replace(" ", "_") == role]
        parse = functools.partial(_parse, role)
        fitting = [i for i in named + table.hinted(role) if table.holds(i, parse, 0.5)]
        table = table.given(**{role: own + fitting})
        if named and role not in table.layout.columns and table.sampled[named[0]]:
            name = table.layout.header[named[0]]
            table = table.noting(f"column {name!r} is not used, as it does not hold the {role}.")
    return table


def _parse(role: str, text: str) -> object:
    return values.parse_date(_whole_date(text)) if role == "date" else parse_code(role, text)


def _bare_postcodes(text: Text) -> Layout:
    """The leftmost column that holds postcodes, from below its heading if it has one."""
    separator, rows = sample(text)
    found = [
        (column, index)
        for index, row in enumerate(rows)
        for column, cell in enumerate(row.cells)
        if parse_postcode(cell)
    ]
    if not found:
        raise InputError(f"{text.name} has no column of postcodes. Give whole ones, like SW1A 1AA.")
    counts = Counter(column for column, _ in found)
    column, first = min(cell for cell in found if 2 * counts[cell[0]] >= max(counts.values()))
    above = ["".join(row.cells[column : column + 1]) for row in rows[:first]]
    first = max((i + 1 for i, cell in enumerate(above) if _HEADING.search(cell)), default=first)
    start, width = rows[first], max(len(row.cells) for row in rows[first:])
    roles = {"postcode": column}
    layout = Layout(text, separator, start.start, start.line, width, roles, optional=list(roles))
    if any(parse_code("property_type", cell) for cell in start.cells if not cell.isdigit()):
        return layout.remarking(["only the postcodes are used. Name the columns to use the rest."])
    return layout


def _whole_table(layout: Layout) -> Cells:
    parts = [read_cells(layout, *ends) for ends in byte_ranges(layout)]
    starts = np.cumsum([layout.first_line, *(part.n_lines for part in parts)])
    cells = {role: pa.concat_arrays([p.columns[role] for p in parts]) for role in layout.columns}
    if "date" in cells:
        dates, index = columns.distinct(cells["date"], _whole_date)
        cells["date"] = pa.array(dates, pa.binary()).take(index)
    lines = np.concatenate([part.lines + at for part, at in zip(parts, starts, strict=False)])
    return Cells(cells, lines, np.concatenate([part.ragged for part in parts]), int(starts[-1]))


def _whole_date(text: str) -> str:
    """A month stands for its 15th, and a year for 1 July."""
    text = values.tidy(text)
    if match := re.fullmatch(r"(\d{4})(\.0)?", text):
        return f"{match[1]}-07-01"
    if match := re.fullmatch(r"(\d{4})[-/.](\d\d?)", text):
        return f"{match[1]}-{match[2]}-15"
    if match := re.fullmatch(r"(\d\d?)[-/. ]+(\d{4})", text):
        return f"{match[2]}-{match[1]}-15"
    return f"15 {text}" if re.fullmatch(r"[A-Za-z]+[-/. ]+\d\d(\d\d)?", text) else text


def _date_order(layout: Layout, cells: Cells) -> tuple[bool, Layout]:
    if "date" not in cells.columns:
        return False, layout
    evidence = gather_evidence(columns.dates(cells.columns["date"]), cells)
    evidence.pop("future", None)  # which is a fair thing to ask about
    return weigh_evidence(
        layout, {k: f"{v.value!r} on line {v.line:,}" for k, v in evidence.items()}
    )


def _table(
    cells: Mapping[str, pa.Array],
    wanted: Sequence[Covariate],
    given: Mapping[str, bytes],
    month_first: bool = False,
    separator: str = ",",
) -> pd.DataFrame:
    postcodes = whole_postcodes(cells)
    count, keys = len(postcodes), postcode_keys(postcodes)
    roles = [*_FACTS, *(each.column for each in wanted)]
    facts = {role: _filled(cells.get(role), given.get(role, b""), count) for role in roles}
    codes = {role: read_codes(role, facts[role]) for role in HOME_CODES}
    days = columns.dates(facts["date"])
    day = np.where(
        days[:, int(month_first)] < 0, days[:, :2].max(axis=1), days[:, int(month_first)]
    )
    further = np.zeros(count, fields(wanted))
    labels = read_covariates(further, facts, wanted, separator)
    unreadable = {role: codes[role] == UNKNOWN_CODE for role in HOME_CODES} | {"date": day < 0}
    unreadable |= {each.column: np.isnan(further[each.column]) for each in wanted}
    choices = _CHOICES | {each.column: f"a number, as {each.name} must be" for each in wanted}
    problems = np.full(count, "", object)
    for role, faulty in unreadable.items():
        rows = np.flatnonzero(faulty & (np.diff(columns.buffers(facts[role])[0]) > 0))
        texts, index = columns.distinct(facts[role].take(rows), values.tidy)
        problems[rows] = np.array([f"{t[:40]!r} is not {choices[role]}." for t in texts])[index]
    typed, index = columns.distinct(postcodes, values.tidy)
    table = {
        "postcode": pa.array(typed, pa.string()).take(index),
        "postcode_key": keys,
        "home_key": home_keys(keys, facts),
        **{role: letters(codes[role]) for role in HOME_CODES},
        "date": pa.array(day, pa.date32(), mask=day < 0),
        **covariate_columns(further, wanted, labels),
        "problem": pa.array(problems, pa.string()),
    }
    return pa.table(table).to_pandas(date_as_object=False, use_threads=False)


def _filled(cells: pa.Array | None, default: bytes, count: int) -> pa.Array:
    """With the default in each cell that stands for a missing value."""
    default = b"" if values.is_missing(values.decode(default)) else default
    if cells is None:
        return pa.repeat(default, count)
    missing, index = columns.distinct(cells, values.is_missing)
    return pc.if_else(np.array(missing, bool)[index], default, cells)

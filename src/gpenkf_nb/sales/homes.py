"""Homes to be priced, from a file, a DataFrame or postcodes, with the columns that a batch has."""

import re
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpenkf_nb.errors import InputError
from gpenkf_nb.postcodes import coordinates
from gpenkf_nb.postcodes.keys import are_postcodes, postcode_keys
from gpenkf_nb.postcodes.layout import whole_postcodes
from gpenkf_nb.sales.address_table import STREET_NAMES
from gpenkf_nb.sales.addresses import ADDRESS_ROLES, home_keys
from gpenkf_nb.sales.codes import HOME_CODES, UNKNOWN_CODE, letters, read_codes
from gpenkf_nb.sales.covariates import (
    Covariate,
    covariate_columns,
    distinct_covariates,
    fields,
    read_covariates,
)
from gpenkf_nb.sales.homes_layout import (
    ADDRESS,
    POSTCODE_IN_TEXT,
    describe_roles,
    evidence,
    homes_layout,
    with_roles,
)
from gpenkf_nb.tables import columns, values
from gpenkf_nb.tables.date_order import gather_evidence, weigh_evidence
from gpenkf_nb.tables.delimited import Cells, Layout
from gpenkf_nb.tables.every_cell import as_text, read_every_cell
from gpenkf_nb.tables.headers import usable_layouts
from gpenkf_nb.tables.unpack import Text, plain_tables

_FACTS = (*HOME_CODES, *ADDRESS_ROLES, ADDRESS, "date")
_SAMPLED_ROWS = 300
_CHOICES = {
    "property_type": "a type of home. Use flat, terraced, semi-detached, detached or other",
    "new_build": "a new-build flag. Use Y or N",
    "tenure": "a tenure. Use freehold or leasehold",
    "date": "a date. Write it as 2020-06-15, or a month as 2020-06",
}

Defaults = Mapping[str, str | None]


class Homes(NamedTuple):
    """A row of `table` whose `problem` is not blank cannot be priced."""

    table: pd.DataFrame
    notes: list[str]
    given: pd.DataFrame  # the user's own rows and columns
    uses_postcode: bool = True  # whether any column of theirs that is called `postcode` was read


def read_homes(
    path: Path, covariates: Mapping[str, str] | None = None, defaults: Defaults | None = None
) -> Homes:
    """A row for each of the file's, in order.

    `defaults` fill blank cells and absent columns. They are text, by role or covariate's name.
    """
    wanted, notes, tables, own = distinct_covariates(covariates or {}), list[str](), [], []
    given, uses_postcode = _checked(defaults or {}, wanted), True
    with tempfile.TemporaryDirectory() as scratch:
        texts = plain_tables(Path(path), Path(scratch))
        for layout in usable_layouts(texts, lambda text: homes_layout(text, wanted), notes):
            every = read_every_cell(layout)
            if not layout.header and "postcode" in layout.columns:
                names = [layout.column_name(index) for index in range(layout.width)]
                names[layout.columns["postcode"]] = "postcode"
                every = every._replace(
                    columns=dict(zip(names, every.columns.values(), strict=True))
                )
            by_position = list(every.columns.values())
            used = {
                role: by_position[i] for role, i in layout.columns.items() if i < len(by_position)
            }
            notes.append(describe_roles(layout, list(every.columns)))
            uses_postcode &= _uses_postcode(layout, list(every.columns))
            tables.append(_read(layout, every._replace(columns=used), wanted, given, notes))
            own.append(pa.table({name: as_text(cells) for name, cells in every.columns.items()}))
    theirs = pa.concat_tables(own, promote_options="default").to_pandas(use_threads=False)
    return Homes(pd.concat(tables, ignore_index=True), notes, theirs, uses_postcode)


def homes_in(
    frame: pd.DataFrame, covariates: Mapping[str, str] | None, defaults: Defaults | None = None
) -> Homes:
    """As `read_homes` would read the DataFrame, were it saved."""
    if frame.empty:
        raise InputError("Give a DataFrame with a row for each home, and a postcode or an address.")

    def texts(column: pd.Series) -> pd.Series:
        return column.convert_dtypes().astype("string").fillna("")

    wanted, names = distinct_covariates(covariates or {}), list(map(str, frame.columns))
    head = [texts(column).map(values.tidy) for _, column in frame.head(_SAMPLED_ROWS).items()]
    rows = [list(row) for row in zip(*head, strict=True)]
    layout = Layout(Text("The DataFrame", Path()), ",", 0, 1, len(names), {}, names)
    layout = with_roles(evidence(layout, rows), wanted)
    used = {
        role: pa.array(texts(frame.iloc[:, index]).tolist(), pa.binary())
        for role, index in layout.columns.items()
    }
    cells = Cells(used, np.arange(len(frame)) + 1, np.zeros(len(frame), bool), len(frame))
    notes = [describe_roles(layout, names)]
    table = _read(layout, cells, wanted, _checked(defaults or {}, wanted), notes)
    return Homes(table, notes, frame, _uses_postcode(layout, names))


def homes_at(
    postcodes: Sequence[str],
    covariates: Mapping[str, str] | None = None,
    defaults: Defaults | None = None,
) -> Homes:
    """The home that `defaults` describe, at each postcode."""
    wanted = distinct_covariates(covariates or {})
    cells = {"postcode": pa.array([_encoded(each) for each in postcodes], pa.binary())}
    table = _table(cells, wanted, _checked(defaults or {}, wanted))
    return Homes(table, [], table[["postcode"]])


def _uses_postcode(layout: Layout, names: list[str]) -> bool:
    roles = layout.columns
    is_whole = "postcode" in roles and "inward" not in roles
    return "postcode" not in names or (is_whole and names[roles["postcode"]] == "postcode")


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
    if given and (problem := _table({"postcode": pa.array([b"-"])}, wanted, given)["problem"][0]):
        raise InputError(problem)
    return given


def _read(
    layout: Layout,
    cells: Cells,
    wanted: Sequence[Covariate],
    given: Mapping[str, bytes],
    notes: list[str],
) -> pd.DataFrame:
    """Adds to `notes`."""
    if "date" in cells.columns:
        dates, index = columns.distinct(cells.columns["date"], _whole_date)
        cells.columns["date"] = pa.array(dates, pa.binary()).take(index)
    month_first, layout = _date_order(layout, cells)
    notes += [*layout.warnings, *layout.notes]
    notes += [
        f"{layout.text.name} has no column {each.name!r}, so that is taken as unknown."
        for each in wanted
        if each.column not in cells.columns.keys() | given.keys()
    ]
    table = _table(cells.columns, wanted, given, month_first, layout.separator)
    table.loc[cells.ragged, "problem"] = (
        "This row has more cells than the header. Put quotes round a cell that holds a comma."
    )
    return table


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
    count = len(next(iter(cells.values())))
    roles = [*_FACTS, *(each.column for each in wanted)]
    facts = {role: _filled(cells.get(role), given.get(role, b""), count) for role in roles}
    postcodes = whole_postcodes(cells) if "postcode" in cells else pa.repeat(b"", count)
    addresses, postcodes = _without_postcodes(_address_lines({**cells, **facts}), postcodes)
    keys = postcode_keys(postcodes)
    xy = np.full((count, 2), np.nan)
    if coordinates.has_coordinates(cells):
        xy = coordinates.places(cells, count)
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
    table = {
        "postcode": pc.utf8_trim_whitespace(as_text(postcodes)),
        "address": addresses,
        "x": xy[:, 0],
        "y": xy[:, 1],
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
    short = pc.if_else(pc.match_substring_regex(cells, "[[:alnum:]]{5}|[0-9]"), b"0", cells)
    missing, index = columns.distinct(short, values.is_missing)
    return pc.if_else(np.array(missing, bool)[index], default, cells)


def _address_lines(cells: Mapping[str, pa.Array]) -> pa.Array:
    """All the parts of each address as one line. A part that the free text has is not repeated."""

    def joined(parts: list[pa.Array]) -> pa.Array:
        line = parts[0]
        for part in parts[1:]:
            line = pc.utf8_trim(pc.binary_join_element_wise(line, part, ", "), ", ")
        return line

    def text_of(role: str) -> pa.Array:
        return as_text(_filled(cells[role], b"", 0))

    def if_new(part: pa.Array) -> pa.Array:
        if not len(columns.buffers(part)[1]) or not len(columns.buffers(free)[1]):
            return part
        pairs = zip(*(map(_spaced, each.to_pylist()) for each in (part, free)), strict=True)
        return pc.if_else(pa.array([own in line for own, line in pairs]), "", part)

    free = joined([text_of(role) for role in cells if role.split()[0] == ADDRESS])
    before = [if_new(text_of(role)) for role in ("saon", "paon")]
    return joined([*before, free, *(if_new(text_of(r)) for r in STREET_NAMES if r in cells)])


def _spaced(text: str) -> str:
    return f" {' '.join(text.upper().replace(',', ' ').split())} "


def _without_postcodes(lines: pa.Array, postcodes: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The lines less their postcodes, which stand in for any of `postcodes` that is none."""
    holds = pc.match_substring_regex(lines, r"\d[A-Za-z\d]?[\s\pZ]*\d[A-Za-z]{2}\b")
    rest, found = [], []
    for line in lines.filter(holds).to_pylist():
        last = [*POSTCODE_IN_TEXT.finditer(line)][-1:]
        start, end = last[0].span() if last else (0, 0)
        rest.append(f"{line[:start]} {line[end:]}".strip(", "))
        found.append(line[start:end])
    if not rest:
        return lines, postcodes
    inner = pc.replace_with_mask(pa.repeat(b"", len(lines)), holds, pa.array(found, pa.binary()))
    is_better = ~are_postcodes(postcode_keys(postcodes)) & (np.diff(columns.buffers(inner)[0]) > 0)
    lines = pc.replace_with_mask(lines, holds, pa.array(rest, pa.string()))
    return lines, pc.if_else(is_better, inner, postcodes)

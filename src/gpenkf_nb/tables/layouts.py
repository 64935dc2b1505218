"""Which column is which, in a table of sales or of postcodes.

Names come first, then the publishers' fixed orders, then what the cells hold.
A guess is made only where one column alone fits, and is noted.
"""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables import columns, values
from gpenkf_nb.tables.delimited import Layout
from gpenkf_nb.tables.headers import NEEDED, Parser, Table, find_table, is_date
from gpenkf_nb.tables.unpack import Text
from gpenkf_nb.tables.warning_signs import doubts

_OFFICIAL = {"price": 1, "date": 2, "postcode": 3}
_OFFICIAL_CODES = {"property_type": 4, "new_build": 5, "tenure": 6, "category": 14, "status": 15}
_CODE_POINT_QUALITIES = {"10", "20", "30", "40", "50", "60", "90"}
_COUNTRIES = ("E92", "W92", "S92", "N92", "L93", "M83", "ENG", "WAL", "SCO", "NOR")
_MAX_CORRECTIONS = 2  # sales in the first rows that may be restated without status C
_GUESSABLE = (*NEEDED, *values.CODES)


class MissingColumns(InputError):
    """A sound table that lacks the columns for `roles`."""

    def __init__(self, message: str, roles: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.roles = roles


def usable_layouts(
    texts: Iterable[Text], understand: Callable[[Text], Layout], left_out: list[str]
) -> Iterator[Layout]:
    """Archives and workbooks hold notes beside their data: pass those over, and say so."""
    refusals, found = [], False
    for text in texts:
        try:
            layout = understand(text)
        except InputError as error:
            refusals.append((text.path.stat().st_size, error))
        else:
            found = True
            yield layout
    if not found:
        raise max(refusals, key=lambda refusal: refusal[0])[1]
    left_out += [f"Left out: {str(error).splitlines()[0]}" for _, error in refusals]


def sales_layout(text: Text) -> Layout:
    table = find_table(text, n_lines=300)
    roles = table.layout.columns
    _assign_by_name(table)
    _assign_id(table)
    _assign_official(table)
    known = set(roles)
    _assign_by_content(table)
    _assign_coordinates(table)
    missing = [role for role in ("price", "date") if role not in roles]
    if not roles.keys() & {"postcode", "easting", "latitude"}:
        missing.append("postcode")
    if missing:
        raise MissingColumns(
            f"{text.name} has no {' or '.join(missing)} column that can be recognised; "
            f"{table.describe()}.\nSales need columns named price, date and postcode (or easting "
            "and northing, or latitude and longitude), as in HM Land Registry's own files.",
            missing,
        )
    _note_guesses(table, [role for role in roles if role not in known and role in _GUESSABLE])
    table.layout.warnings += doubts(table)
    # A cut-down copy of simulated sales may have lost their ids but kept their addresses.
    if any(
        cell.upper().startswith(values.SIMULATED_MARK) for cells in table.sampled for cell in cells
    ):
        table.layout.text = text._replace(marked_simulated=True)
    return table.layout


def postcode_layout(text: Text) -> Layout:
    table = find_table(text, n_lines=80)  # few, since Code-Point Open is 120 tables
    roles = table.layout.columns
    table.assign("postcode", table.named("postcode") or table.holding(values.parse_postcode))
    table.assign("quality", table.named("quality"))
    after = roles.get("postcode", 0) + 1
    is_code_point = table.holds(after, _is_quality, share=0.9) and after + 2 < table.layout.width
    if is_code_point and not table.layout.header:
        roles.update(quality=after, easting=after + 1, northing=after + 2)
    else:
        _assign_coordinates(table)
    if not table.layout.header and not roles.keys() & {"easting", "latitude"}:
        _assign_bare_metres(table)
    countries = table.named("country") if table.layout.header else table.free()[:3]
    table.assign("country", [index for index in countries if table.holds(index, _is_country)])
    if "postcode" not in roles or not roles.keys() & {"easting", "latitude"}:
        raise InputError(
            f"{text.name} has no {'coordinates' if 'postcode' in roles else 'postcode column'}; "
            f"{table.describe()}.\nA postcode table needs a postcode with easting and northing, "
            "or latitude and longitude, as in Code-Point Open or the ONS Postcode Directory."
        )
    return table.layout


def _code_parser(role: str) -> Parser:
    return functools.partial(values.parse_code, role)


def _assign_by_name(table: Table) -> None:
    for role, parse in NEEDED.items():
        named = table.named(role)
        # If no such column reads well, keep the best name, so that its rows say what is wrong.
        table.assign(role, [index for index in named if table.holds(index, parse)] or named)
    for role in values.CODES:
        # A "type" or a "status" can be many things, so the cells must bear the name out.
        named = table.named(role)
        table.assign(role, [i for i in named if table.holds(i, _code_parser(role), share=0.5)])
        if named and role not in table.layout.columns and table.sampled[named[0]]:
            table.layout.notes.append(
                f"{table.layout.text.name}: column {table.layout.header[named[0]]!r} is not used, "
                f"as it does not hold the codes {', '.join(values.CODES[role])}."
            )


def _assign_id(table: Table) -> None:
    """With care, since sales that share an id replace one another."""
    named, guids = table.named("id"), table.holding(values.GUID.search)
    table.assign("id", [index for index in named if index in guids])
    table.assign("id", [index for index in guids if index not in table.hinted("another id")])
    table.assign("id", [index for index in named if not _is_shared(table, index)])


def _is_shared(table: Table, index: int) -> bool:
    """Whether different sales have the same value in a column, as they do a property's number."""
    roles = table.layout.columns
    added = [
        row
        for row in table.rows
        if len(row) > max([index, *roles.values()])
        and not values.is_missing(row[index])
        and ("status" not in roles or row[roles["status"]].upper()[:1] not in ("C", "D"))
    ]
    facts = [index, *(roles[role] for role in NEEDED if role in roles)]
    n_sales = len({tuple(row[i] for i in facts) for row in added})
    return n_sales > len({row[index] for row in added}) + _MAX_CORRECTIONS


def _assign_official(table: Table) -> None:
    """The Land Registry's order, under any names or none, and perhaps after a row number."""
    layout = table.layout
    first = layout.columns.get("id", 0)
    signs: list[Parser] = [
        values.GUID.search,
        values.parse_price,
        values.parse_date,
        values.parse_postcode,
    ]
    n_signs = sum(table.holds(first + offset, sign) for offset, sign in enumerate(signs))
    if n_signs < 3 or not table.holds(first + 4, _code_parser("property_type")):
        return
    for role, offset in _OFFICIAL.items():
        table.assign(role, [first + offset])
    if table.holds(first + 14, _code_parser("category")) and not _is_shared(table, first):
        table.assign("id", [first])
    for role, offset in _OFFICIAL_CODES.items():
        index = first + offset
        if index in table.free() and table.holds(index, _code_parser(role), share=0.9):
            table.assign(role, [index])
    if not layout.header and layout.width == first + 15 and "category" in layout.columns:
        table.assign("status", [first + 15])  # rows with the last field may follow


def _assign_by_content(table: Table) -> None:
    roles = table.layout.columns
    others = [i for axis in ("easting", "northing") for i in _coordinate_columns(table, axis)]
    others += table.hinted("another amount")
    recognisers: list[tuple[str, Parser, Parser]] = [
        ("postcode", values.parse_postcode, values.parse_postcode),
        ("date", is_date, values.parse_date),
        ("price", values.is_usual_price, values.is_usual_price),
    ]
    for role, on_its_face, with_a_hint in recognisers:
        if role not in roles:
            found = [i for i in table.hinted(role) if table.holds(i, with_a_hint)]
            found = [i for i in found or table.holding(on_its_face) if i not in others]
            table.assign(role, found if len(found) == 1 else [])
    # Each of these letters sets its role apart from the others, and from an energy or tax band.
    marks = {"property_type": "ST", "tenure": "L"}
    if not table.layout.header:
        marks |= {"new_build": "YN", "status": "CD", "category": "AB"}
    for role in (*marks, *values.CODES):
        if role not in roles:
            found = table.holding(_code_parser(role), share=0.98)
            table.assign(role, [i for i in found if i in table.hinted(role)])
            table.assign(
                role, [i for i in found if set(table.sampled[i]) & set(marks.get(role, ""))]
            )


def _note_guesses(table: Table, guessed: list[str]) -> None:
    if guessed:
        found = ", ".join(
            f"{role} from column {table.layout.columns[role] + 1}" for role in guessed
        )
        table.layout.notes.append(f"{table.layout.text.name}: going by the cells, took {found}.")


def _coordinate_columns(table: Table, axis: str) -> list[int]:
    return table.named(axis) or table.hinted(axis)


def _assign_coordinates(table: Table) -> None:
    roles = table.layout.columns
    for across, up in (("easting", "northing"), ("longitude", "latitude")):
        xs, ys = _coordinate_columns(table, across), _coordinate_columns(table, up)
        if xs and ys:
            # Columns called x and y hold degrees as often as metres.
            in_degrees = table.holds(ys[0], _is_latitude, share=0.5)
            pair = ("longitude", "latitude") if in_degrees else (across, up)
            roles.update(zip(pair, (xs[0], ys[0]), strict=True))
    if roles.keys() & {"easting", "latitude"} or {"price", "postcode"} <= roles.keys():
        return
    for latitude in table.holding(_is_latitude):
        for longitude in (latitude + 1, latitude - 1):
            if longitude in table.free() and table.holds(longitude, _is_longitude):
                roles.update(longitude=longitude, latitude=latitude)
                return


def _assign_bare_metres(table: Table) -> None:
    """A headerless postcode, easting and northing; but not a postcode, serial date and price."""
    metres = table.holding(values.is_usual_price)
    dated = table.holding(values.parse_date, share=1)
    if len(metres) == 2 and metres[1] == metres[0] + 1 and not dated:
        table.layout.columns.update(easting=metres[0], northing=metres[1])
        _note_guesses(table, ["easting", "northing"])


def _is_latitude(cell: str) -> bool:
    degrees = values.parse_number(cell, grouped=False)
    return degrees is not None and not degrees.is_integer() and columns.is_latitude(degrees)


def _is_longitude(cell: str) -> bool:
    degrees = values.parse_number(cell, grouped=False)
    return degrees is not None and not degrees.is_integer() and columns.is_longitude(degrees)


def _is_quality(cell: str) -> bool:
    return f"{values.parse_number(cell) or 0:g}" in _CODE_POINT_QUALITIES


def _is_country(cell: str) -> bool:
    return cell.upper().startswith(_COUNTRIES)

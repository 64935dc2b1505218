"""Which column is which, in a table of sales.

Names come first, then the publisher's fixed order, then what the cells hold.
A guess is made only where one column alone fits, and is noted.
"""

import functools
import re
from collections.abc import Iterator, Sequence

from gpenkf_nb.errors import InputError
from gpenkf_nb.postcodes import coordinates
from gpenkf_nb.postcodes.keys import parse_outward, parse_postcode
from gpenkf_nb.postcodes.layout import SWAPPED, postcode_layout, with_split_postcode
from gpenkf_nb.sales.addresses import ADDRESS_ROLES
from gpenkf_nb.sales.codes import CODES, HOME_CODES, parse_code
from gpenkf_nb.tables import values
from gpenkf_nb.tables.delimited import Layout
from gpenkf_nb.tables.headers import Evidence, Parser, examine, is_date
from gpenkf_nb.tables.unpack import Text

_NAMES = {
    "id": "transactionuniqueidentifier uniqueid transactionid transactionuniqueid tuid transid "
    "saleid uniqueidentifier identifier guid uuid tid id transaction",
    "price": "pricepaid saleprice soldprice salesprice sellingprice purchaseprice transactionprice "
    "price houseprice amount paid consideration value cost",
    "date": "dateoftransfer deeddate transferdate saledate dateofsale datesold solddate "
    "transactiondate completiondate date sold soldon",
    "property_type": "propertytype proptype ptype housetype dwellingtype hometype type property",
    "new_build": "newbuild oldnew oldornew newold isnew isnewbuild newbuildflag newlybuilt new",
    "tenure": "tenure duration estatetype tenuretype freeholdleasehold",
    "category": "ppdcategorytype ppdcategory transactioncategory categorytype ppdcat ppdtype "
    "category cat",
    "status": "recordstatus recordstatusmonthlyfileonly recstatus status",
    "paon": "paon primaryaddressableobjectname primaryaddressableobject addr1 housenumberorname "
    "housenameornumber housenumbername housenamenumber housenumber houseno buildingnumber "
    "primaryaddress",
    "saon": "saon secondaryaddressableobjectname secondaryaddressableobject addr2 flatnumber "
    "flatno subbuilding subbuildingname secondaryaddress",
}
_HINTS = {
    "another id": "propert|address|uprn|build|home|house|batch|lmk",
    "another amount": "sqm|sqf|m2|priceper|income|uprn|(?<!pa)id$",
    "price": "price|paid|amount",
    "date": "date|sold|when",
    "property_type": "type",
    "new_build": "new",
    "tenure": "tenure|hold",
    "category": "cat|ppd",
    "status": "status|record",
}
SALES_WORDS = coordinates.PLACE_WORDS._replace(
    names=coordinates.PLACE_WORDS.names | _NAMES,
    hints=coordinates.PLACE_WORDS.hints | _HINTS,
    # The report builder sometimes leaves out the line break after its header.
    run_on=re.compile(rf'(linked.data.ur[il])[" {{]*({values.GUID.pattern})', re.IGNORECASE),
)
_NEEDED: dict[str, Parser] = {
    "price": values.parse_price,
    "date": values.parse_date,
    "postcode": parse_postcode,
}
_SCALED = re.compile(r"000|thousand|million|(?<![a-z])[km](?![a-z0-9])", re.IGNORECASE)
_OFFICIAL_CODES = {"property_type": 4, "new_build": 5, "tenure": 6, "category": 14, "status": 15}
_MAX_CORRECTIONS = 2  # sales in the first rows that may be restated without status C
_MOST_HAVE_A_PAON = 0.5
_IS_CODE = {role: functools.partial(parse_code, role) for role in CODES}

ELSEWHERE = (
    "--sales is for sales in England and Wales: for any other table, use --data FILE "
    "--value COLUMN."
)


class MissingColumns(InputError):
    """A sound table that lacks the columns for `roles`."""

    def __init__(self, message: str, roles: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.roles = roles


def sales_layout(text: Text) -> Layout:
    table = with_split_postcode(examine(text, SALES_WORDS, n_lines=300))
    certain = with_address(by_official_order(_with_id(_by_name(table))))
    table = _by_content(certain)
    guessed = [role for role in (*_NEEDED, *CODES) if role in table.layout.columns]
    table = table.noting_guesses([role for role in guessed if role not in certain.layout.columns])
    table = coordinates.with_named_coordinates(table)
    if "postcode" not in table.layout.columns:
        table = coordinates.with_bare_degrees(table)
    _check_columns(table)
    # A cut-down copy of simulated sales may have lost their ids but kept their addresses.
    if any(cell.upper().startswith(values.SIMULATED_MARK) for row in table.rows for cell in row):
        text = text._replace(marked_simulated=True)
    doubts = [*_about_prices(table), *_about_rivals(table), *_about_codes(table)]
    layout = table.layout.remarking(warnings=doubts)
    return layout._replace(text=text, optional=["status", *ADDRESS_ROLES])


def _check_columns(table: Evidence) -> None:
    text, roles = table.layout.text, table.layout.columns
    missing = [role for role in ("price", "date") if role not in roles]
    if len(missing) == 2 and _is_postcode_table(text):
        raise MissingColumns(
            f"{text.name} has no price or date column, and looks like a table of postcodes. "
            f"{SWAPPED}",
            missing,
        )
    if not coordinates.has_coordinates(roles) and "inward" not in roles:
        halves = [roles["postcode"]] if "postcode" in roles else table.free()
        halves = [index for index in halves if table.holds(index, parse_outward, 0.9)]
        if halves and not missing:
            raise MissingColumns(
                f"{text.name} has only outward codes, the first halves of postcodes, such as "
                f"{table.sampled[halves[0]][0]!r}, and one covers thousands of homes. Give whole "
                "postcodes, in one column or two, or coordinates.",
                ["postcode"],
            )
        missing += [] if "postcode" in roles else ["postcode"]
    if missing:
        raise MissingColumns(
            f"{text.name} has no {' or '.join(missing)} column that can be recognised; "
            f"{table.describe()}.\nSales need columns named price, date and postcode (or easting "
            "and northing, or latitude and longitude), as in HM Land Registry's own files. "
            + ELSEWHERE,
            missing,
        )


def _is_postcode_table(text: Text) -> bool:
    try:
        postcode_layout(text)
    except InputError:
        return False
    return True


def with_address(table: Evidence) -> Evidence:
    """By name, or else the two columns after the tenure in the Land Registry's order."""
    table = table.given(**{role: table.named(role) for role in ADDRESS_ROLES})
    roles = table.layout.columns
    kind = roles.get("property_type", -1)
    pair = [kind + 3, kind + 4]
    if (
        roles.keys() & set(ADDRESS_ROLES)
        or [roles.get(role) for role in ("date", "postcode")] != [kind - 2, kind - 1]
        or roles.get("tenure") != kind + 2
        # With fewer columns than the whole address has, these could be any two of it.
        or not set(range(kind + 3, kind + 10)) <= set(table.free())
    ):
        return table
    # The report builder puts the SAON first, and a link last. Every home has a PAON.
    first, second = (len(table.sampled[index]) for index in pair)
    has_link = table.holds(table.layout.width - 1, lambda cell: cell.lower().startswith("http"))
    if first < second or (first == second and has_link):
        pair.reverse()
    if max(first, second) < _MOST_HAVE_A_PAON * len(table.rows):
        return table
    return table.given(paon=pair[:1], saon=pair[1:])


def _by_name(table: Evidence) -> Evidence:
    for role, parse in _NEEDED.items():
        named = table.named(role)
        # If no such column reads well, keep the best name, so that its rows say what is wrong.
        table = table.given(**{role: [i for i in named if table.holds(i, parse)] or named})
    for role in CODES:
        # A "type" or a "status" can be many things, so the cells must bear the name out.
        named = table.named(role)
        table = table.given(**{role: [i for i in named if table.holds(i, _IS_CODE[role], 0.5)]})
        if named and role not in table.layout.columns and table.sampled[named[0]]:
            table = table.noting(
                f"column {table.layout.header[named[0]]!r} is not used, "
                f"as it does not hold the codes {', '.join(CODES[role])}."
            )
    return table


def _with_id(table: Evidence) -> Evidence:
    """With care, since sales that share an id replace one another."""
    named, guids = table.named("id"), table.holding(values.GUID.search)
    return table.given(
        id=[index for index in named if index in guids]
        or [index for index in guids if index not in table.hinted("another id")]
        or [index for index in named if not _is_shared(table, index)]
    )


def _is_shared(table: Evidence, index: int) -> bool:
    """Whether different sales have the same value in a column, as they do a property's number."""
    roles = table.layout.columns
    added = [
        row
        for row in table.rows
        if len(row) > max([index, *roles.values()])
        and not values.is_missing(row[index])
        and ("status" not in roles or row[roles["status"]].upper()[:1] not in ("C", "D"))
    ]
    facts = [index, *(roles[role] for role in _NEEDED if role in roles)]
    n_sales = len({tuple(row[i] for i in facts) for row in added})
    return n_sales > len({row[index] for row in added}) + _MAX_CORRECTIONS


def by_official_order(table: Evidence) -> Evidence:
    """The Land Registry's order, under any names or none, and perhaps after a row number."""
    first = table.layout.columns.get("id", 0)
    signs: list[Parser] = [values.GUID.search, *_NEEDED.values()]
    n_signs = sum(table.holds(first + offset, sign) for offset, sign in enumerate(signs))
    if n_signs < 3 or not table.holds(first + 4, _IS_CODE["property_type"]):
        return table
    table = table.given(price=[first + 1], date=[first + 2], postcode=[first + 3])
    if table.holds(first + 14, _IS_CODE["category"]) and not _is_shared(table, first):
        table = table.given(id=[first])
    for role, offset in _OFFICIAL_CODES.items():
        if first + offset in table.free() and table.holds(first + offset, _IS_CODE[role], 0.9):
            table = table.given(**{role: [first + offset]})
    layout = table.layout
    if not layout.header and layout.width == first + 15 and "category" in layout.columns:
        return table.given(status=[first + 15])  # rows with the last field may follow
    return table


def _by_content(table: Evidence) -> Evidence:
    others = table.hinted("another amount")
    for axis in ("easting", "northing"):
        others += coordinates.coordinate_columns(table, axis)
    recognisers: list[tuple[str, Parser, Parser]] = [
        ("postcode", parse_postcode, parse_postcode),
        ("date", is_date, values.parse_date),
        ("price", _is_usual_price, _is_usual_price),
    ]
    for role, on_its_face, with_a_hint in recognisers:
        if role not in table.layout.columns:
            found = [i for i in table.hinted(role) if table.holds(i, with_a_hint)]
            found = [i for i in found or table.holding(on_its_face) if i not in others]
            table = table.given(**{role: found if len(found) == 1 else []})
    # Each of these letters sets its role apart from the others, and from an energy or tax band.
    marks = {"property_type": "ST", "tenure": "L"}
    if not table.layout.header:
        marks |= {"new_build": "YN", "status": "CD", "category": "AB"}
    for role in (*marks, *CODES):
        if role not in table.layout.columns:
            found = table.holding(_IS_CODE[role], share=0.98)
            marked = [i for i in found if set(table.sampled[i]) & set(marks.get(role, ""))]
            table = table.given(**{role: [i for i in found if i in table.hinted(role)] or marked})
    return table


def _is_usual_price(text: str) -> bool:
    return 5_000 <= (values.parse_price(text) or 0) <= 100_000_000


def _about_prices(table: Evidence) -> Iterator[str]:
    layout = table.layout
    index = layout.columns["price"]
    if table.holds(index, _is_usual_price, share=0.5):
        return
    if _SCALED.search(name := layout.column_name(index)):
        raise InputError(
            f"{layout.text.name} gives its prices as {name!r}. Give them in whole pounds."
        )
    yield "the first prices do not look like whole pounds."


def _about_rivals(table: Evidence) -> Iterator[str]:
    """Columns with as good a name as the one that is used, and other values."""
    layout = table.layout
    for role, parse in _NEEDED.items():
        if (used := layout.columns.get(role)) is None:
            continue
        for rival in table.named(role):
            if table.holds(rival, parse) and any(
                parse(row[rival]) != parse(row[used])
                for row in table.rows
                if len(row) > max(rival, used)
            ):
                yield (
                    f"the {role} is taken from {layout.column_name(used)!r}, not "
                    f"{layout.column_name(rival)!r}. To change that, remove the first."
                )


def _about_codes(table: Evidence) -> Iterator[str]:
    layout = table.layout
    roles = layout.columns
    rows = [row for row in table.rows if len(row) == layout.width]
    rows = [row for row in rows if values.parse_price(row[roles["price"]])]
    for role in [role for role in HOME_CODES if role in roles]:
        cells = dict.fromkeys(row[roles[role]] for row in rows)
        if odd := [c for c in cells if not values.is_missing(c) and not parse_code(role, c)]:
            yield (
                f"a {role} such as {odd[0][:30]!r} counts as unknown. "
                f"The codes are {', '.join(CODES[role])}."
            )
    if "status" not in roles:
        # Tax bands can look the same, and a wrong guess would delete sales.
        for index in table.free():
            if {"A"} < {row[index] for row in rows} <= set(CODES["status"]):
                yield (
                    f"{layout.column_name(index)!r} is not used. If it marks changes and "
                    "deletions, name it status."
                )

"""Which column is which, in a table of postcodes."""

import re
from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from gpenkf_nb.errors import InputError
from gpenkf_nb.postcodes import coordinates
from gpenkf_nb.postcodes.areas import AREA_NAMES, with_areas
from gpenkf_nb.postcodes.keys import parse_inward, parse_outward, parse_postcode
from gpenkf_nb.tables import values
from gpenkf_nb.tables.delimited import Layout
from gpenkf_nb.tables.headers import Evidence, examine, is_date
from gpenkf_nb.tables.unpack import Text

SWAPPED = "Are --sales and --postcodes (sales.files and postcodes.source) swapped?"
MONTH_NAMES = {"introduced": "dointr", "terminated": "doterm"}  # the ONS's, as YYYYMM
_OPTIONAL = AREA_NAMES | MONTH_NAMES
_WORDS = coordinates.PLACE_WORDS._replace(names=coordinates.PLACE_WORDS.names | _OPTIONAL)
_GRADE = re.compile(r"[1-69]0([.,]0+)?")  # Code-Point's positional quality
_COUNTRY = re.compile("[EWSN]92|L93|M83|ENG|WAL|SCO|NOR", re.IGNORECASE)


def postcode_layout(text: Text) -> Layout:
    table = examine(text, _WORDS, n_lines=80)  # few: Code-Point is 120 tables
    table = with_split_postcode(table)
    postcodes = table.named("postcode") or table.holding(parse_postcode)
    table = _with_place(table.given(postcode=postcodes, quality=table.named("quality")))
    countries = table.named("country") if table.layout.header else table.free()[:3]
    table = table.given(country=[i for i in countries if table.holds(i, _COUNTRY.match)])
    has_postcodes = "postcode" in table.layout.columns
    if not has_postcodes or not coordinates.has_coordinates(table.layout.columns):
        lacks = f"{text.name} has no {'coordinates' if has_postcodes else 'postcode column'}"
        if table.holding(is_date) and table.holding(values.parse_price):
            raise InputError(f"{lacks}, but dates and amounts, as sales have. {SWAPPED}")
        raise InputError(
            f"{lacks}; {table.describe()}.\nA postcode table needs a postcode with easting and "
            "northing, or latitude and longitude, as in Code-Point Open or the ONS Postcode "
            "Directory."
        )
    table = with_areas(table).given(**{role: table.named(role) for role in MONTH_NAMES})
    return table.layout._replace(optional=list(_OPTIONAL))


def with_split_postcode(table: Evidence) -> Evidence:
    """If no column has whole postcodes: their two halves, as `postcode` and `inward`."""
    if "postcode" in table.layout.columns or table.holding(parse_postcode):
        return table
    inward = table.holding(parse_inward)
    named = table.named("outward") + table.named("postcode")
    outward = [i for i in named + [i - 1 for i in inward if i] if table.holds(i, parse_outward)]
    return table.given(postcode=outward, inward=inward) if outward and inward else table


def whole_postcodes(cells: Mapping[str, pa.Array]) -> pa.Array:
    if "inward" not in cells:
        return cells["postcode"]
    joined = pc.binary_join_element_wise(cells["postcode"], cells["inward"], b" ")
    return pc.if_else(pc.equal(cells["postcode"], cells["inward"]), cells["postcode"], joined)


def _with_place(table: Evidence) -> Evidence:
    header, after = table.layout.header, table.layout.columns.get("postcode", 0) + 1
    if not header and after + 2 < table.layout.width and table.holds(after, _GRADE.fullmatch, 0.9):
        return table.given(quality=[after], easting=[after + 1], northing=[after + 2])
    table = coordinates.with_bare_degrees(coordinates.with_named_coordinates(table))
    if header or coordinates.has_coordinates(table.layout.columns):
        return table
    # A bare postcode, easting and northing; but not a postcode, serial date and price.
    metres = table.holding(lambda cell: (values.parse_number(cell) or 0) >= 5000)
    if len(metres) != 2 or metres[1] != metres[0] + 1 or table.holding(values.parse_date, share=1):
        return table
    return table.given(easting=metres, northing=metres[1:]).noting_guesses(["easting", "northing"])

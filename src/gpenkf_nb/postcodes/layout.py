"""Which column is which, in a table of postcodes."""

import re

from gpenkf_nb.errors import InputError
from gpenkf_nb.postcodes import coordinates
from gpenkf_nb.postcodes.keys import parse_postcode
from gpenkf_nb.tables import values
from gpenkf_nb.tables.delimited import Layout
from gpenkf_nb.tables.headers import Evidence, examine
from gpenkf_nb.tables.unpack import Text

_GRADE = re.compile(r"[1-69]0([.,]0+)?")  # Code-Point's positional quality
_COUNTRY = re.compile("[EWSN]92|L93|M83|ENG|WAL|SCO|NOR", re.IGNORECASE)


def postcode_layout(text: Text) -> Layout:
    table = examine(text, coordinates.PLACE_WORDS, n_lines=80)  # few: Code-Point is 120 tables
    postcodes = table.named("postcode") or table.holding(parse_postcode)
    table = _with_place(table.given(postcode=postcodes, quality=table.named("quality")))
    countries = table.named("country") if table.layout.header else table.free()[:3]
    table = table.given(country=[i for i in countries if table.holds(i, _COUNTRY.match)])
    if not postcodes or not coordinates.has_coordinates(table.layout.columns):
        raise InputError(
            f"{text.name} has no {'coordinates' if postcodes else 'postcode column'}; "
            f"{table.describe()}.\nA postcode table needs a postcode with easting and northing, "
            "or latitude and longitude, as in Code-Point Open or the ONS Postcode Directory."
        )
    return table.layout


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

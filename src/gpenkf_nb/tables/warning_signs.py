"""Signs, in a sales table's first rows, that it may not mean what it is taken to mean."""

import re
from collections.abc import Iterator

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables import values
from gpenkf_nb.tables.headers import NEEDED, Table

_SCALED = re.compile(r"000|thousand|million|(?<![a-z])[km](?![a-z0-9])", re.IGNORECASE)


def doubts(table: Table) -> list[str]:
    found = [*_about_prices(table), *_about_rivals(table), *_about_codes(table)]
    return [f"{table.layout.text.name}: {doubt}" for doubt in found]


def _about_prices(table: Table) -> Iterator[str]:
    layout = table.layout
    index = layout.columns["price"]
    if table.holds(index, values.is_usual_price, share=0.5):
        return
    if _SCALED.search(name := layout.column_name(index)):
        raise InputError(
            f"{layout.text.name} gives its prices as {name!r}. Give them in whole pounds."
        )
    yield "the first prices do not look like whole pounds."


def _about_rivals(table: Table) -> Iterator[str]:
    """Columns with as good a name as the one that is used, and other values."""
    layout = table.layout
    for role, parse in NEEDED.items():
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


def _about_codes(table: Table) -> Iterator[str]:
    layout = table.layout
    roles = layout.columns
    rows = [row for row in table.rows if len(row) == layout.width]
    rows = [row for row in rows if values.parse_price(row[roles["price"]])]
    for role in [role for role in values.HOME_CODES if role in roles]:
        cells = dict.fromkeys(row[roles[role]] for row in rows)
        if odd := [c for c in cells if not values.is_missing(c) and not values.parse_code(role, c)]:
            yield (
                f"a {role} such as {odd[0][:30]!r} counts as unknown. "
                f"The codes are {', '.join(values.CODES[role])}."
            )
    if "status" not in roles:
        # Tax bands can look the same, and a wrong guess would delete sales.
        for index in table.free():
            if {"A"} < {row[index] for row in rows} <= set(values.CODES["status"]):
                yield (
                    f"{layout.column_name(index)!r} is not used. If it marks changes and "
                    "deletions, name it status."
                )

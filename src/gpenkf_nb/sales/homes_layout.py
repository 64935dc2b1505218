"""Which column is which, in a table of homes to be priced.

A lender's book has many dates, types and addresses that are not the home's. So a column is used
only if its name says what it is.
"""

import functools
import re
from collections import Counter
from collections.abc import Sequence

from gpenkf_nb.errors import InputError
from gpenkf_nb.postcodes import coordinates
from gpenkf_nb.postcodes.keys import parse_postcode
from gpenkf_nb.postcodes.layout import with_split_postcode
from gpenkf_nb.sales.address_table import STREET_NAMES, with_street
from gpenkf_nb.sales.codes import HOME_CODES, parse_code
from gpenkf_nb.sales.covariates import Covariate, with_covariates
from gpenkf_nb.sales.layout import SALES_WORDS, by_official_order, with_address
from gpenkf_nb.tables import values
from gpenkf_nb.tables.delimited import Layout, Row, sample
from gpenkf_nb.tables.headers import Evidence, Parser, examine, plain
from gpenkf_nb.tables.unpack import Text

ADDRESS = "address"  # further lines are "address 2" and so on
POSTCODE_IN_TEXT = re.compile(
    r"(?<![A-Z0-9])[A-Z]{1,2}\d[A-Z\d]?\s*\d[A-Z]{2}(?![A-Z0-9])(?!\s*FL(OO)?R)", re.IGNORECASE
)

_VALUATION_DATE = re.compile(
    r"(date|(valuation|valuing|value|pricing|price)(date|month)|dateofvaluation"
    r"|(value|valuation|price)?as(of|at)(date)?|(value|price)(at|on))"
    r"(ddmmy+|y+mm(dd)?)?"
)
_ADDRESS = re.compile(r"^(?!.*(uprn|id$|key|type))(.*addr|add\d$|line\d$|(building|house)name$)")
_SOMEONE_ELSES = re.compile("mail|corresp|borrower|contact|billing|broker|lender|^ip|matched")
_WORDS = SALES_WORDS._replace(
    hints=SALES_WORDS.hints
    | {
        "postcode": "post.*code|pcd|pcode|zip",
        "property_type": "(prop|home|house|dwell|build|secur|collat|accom).*type|typeof(prop|ho)",
        "new_build": "new.*(buil|home|prop|old)|old.*new",
        "tenure": "tenure|(free|lease)hold",
    }
)
_MEANINGS = {
    "property_type": "the type of home",
    "new_build": "whether newly built",
    "date": "the date of the valuation",
    "inward": "the postcode",
    **dict.fromkeys([ADDRESS, "paon", "saon", *STREET_NAMES], "the address"),
}
_WHOLE_LINES = "\x1f"  # a separator that no line has


def homes_layout(text: Text, wanted: Sequence[Covariate]) -> Layout:
    table = examine(text, _WORDS, n_lines=300)
    header = table.layout.header
    # `examine` looks for sales, and may miss a header with few names, or none of ours.
    if len(header) < 2 or any(map(POSTCODE_IN_TEXT.search, header)):
        table = _by_first_postcode(text, *sample(text))
    return with_roles(table, wanted)


def evidence(layout: Layout, rows: list[list[str]]) -> Evidence:
    sampled = [
        [cells[i] for cells in rows if i < len(cells) and not values.is_missing(cells[i])]
        for i in range(layout.width)
    ]
    return Evidence(layout, rows, sampled, _WORDS)


def with_roles(table: Evidence, wanted: Sequence[Covariate]) -> Layout:
    names = list(map(plain, table.layout.header))
    theirs = [i for i, name in enumerate(names) if _SOMEONE_ELSES.search(name)]
    named = [i for i in table.named("postcode") + table.hinted("postcode") if i not in theirs]
    table = table.given(postcode=[i for i in named if table.holds(i, parse_postcode, 0.01)])
    table = with_address(with_split_postcode(by_official_order(_by_name(table))))
    lines = [
        i for i in table.free() if i not in theirs and _ADDRESS.search("".join(names[i : i + 1]))
    ]
    if not (lines or "postcode" in table.layout.columns):
        table = table.given(postcode=_most(table, table.free(), parse_postcode))
    if not (lines or "postcode" in table.layout.columns):
        lines = _most(table, table.free(), POSTCODE_IN_TEXT.search)
    table = table.given(
        **{f"{ADDRESS} {n}".removesuffix(" 1"): [i] for n, i in enumerate(lines, 1)}
    )
    # With nothing better, a column of this name is taken, so that its rows say what is wrong.
    table = table.given(postcode=[i for i in table.free() if names[i : i + 1] == ["postcode"]])
    if not table.layout.columns.keys() & {"postcode", ADDRESS}:
        table = coordinates.with_named_coordinates(table)
    layout = with_covariates(with_street(table.layout), wanted)
    roles = layout.columns
    if not (roles.keys() & {"postcode", ADDRESS, "street"} or coordinates.has_coordinates(roles)):
        raise InputError(
            f"{layout.text.name} has no column of postcodes or addresses; {table.describe()}. Give "
            "whole postcodes, like SW1A 1AA, or name a column `address`."
        )
    # In a file of sales, the date is the sale's.
    roles = {
        r: i for r, i in roles.items() if r not in ("id", "price", "date", "category", "status")
    }
    dates = [i for i, name in enumerate(layout.header) if _asks_for_a_date(name)]
    dates.sort(key=lambda i: names[i] == "date")
    return layout._replace(columns=roles | ({"date": dates[0]} if dates else {}))


def describe_roles(layout: Layout, names: Sequence[str]) -> str:
    """Which of the columns, by their `names`, are used for what."""
    uses: dict[str, list[str]] = {}
    for role, index in sorted(layout.columns.items(), key=lambda item: item[1]):
        kind, is_covariate, _ = role.partition(":")
        meaning = "a covariate" if is_covariate else _MEANINGS.get(kind.split()[0], f"the {role}")
        uses.setdefault(meaning, []).append(repr(layout.column_name(index)))
    used = "; ".join(f"{', '.join(columns)} for {meaning}" for meaning, columns in uses.items())
    others = [repr(name) for i, name in enumerate(names) if i not in layout.columns.values()]
    unused = f" Not used, but kept: {', '.join(others)}." if others else ""
    return f"{layout.text.name}: used {used}.{unused}"


def _asks_for_a_date(name: str) -> bool:
    return bool(_VALUATION_DATE.fullmatch(re.sub("[^a-z0-9]", "", name.lower())))


def _by_name(table: Evidence) -> Evidence:
    """A column under our own name is always taken, so that its rows say what is wrong."""
    for role in HOME_CODES:
        named = table.named(role)
        own = [i for i in named if table.layout.header[i].lower().replace(" ", "_") == role]
        parse = functools.partial(parse_code, role)
        fitting = [i for i in named + table.hinted(role) if table.holds(i, parse, 0.5)]
        table = table.given(**{role: own + fitting})
        if named and role not in table.layout.columns and table.sampled[named[0]]:
            name = table.layout.header[named[0]]
            table = table.noting(f"column {name!r} is not used, as it does not hold the {role}.")
    return table


def _has_names(cells: Sequence[str]) -> bool:
    pattern = f"{_WORDS.hints['postcode']}|{_ADDRESS.pattern}"
    return any(re.search(pattern, plain(cell)) for cell in cells)


def _by_first_postcode(text: Text, separator: str, rows: list[Row]) -> Evidence:
    """The header is the last row above the first postcode that names one, or is as wide."""
    found = (i for i, row in enumerate(rows) if any(map(POSTCODE_IN_TEXT.search, row.cells)))
    first = next(found, None)
    named = [i for i, row in enumerate(rows[:first]) if _has_names(row.cells)]
    if first is None:
        named = named[:1] or [0]
    elif first and not named:
        above = rows[first - 1].cells
        is_wordy = len(above) > 1 and not any(map(values.parse_price, above))
        named = [first - 1] * (is_wordy and len(above) == len(rows[first].cells))
    header, body = (rows[named[-1]].cells, rows[named[-1] + 1 :]) if named else ([], rows)
    if not body:
        raise InputError(f"{text.name} has a header but no rows. Export it again.")
    cells, width = [row.cells for row in body], len(header) or max(len(row.cells) for row in body)
    layout = Layout(text, separator, body[0].start, body[0].line, width, {}, header)
    table = evidence(layout, cells)
    is_a_list = len(header) == 1 and bool(_ADDRESS.search(plain(header[0])))
    if not header and separator == "," and not by_official_order(table).layout.columns:
        is_a_list = _are_addresses(cells)
    if is_a_list:  # whose commas are the addresses' own
        layout = layout._replace(separator=_WHOLE_LINES, width=1)
        return evidence(layout, [[", ".join(row)] for row in cells])
    return table


def _are_addresses(rows: list[list[str]]) -> bool:
    """Lines that end in a postcode, and have a number and then a word before it."""
    lines = [", ".join(row) for row in rows if POSTCODE_IN_TEXT.search(row[-1])]
    return 2 * sum(bool(re.search(r"\b\d+\w? [A-Za-z]{3}.* ", line)) for line in lines) > len(rows)


def _most(table: Evidence, among: list[int], parse: Parser) -> list[int]:
    """The leftmost column with many cells that `parse` accepts, if any has one."""
    counts = Counter({i: sum(map(bool, map(parse, table.sampled[i]))) for i in among})
    return [i for i in among if 2 * counts[i] >= max(1, *counts.values())][:1]

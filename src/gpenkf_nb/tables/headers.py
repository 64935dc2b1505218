"""Finding a table's header among titles and notes, and the roles that its names suggest."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables import values
from gpenkf_nb.tables.delimited import Layout, sample
from gpenkf_nb.tables.unpack import Text

# Best name first, in lower case without punctuation.
_NAMES = {
    "id": "transactionuniqueidentifier uniqueid transactionid transactionuniqueid tuid transid "
    "saleid uniqueidentifier identifier guid uuid tid id transaction",
    "price": "pricepaid saleprice soldprice salesprice sellingprice purchaseprice transactionprice "
    "price houseprice amount paid consideration value cost",
    "date": "dateoftransfer deeddate transferdate saledate dateofsale datesold solddate "
    "transactiondate completiondate date sold soldon",
    "postcode": "pcds postcode postalcode pcd pcd7 pcd8 pcd2 pcode pc postcode1 zip zipcode",
    "property_type": "propertytype proptype ptype housetype dwellingtype hometype type property",
    "new_build": "newbuild oldnew oldornew newold isnew isnewbuild newbuildflag newlybuilt new",
    "tenure": "tenure duration estatetype tenuretype freeholdleasehold",
    "category": "ppdcategorytype ppdcategory transactioncategory categorytype ppdcat ppdtype "
    "category cat",
    "status": "recordstatus recordstatusmonthlyfileonly recstatus status",
    "easting": "oseast1m east1m easting eastings oseast east ea xcoordinate xcoord bngx x e",
    "northing": "osnrth1m north1m northing northings osnrth north no ycoordinate ycoord bngy y n",
    "latitude": "latitude lat",
    "longitude": "longitude long lon lng",
    "quality": "positionalqualityindicator positionalquality pq",
    "country": "countrycode ctry ctrycd cy country",
}
# Parts of names, which count only if the cells agree.
_HINTS = {
    "another id": "propert|address|uprn|build|home|house|batch|lmk",
    "another amount": "sqm|sqf|m2|priceper|income|uprn|(?<!pa)id$",
    "price": "price|paid|amount",
    "date": "date|sold|when",
    "postcode": "post|pcd",
    "property_type": "type",
    "new_build": "new",
    "tenure": "tenure|hold",
    "category": "cat|ppd",
    "status": "status|record",
    "easting": "easting",
    "northing": "northing",
    "latitude": "latitude|lat$|^lat",
    "longitude": "longitude|(lon|long|lng)$|^(lon|lng)",
}
_RANKS = {role: {n: i for i, n in enumerate(names.split())} for role, names in _NAMES.items()}
_DECORATION = re.compile(r"\(.*\)|\[.*\]|[ _](in )?(gbp|pounds)$|(?<=^ctry)\d\d|[^a-z0-9]")
_GLUED_ID = re.compile(rf'(linked.data.ur[il])[" {{]*({values.GUID.pattern})', re.IGNORECASE)
_MAX_TITLE_ROWS = 50

Parser = Callable[[str], Any]
NEEDED: dict[str, Parser] = {
    "price": values.parse_price,
    "date": values.parse_date,
    "postcode": values.parse_postcode,
}


class Table(NamedTuple):
    """A layout whose roles are still to be filled in, and the evidence for them."""

    layout: Layout
    rows: list[list[str]]  # the first few
    sampled: list[list[str]]  # each column's first cells, without the blank ones

    def named(self, role: str) -> list[int]:
        """The free columns whose names suggest `role`, best first."""
        ranked = sorted(
            (_RANKS[role][_plain(name)], len(name), index)  # "price" before "price (adjusted)"
            for index, name in enumerate(self.layout.header)
            if _plain(name) in _RANKS[role]
        )
        return [index for *_, index in ranked if index in self.free()]

    def hinted(self, role: str) -> list[int]:
        names = enumerate(map(_plain, self.layout.header))
        return [i for i, name in names if re.search(_HINTS[role], name) and i in self.free()]

    def free(self) -> list[int]:
        return [i for i in range(len(self.sampled)) if i not in self.layout.columns.values()]

    def holds(self, index: int, parse: Parser, share: float = 0.6) -> bool:
        """Whether `parse` accepts at least that share of a column's cells."""
        cells = self.sampled[index] if index < len(self.sampled) else []
        fitting = sum(count for cell, count in Counter(cells).items() if parse(cell))
        return bool(cells) and fitting >= share * len(cells)

    def holding(self, parse: Parser, share: float = 0.6) -> list[int]:
        return [index for index in self.free() if self.holds(index, parse, share)]

    def assign(self, role: str, candidates: list[int]) -> None:
        """Give `role` to the first candidate, unless it is taken."""
        if candidates:
            self.layout.columns.setdefault(role, candidates[0])

    def describe(self) -> str:
        """What the file seems to hold, for a message."""
        names = self.layout.header or [cells[0] for cells in self.sampled if cells]
        shown = ", ".join(name[:30] for name in names[:12]) + (", ..." if len(names) > 12 else "")
        return f"{'its columns are' if self.layout.header else 'it starts'} {shown!r}"


def find_table(text: Text, n_lines: int) -> Table:
    separator, rows = sample(text, n_lines)
    has_header, begin = _find_start([row.cells for row in rows])
    header, glued = _unglue(rows[begin - 1].cells) if has_header else ([], [])
    body = [cells for cells in (glued, *(row.cells for row in rows[begin:])) if cells]
    if not body:
        raise InputError(f"{text.name} has a header but no rows. Export it again.")
    header = _complete(header, body)
    width = len(header) or Counter(map(len, body)).most_common(1)[0][0]
    if rows[begin:]:
        start, line = rows[begin].start, rows[begin].line
    else:
        start, line = text.path.stat().st_size, rows[-1].line + 1
    layout = Layout(text, separator, start, line, width, {}, header, glued)
    if _is_numbering(header):
        layout.header = []
    if n_titles := begin - has_header:
        layout.notes.append(f"{text.name}: passed over {n_titles} line(s) above the table.")
    sampled = [
        [cells[i] for cells in body if i < len(cells) and not values.is_missing(cells[i])]
        for i in range(width)
    ]
    return Table(layout, body, sampled)


def _find_start(rows: list[list[str]]) -> tuple[bool, int]:
    """Whether there is a header, and the index of the first row of data."""
    first = next((i for i, cells in enumerate(rows) if _is_data(cells)), None)
    above = rows[: None if first is None else first + 1][:_MAX_TITLE_ROWS]
    scores = [_count_names(_unglue(cells)[0]) for cells in above]
    best = scores.index(max(scores))
    if scores[best] >= 2 or (scores[best] and first is None and not _has_values(rows[best])):
        return True, best + 1
    if first is None:
        first = next((i for i, cells in enumerate(rows) if any(map(is_date, cells))), 0)
    # A first row with a bad postcode or id is still a row, to be rejected like any other.
    while first and len(rows[first - 1]) == len(rows[first]) and _has_values(rows[first - 1]):
        first -= 1
    return first > 0 and sum(map(bool, rows[first - 1])) >= 3, first


def _complete(header: list[str], body: list[list[str]]) -> list[str]:
    """Add a blank name to a header that is one short of every row."""
    if not header or any(len(cells) != len(header) + 1 for cells in body):
        return header
    if all(cells[0] == str(number) for number, cells in enumerate(body, start=1)):
        return ["", *header] if any(cells[-1] for cells in body) else [*header, ""]  # R's row names
    if any(re.fullmatch(r"\d{3}(\.\d+)?", cells[-1]) for cells in body):
        return header  # the rest of an unquoted 250,000, which must not pass for 250
    return [*header, ""]


def is_date(cell: str) -> bool:
    """Whether a cell is a date on its face, which a spreadsheet's serial number is not."""
    return values.parse_date(cell) is not None and not re.fullmatch(r"\d+([.,]\d+)?", cell)


def _plain(name: str) -> str:
    return _DECORATION.sub("", name.lower())


def _count_names(cells: list[str]) -> int:
    if _is_data(cells):
        return 0
    names = set(map(_plain, cells))
    return sum(not names.isdisjoint(ranks) for ranks in _RANKS.values())


def _is_data(cells: list[str]) -> bool:
    """A row with a sale's id, or with a postcode and a number, or a date and several."""
    if any(values.GUID.fullmatch(cell.strip("{}")) for cell in cells):
        return True
    n_numbers = sum(values.parse_price(cell) is not None for cell in cells)
    if any(map(values.parse_postcode, cells)):
        return n_numbers >= 1 or any(map(is_date, cells))
    return n_numbers >= 3 and any(map(is_date, cells))


def _has_values(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if len(filled) < 2 or _is_numbering(cells):
        return False
    return len(filled) + 1 >= min(len(cells), 4) and any(
        values.parse_price(cell) is not None or is_date(cell) for cell in filled
    )


def _is_numbering(cells: list[str]) -> bool:
    """pandas numbers the columns that have no names."""
    filled = [cell for cell in cells if cell]
    return filled == [str(number) for number in range(len(filled))]


def _unglue(cells: list[str]) -> tuple[list[str], list[str]]:
    """The report builder sometimes leaves out the line break after its header."""
    for index, cell in enumerate(cells):
        if match := _GLUED_ID.match(cell):
            return [*cells[:index], match[1]], [match[2], *cells[index + 1 :]]
    return cells, []

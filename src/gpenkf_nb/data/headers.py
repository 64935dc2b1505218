"""Finding a table's header among titles and notes, and the roles that its names suggest."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

from gpenkf_nb.data import values
from gpenkf_nb.data.delimited import Layout, sample
from gpenkf_nb.data.unpack import Text
from gpenkf_nb.errors import InputError

# Best name first, in lower case without punctuation.
_NAMES = {
    "id": "transactionuniqueidentifier uniqueid transactionid transactionuniqueid tuid transid "
    "saleid uniqueidentifier identifier guid uuid tid id transaction",
    "price": "price pricepaid saleprice soldprice salesprice sellingprice purchaseprice houseprice "
    "transactionprice amount paid consideration value cost",
    "date": "dateoftransfer deeddate transferdate saledate dateofsale datesold solddate "
    "transactiondate completiondate date sold soldon",
    "postcode": "pcds postcode postalcode pcd pcd7 pcd8 pcd2 pcode pc postcode1 zip zipcode",
    "property_type": "propertytype proptype ptype housetype dwellingtype hometype type property",
    "new_build": "newbuild oldnew oldornew newold isnew isnewbuild newbuildflag newlybuilt new",
    "tenure": "tenure duration estatetype tenuretype freeholdleasehold",
    "category": "ppdcategorytype ppdcategory transactioncategory categorytype ppdcat ppdtype "
    "category cat",
    "status": "recordstatus recordstatusmonthlyfileonly recstatus status",
    "easting": "oseast1m east1m easting eastings oseast east ea xcoordinate xcoord bngx x",
    "northing": "osnrth1m north1m northing northings osnrth north no ycoordinate ycoord bngy y",
    "latitude": "latitude lat",
    "longitude": "longitude long lon lng",
    "quality": "positionalqualityindicator positionalquality pq",
    "country": "countrycode ctry ctrycd cy country",
}
_RANKS = {role: {n: i for i, n in enumerate(names.split())} for role, names in _NAMES.items()}
_DECORATION = re.compile(r"\(.*\)|\[.*\]|[ _](in )?(gbp|pounds)$|(?<=^ctry)\d\d|[^a-z0-9]")
_GLUED_ID = re.compile(rf'(linked.data.ur[il])[" {{]*({values.GUID.pattern})', re.IGNORECASE)
_MAX_TITLE_ROWS = 50


class Table(NamedTuple):
    """A layout whose roles are still to be filled in, and the evidence for them."""

    layout: Layout
    sampled: list[list[str]]  # each column's first cells, without the blank ones

    def named(self, role: str) -> list[int]:
        """The free columns whose names suggest `role`, best first."""
        ranks = [_RANKS[role].get(_plain(name)) for name in self.layout.header]
        ranked = sorted((rank, index) for index, rank in enumerate(ranks) if rank is not None)
        return [index for _, index in ranked if index in self.free()]

    def free(self) -> list[int]:
        return [i for i in range(len(self.sampled)) if i not in self.layout.columns.values()]

    def holds(self, index: int, parse: Callable[[str], Any], share: float = 0.6) -> bool:
        """Whether `parse` accepts at least that share of a column's cells."""
        cells = self.sampled[index] if index < len(self.sampled) else []
        return bool(cells) and sum(bool(parse(cell)) for cell in cells) >= share * len(cells)

    def holding(self, parse: Callable[[str], Any], share: float = 0.6) -> list[int]:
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


def find_table(text: Text) -> Table:
    separator, rows = sample(text)
    first_data = next((i for i, row in enumerate(rows) if _is_data(row.cells)), None)
    above = rows[: min(_MAX_TITLE_ROWS, len(rows) if first_data is None else first_data + 1)]
    scores = [_count_names(_unglue(row.cells)[0]) for row in above]
    header_row = scores.index(max(scores)) if max(scores) >= 2 else None
    if first_data is None and header_row is None:
        first_data = next((i for i, row in enumerate(rows) if any(map(is_date, row.cells))), 0)
    if header_row is None and first_data and _could_be_header(rows[first_data - 1].cells):
        header_row = first_data - 1
    header, glued = ([], []) if header_row is None else _unglue(rows[header_row].cells)
    begin = (first_data or 0) if header_row is None else header_row + 1
    body = [cells for cells in (glued, *(row.cells for row in rows[begin:])) if cells]
    if not body:
        raise InputError(f"{text.name} has a header but no rows. Export it again.")
    width = max(Counter(map(len, body)).most_common(1)[0][0] if not header else 0, len(header))
    width = width + all(cells[width:] == [""] for cells in body)  # a separator ends each row
    if rows[begin:]:
        start, line = rows[begin].start, rows[begin].line
    else:
        start, line = text.path.stat().st_size, rows[-1].line + 1
    layout = Layout(text, separator, start, line, width, {}, header, glued)
    if n_titles := begin - (header_row is not None):
        layout.notes.append(f"{text.name}: passed over {n_titles} line(s) above the table.")
    sampled = [
        [cells[i] for cells in body if i < len(cells) and not values.is_missing(cells[i])]
        for i in range(width)
    ]
    return Table(layout, sampled)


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


def _could_be_header(cells: list[str]) -> bool:
    return sum(map(bool, cells)) >= 3


def _unglue(cells: list[str]) -> tuple[list[str], list[str]]:
    """The report builder sometimes leaves out the line break after its header."""
    for index, cell in enumerate(cells):
        if match := _GLUED_ID.match(cell):
            return [*cells[:index], match[1]], [match[2], *cells[index + 1 :]]
    return cells, []

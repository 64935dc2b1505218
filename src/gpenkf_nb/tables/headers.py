"""Finding a table's header among titles and notes, and the evidence for each column's role."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables import values
from gpenkf_nb.tables.delimited import Layout, sample
from gpenkf_nb.tables.unpack import Text

_DECORATION = re.compile(r"\(.*\)|\[.*\]|[ _](in )?(gbp|pounds)$|\d\d(?=cd$)|[^a-z0-9]")
_MAX_TITLE_ROWS = 50

Parser = Callable[[str], Any]


class Vocabulary(NamedTuple):
    """What the columns of one kind of table are called."""

    names: dict[str, str]  # by role: best first, in lower case without punctuation
    hints: dict[str, str]  # by role: parts of names, which count only if the cells agree
    key: Parser  # accepts the cell that a row of data is about
    run_on: re.Pattern[str] | None = None  # splits a last name from a first cell glued to it


class Evidence(NamedTuple):
    """A table's first rows, and its layout as far as it is known. Nothing here is ever changed."""

    layout: Layout
    rows: list[list[str]]
    sampled: list[list[str]]  # each column's first cells, without the blank ones
    vocabulary: Vocabulary

    def named(self, role: str) -> list[int]:
        """The free columns whose names suggest `role`, best first."""
        known = self.vocabulary.names[role].split()
        ranked = sorted(
            (known.index(plain(name)), len(name), index)  # "price" before "price (adjusted)"
            for index, name in enumerate(self.layout.header)
            if plain(name) in known
        )
        return [index for *_, index in ranked if index in self.free()]

    def hinted(self, role: str) -> list[int]:
        hint, names = self.vocabulary.hints[role], enumerate(map(plain, self.layout.header))
        return [i for i, name in names if re.search(hint, name) and i in self.free()]

    def free(self) -> list[int]:
        return [i for i in range(len(self.sampled)) if i not in self.layout.columns.values()]

    def holds(self, index: int, parse: Parser, share: float = 0.6) -> bool:
        """Whether `parse` accepts at least that share of a column's cells."""
        cells = self.sampled[index] if index < len(self.sampled) else []
        possible = len(cells)
        for cell, count in Counter(cells).items():
            possible -= 0 if parse(cell) else count
            if possible < share * len(cells):
                return False
        return bool(cells)

    def holding(self, parse: Parser, share: float = 0.6) -> list[int]:
        return [index for index in self.free() if self.holds(index, parse, share)]

    def given(self, **candidates: list[int]) -> "Evidence":
        """The same, with each role that is still open given to the first of its candidates."""
        chosen = {role: found[0] for role, found in candidates.items() if found}
        return self._replace(layout=self.layout._replace(columns=chosen | self.layout.columns))

    def noting(self, note: str) -> "Evidence":
        return self._replace(layout=self.layout.remarking(notes=[note]))

    def noting_guesses(self, roles: list[str]) -> "Evidence":
        found = ", ".join(f"{role} from column {self.layout.columns[role] + 1}" for role in roles)
        return self.noting(f"going by the cells, took {found}.") if roles else self

    def describe(self) -> str:
        """What the file seems to hold, for a message."""
        names = self.layout.header or [cells[0] for cells in self.sampled if cells]
        shown = ", ".join(name[:30] for name in names[:12]) + (", ..." if len(names) > 12 else "")
        return f"{'its columns are' if self.layout.header else 'it starts'} {shown!r}"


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


def examine(text: Text, vocabulary: Vocabulary, n_lines: int) -> Evidence:
    separator, rows = sample(text, n_lines)
    has_header, begin = _find_start([row.cells for row in rows], vocabulary)
    header, glued = _unglue(rows[begin - 1].cells, vocabulary) if has_header else ([], [])
    body = [cells for cells in (glued, *(row.cells for row in rows[begin:])) if cells]
    if not body:
        raise InputError(f"{text.name} has a header but no rows. Export it again.")
    header = _complete(header, body)
    width = len(header) or Counter(map(len, body)).most_common(1)[0][0]
    names = [] if _is_numbering(header) else header
    if rows[begin:]:
        start, line = rows[begin].start, rows[begin].line
    else:
        start, line = text.path.stat().st_size, rows[-1].line + 1
    layout = Layout(text, separator, start, line, width, {}, names, glued)
    if n_titles := begin - has_header:
        layout = layout.remarking(notes=[f"passed over {n_titles} line(s) above the table."])
    sampled = [
        [cells[i] for cells in body if i < len(cells) and not values.is_missing(cells[i])]
        for i in range(width)
    ]
    return Evidence(layout, body, sampled, vocabulary)


def _find_start(rows: list[list[str]], vocabulary: Vocabulary) -> tuple[bool, int]:
    """Whether there is a header, and the index of the first row of data."""
    first = next((i for i, cells in enumerate(rows) if _is_data(cells, vocabulary)), None)
    above = rows[: None if first is None else first + 1][:_MAX_TITLE_ROWS]
    scores = [_count_names(_unglue(cells, vocabulary)[0], vocabulary) for cells in above]
    best = scores.index(max(scores))
    if scores[best] >= 2 or (scores[best] and first is None and not _has_values(rows[best])):
        return True, best + 1
    if first is None:
        first = next((i for i, cells in enumerate(rows) if any(map(is_date, cells))), 0)
    # A first row with a bad key or id is still a row, to be rejected like any other.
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


def plain(name: str) -> str:
    return _DECORATION.sub("", name.lower())


def _count_names(cells: list[str], vocabulary: Vocabulary) -> int:
    if _is_data(cells, vocabulary):
        return 0
    names = set(map(plain, cells))
    return sum(not names.isdisjoint(known.split()) for known in vocabulary.names.values())


def _is_data(cells: list[str], vocabulary: Vocabulary) -> bool:
    """A row with a GUID, or with a key and a number, or a date and several."""
    if any(values.GUID.fullmatch(cell.strip("{}")) for cell in cells):
        return True
    n_numbers = sum(values.parse_price(cell) is not None for cell in cells)
    if any(map(vocabulary.key, cells)):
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


def _unglue(cells: list[str], vocabulary: Vocabulary) -> tuple[list[str], list[str]]:
    for index, cell in enumerate(cells):
        if vocabulary.run_on and (match := vocabulary.run_on.match(cell)):
            return [*cells[:index], match[1]], [match[2], *cells[index + 1 :]]
    return cells, []

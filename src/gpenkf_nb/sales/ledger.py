"""Reading sales files in order, and settling which record of each sale stands.

Ranges of the files are read in parallel and spilled by a hash of the id. All records of one sale
then meet in one bucket, however far apart they were, and no task holds more than a bucket.
"""

import functools
import itertools
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpenkf_nb.sales.address_table import with_street
from gpenkf_nb.sales.change_lists import about_lone_lists
from gpenkf_nb.sales.covariates import Covariate, check_labels, require_columns, with_covariates
from gpenkf_nb.sales.editions import Editions, editions
from gpenkf_nb.sales.layout import sales_layout
from gpenkf_nb.sales.records import SLOT_BITS, Part, Range, Reason, read_range, record_type
from gpenkf_nb.sales.stray_dates import last_credible_day
from gpenkf_nb.tables import calendar, unpack, values
from gpenkf_nb.tables.dask_tasks import Runner, Slice, gather, slices
from gpenkf_nb.tables.date_order import weigh_evidence
from gpenkf_nb.tables.delimited import Layout, byte_ranges
from gpenkf_nb.tables.headers import usable_layouts
from gpenkf_nb.tables.labels import Labels

BUCKET_ROWS = 2**18
_CONTENT = ("price", "date", "postcode", "x", "y")


class Bucket(NamedTuple):
    slices: list[Slice]
    table_of_part: np.ndarray
    covariates: Sequence[Covariate]
    editions: Editions


class Reject(NamedTuple):
    file: str
    line: int
    reason: str
    value: str


class Ledger(NamedTuple):
    """Every row of every file, on disk."""

    ranges: list[Range]
    parts: list[Part]
    checksums: list[str]
    left_out: list[str]  # why each sheet or archive member that is not used is not
    covariates: Sequence[Covariate]
    is_renewed: list[bool]  # of each table

    @property
    def layouts(self) -> list[Layout]:
        return [layout for layout, start, *_ in self.ranges if start == layout.start]

    @property
    def notes(self) -> list[str]:
        names = [layout.text.name for layout in self.layouts]
        lists = [*about_lone_lists(names, self.months()), *self.editions().notes(names)]
        return [*lists, *(note for layout in self.layouts for note in layout.notes), *self.left_out]

    @property
    def warnings(self) -> list[str]:
        found = [warning for layout in self.layouts for warning in layout.warnings]
        found += require_columns(self.layouts, self.covariates)
        if any("id" in layout.columns for layout in self.layouts):
            found += [
                f"{layout.text.name} has no sale ids, so files with ids cannot change or delete "
                "its sales, and a sale that is in both counts twice."
                for layout in self.layouts
                if "id" not in layout.columns
            ]
        return found

    @property
    def n_rows(self) -> int:
        return sum(int(part.records.offsets[-1]) for part in self.parts)

    @property
    def simulated(self) -> bool:
        return any(part.simulated for part in self.parts)

    def labels(self) -> Labels:
        """Of the categories among the covariates."""
        found = {key: text for part in self.parts for key, text in part.labels.items()}
        check_labels(found, " or ".join(each.name for each in self.covariates if each.is_label))
        return found

    def months(self, *, new: bool = False) -> list[Counter[int]]:
        """For each table, how many of its rows, or of its `new` sales, are dated in each month."""
        counts = [Counter[int]() for _ in self.layouts]
        for table, part in zip(self.table_of_part(), self.parts, strict=True):
            counts[table - 1].update(part.new_months if new else part.months)
        return counts

    def editions(self) -> Editions:
        n_changes = np.bincount(self.table_of_part() - 1, [part.n_changes for part in self.parts])
        names = [layout.text.name for layout in self.layouts]
        months = self.months(), self.months(new=True)
        return editions(names, *months, n_changes.tolist(), self.is_renewed)

    def first_lines(self) -> list[int]:
        """The line of its file at which each range starts."""
        lines: list[int] = []
        for number, (layout, start, *_) in enumerate(self.ranges):
            opens = start == layout.start
            lines.append(layout.first_line if opens else lines[-1] + self.parts[number - 1].n_lines)
        return lines

    def table_of_part(self) -> np.ndarray:
        return np.cumsum([source.start == source.layout.start for source in self.ranges])

    def buckets(self) -> list[Bucket]:
        """Ranges of ids in order. Their number depends on the number of rows alone."""
        bits = min(SLOT_BITS, ((self.n_rows - 1) // BUCKET_ROWS).bit_length())
        edges = range(0, 2**SLOT_BITS + 1, 2 ** (SLOT_BITS - bits))
        spills, tables = [part.records for part in self.parts], self.table_of_part()
        dated = self.editions()
        return [
            Bucket(slices(spills, *ends), tables, self.covariates, dated)
            for ends in itertools.pairwise(edges)
        ]

    def rejects(self, excused: np.ndarray) -> Iterator[Reject]:
        """Rows that cannot be read or located, but for the `excused` records, in file order."""
        labels = [reason.label for reason in Reason]
        for number, first_line in enumerate(self.first_lines()):
            if (path := self.parts[number].rejects) is None:
                continue
            with np.load(path) as saved:
                wanted = ~np.isin(saved["row"], excused["row"][excused["part"] == number])
                fields = [saved[name][wanted].tolist() for name in ("line", "reason", "value")]
            name = self.ranges[number].layout.text.name
            for line, reason, value in zip(*fields, strict=True):
                yield Reject(name, first_line + line, labels[reason], values.decode(value))


def read_ledger(
    files: Sequence[Path],
    postcode_table: Path | None,
    scratch: Path,
    run: Runner,
    covariates: Sequence[Covariate] = (),
    *,
    renewed: Collection[int] = (),
    rejects_strays: bool = True,
) -> Ledger:
    """`renewed` are the positions of the files that are known to be newer than those before."""
    left_out: list[str] = []
    tables = [
        (with_street(with_covariates(layout, covariates)), number in renewed)
        for number, file in enumerate(files)
        for layout in usable_layouts(unpack.plain_tables(file, scratch), sales_layout, left_out)
    ]
    layouts, is_renewed = [layout for layout, _ in tables], [flag for _, flag in tables]
    require_columns(layouts, covariates)
    ranges = [Range(layout, *ends) for layout in layouts for ends in byte_ranges(layout)]

    def task(number: int, source: Range) -> functools.partial[Part]:
        return functools.partial(read_range, number, source, covariates, postcode_table, scratch)

    hashing = [functools.partial(unpack.checksum, file) for file in files]
    results = run("Reading sales", [*hashing, *itertools.starmap(task, enumerate(ranges))])
    parts, checksums = results[len(files) :], results[: len(files)]
    ledger = Ledger(ranges, parts, checksums, left_out, covariates, is_renewed)

    def read_again(label: str, ranges: list[Range], wanted: list[bool]) -> Ledger:
        tasks = itertools.starmap(task, itertools.compress(enumerate(ranges), wanted))
        reread = iter(run(label, list(tasks)))
        pairs = zip(ledger.parts, wanted, strict=True)
        return ledger._replace(
            ranges=ranges, parts=[next(reread) if again else part for part, again in pairs]
        )

    # Any row may prove its file month first, or another row a stray, so those are read again.
    ranges = list(_with_date_order(ledger))
    ledger = read_again("Reading dates month first", ranges, [each.month_first for each in ranges])
    if rejects_strays and (last := last_credible_day(ledger.months(), simulated=ledger.simulated)):
        ranges = [each._replace(last_day=last) for each in ranges]
        latest = [calendar.first_day(max(part.months, default=0), "month") for part in ledger.parts]
        ledger = read_again("Leaving out stray dates", ranges, [day > last for day in latest])
    return ledger


def _with_date_order(ledger: Ledger) -> Iterator[Range]:
    first_lines, tables = ledger.first_lines(), ledger.table_of_part()
    for _, group in itertools.groupby(range(len(first_lines)), tables.__getitem__):
        numbers = list(group)
        examples = {
            kind: f"{example.value!r} on line {first_lines[number] + example.line:,}"
            for number in reversed(numbers)
            for kind, example in ledger.parts[number].date_evidence.items()
        }
        month_first, layout = weigh_evidence(ledger.ranges[numbers[0]].layout, examples)
        for number in numbers:
            yield ledger.ranges[number]._replace(layout=layout, month_first=month_first)


def settle(bucket: Bucket) -> tuple[np.ndarray, np.ndarray]:
    """A bucket's records by id, with all but each sale's last marked as superseded.

    Also gives the superseded records that had no location, which is no longer a fault.
    """
    records = gather(bucket.slices, record_type(bucket.covariates))
    _number_lookalikes(records, bucket.table_of_part)
    records = records.take(np.argsort(records["id"]))
    same_as_next = records["id"][1:] == records["id"][:-1]
    rows = np.flatnonzero(np.r_[same_as_next, False] | np.r_[False, same_as_next])[: len(records)]
    repeats = records[rows]
    repeats = repeats[np.lexsort((repeats["row"], repeats["part"], repeats["id"]))]
    tables = bucket.table_of_part - 1
    readable = np.flatnonzero(_is_readable(repeats))
    outdated = np.zeros(len(repeats), bool)
    outdated[readable] = bucket.editions.outdated(
        repeats[readable], tables[repeats["part"][readable]]
    )
    repeats = repeats[np.lexsort((~outdated, repeats["id"]))]
    before = repeats["reason"].copy()
    _mark_superseded(repeats)
    records[rows] = repeats
    if bucket.editions.whole_spans:
        is_withdrawn = bucket.editions.withdrawn(records, tables[records["part"]])
        records["reason"][is_withdrawn & (records["reason"] == Reason.KEPT)] = Reason.DELETED
    return records, repeats[(repeats["reason"] != before) & (before != Reason.KEPT)]


def _is_readable(records: np.ndarray) -> np.ndarray:
    return (records["reason"] == Reason.KEPT) | (records["reason"] >= Reason.DELETION_RECORD)


def _mark_superseded(records: np.ndarray) -> None:
    """`records` are by id, then the oldest first. An unreadable one supersedes nothing."""
    reasons = records["reason"]
    rows = np.flatnonzero(_is_readable(records))
    earlier, later = records[rows[:-1]], records[rows[1:]]
    superseded = (earlier["id"] == later["id"]) & (earlier["reason"] != Reason.DELETION_RECORD)
    unchanged = np.all([earlier[name] == later[name] for name in _CONTENT], axis=0)
    verdicts = np.select(
        [later["status"] == ord("D"), unchanged & (later["status"] != ord("C"))],
        [Reason.DELETED, Reason.DUPLICATE],
        Reason.REPLACED,
    )
    reasons[rows[:-1][superseded]] = verdicts[superseded]


def _number_lookalikes(records: np.ndarray, table_of_part: np.ndarray) -> None:
    """Tell apart the rows of one table that have no id and look the same.

    Flats in one block do sell on one day at one price. The n-th such row of a table is taken for
    the n-th of any other, so a file given twice still counts once.
    """
    rows = np.flatnonzero(~records["has_id"])
    ids, tables = records["id"][rows], table_of_part[records["part"][rows]]
    groups = 2 * tables + (records["status"][rows] == ord("D"))
    order = np.lexsort((groups, ids))
    is_first = np.ones(len(rows), bool)
    is_first[1:] = (np.diff(ids[order]) != 0) | (np.diff(groups[order]) != 0)
    positions = np.arange(len(rows))
    ranks = positions - np.maximum.accumulate(np.where(is_first, positions, 0))
    records["id"][rows[order]] += ranks.astype(np.uint64)

"""One byte range of a sales file to fixed-size records: parsed, geocoded and given a verdict."""

import enum
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpenkf_nb.postcodes import coordinates
from gpenkf_nb.postcodes.keys import BLANK, NOT_A_POSTCODE, postcode_keys
from gpenkf_nb.postcodes.layout import whole_postcodes
from gpenkf_nb.postcodes.table import look_up
from gpenkf_nb.sales.address_table import spill_addresses
from gpenkf_nb.sales.addresses import home_keys
from gpenkf_nb.sales.change_lists import count_months
from gpenkf_nb.sales.codes import CODES, UNKNOWN_CODE, read_codes
from gpenkf_nb.sales.covariates import Covariate, fields, read_covariates
from gpenkf_nb.sales.ids import id_keys
from gpenkf_nb.sales.layout import ELSEWHERE
from gpenkf_nb.tables import columns, hashing
from gpenkf_nb.tables.dask_tasks import Spill, spill
from gpenkf_nb.tables.date_order import Example, gather_evidence
from gpenkf_nb.tables.delimited import Cells, Layout, read_cells
from gpenkf_nb.tables.labels import Labels

SLOT_BITS = 10
_FIELDS = [
    *[("id", "u8"), ("postcode", "u8"), ("home", "u8"), ("price", "f8"), ("x", "f4"), ("y", "f4")],
    *[("row", "u4"), ("part", "u2"), ("date", "u2")],
    *[(role, "u1") for role in CODES],
    *[("reason", "u1"), ("has_id", "?")],
]


def record_type(covariates: Sequence[Covariate]) -> np.dtype:
    return np.dtype([*_FIELDS, *fields(covariates)], align=True)


class Reason(enum.IntEnum):
    """Why a row is dropped. Of several that apply, the first here is the one counted."""

    KEPT = 0
    WRONG_NUMBER_OF_FIELDS = enum.auto()
    UNREADABLE_STATUS = enum.auto()
    UNREADABLE_PRICE = enum.auto()
    UNREADABLE_DATE = enum.auto()
    UNREADABLE_CATEGORY = enum.auto()
    STRAY_DATE = enum.auto()
    DELETION_RECORD = enum.auto()
    DELETED = enum.auto()
    REPLACED = enum.auto()
    DUPLICATE = enum.auto()
    BLANK_POSTCODE = enum.auto()
    UNKNOWN_POSTCODE = enum.auto()
    UNUSABLE_COORDINATES = enum.auto()
    OTHER_CATEGORY = enum.auto()
    OUTSIDE_DATES = enum.auto()

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


UNREADABLE = tuple(Reason(n) for n in range(1, Reason.DELETION_RECORD))
UNLOCATED = (Reason.BLANK_POSTCODE, Reason.UNKNOWN_POSTCODE, Reason.UNUSABLE_COORDINATES)
CURES = {
    Reason.WRONG_NUMBER_OF_FIELDS: "Put quotes round cells that hold the separator",
    Reason.UNREADABLE_STATUS: "Give each status as A, C or D",
    Reason.UNREADABLE_PRICE: "Give prices in pounds, above zero",
    Reason.UNREADABLE_DATE: "Write dates as YYYY-MM-DD",
    Reason.UNREADABLE_CATEGORY: "Give each category as A or B",
    Reason.STRAY_DATE: "Correct the dates that are in the future or far past the rest, or set "
    "sales.end to the last day that is meant",
    Reason.BLANK_POSTCODE: "Fill in the postcodes",
    Reason.UNKNOWN_POSTCODE: f"{ELSEWHERE} Else give whole postcodes, and a postcode file that has "
    "them (the ONS Postcode Directory keeps old ones)",
    Reason.UNUSABLE_COORDINATES: f"{ELSEWHERE} Else give British National Grid metres or WGS 84 "
    "degrees",
}
_ROLES_AT_FAULT = {
    Reason.UNREADABLE_STATUS: ["status"],
    Reason.UNREADABLE_PRICE: ["price"],
    Reason.UNREADABLE_DATE: ["date"],
    Reason.UNREADABLE_CATEGORY: ["category"],
    Reason.STRAY_DATE: ["date"],
    Reason.UNKNOWN_POSTCODE: ["postcode", "inward"],
    Reason.UNUSABLE_COORDINATES: ["easting", "northing", "latitude", "longitude"],
}
_MAX_PRICE = 1e12
_SHOWN_BYTES = 60


class Range(NamedTuple):
    layout: Layout
    start: int
    stop: int
    month_first: bool = False
    last_day: int = 2**16  # later dates are strays


class Part(NamedTuple):
    """What reading a range left on disk, and what it learned about its file."""

    records: Spill
    rejects: Path | None  # of the rows that cannot be read or located: row, line, reason, value
    n_lines: int
    simulated: bool
    date_evidence: dict[str, Example]
    labels: Labels
    months: Counter[int]  # of its dates
    new_months: Counter[int]  # of those rows that add a sale
    n_changes: int  # rows that correct or delete one


def read_range(
    number: int,
    source: Range,
    covariates: Sequence[Covariate],
    postcode_table: Path | None,
    scratch: Path,
) -> Part:
    """With no postcode table, any postcode counts as a location."""
    cells = read_cells(source.layout, source.start, source.stop)
    records = np.zeros(len(cells.lines), record_type(covariates))
    records["row"], records["part"] = np.arange(len(records)), number
    price = columns.prices(cells.columns["price"])
    days = columns.dates(cells.columns["date"])
    day = days[:, int(source.month_first)]
    records["price"], records["date"] = price, day.clip(min=0)
    for role in CODES.keys() & cells.columns.keys():
        records[role] = read_codes(role, cells.columns[role])
    unlocated = _locate(records, cells, postcode_table)
    records["home"] = home_keys(records["postcode"], cells.columns)
    labels = read_covariates(records, cells.columns, covariates, source.layout.separator)
    simulated = _identify(records, cells) or source.layout.text.marked_simulated
    is_deletion = records["status"] == ord("D")
    faults = {
        Reason.WRONG_NUMBER_OF_FIELDS: cells.ragged,
        Reason.UNREADABLE_STATUS: records["status"] == UNKNOWN_CODE,
        Reason.DELETION_RECORD: is_deletion,  # which needs nothing but its id
        Reason.UNREADABLE_PRICE: ~((price > 0) & (price < _MAX_PRICE)),
        Reason.UNREADABLE_DATE: day < 0,
        Reason.UNREADABLE_CATEGORY: records["category"] == UNKNOWN_CODE,
        Reason.STRAY_DATE: day > source.last_day,
        **unlocated,
    }
    reasons = np.select(list(faults.values()), [np.uint8(r) for r in faults], np.uint8(Reason.KEPT))
    records["reason"] = reasons
    written = spill(records, records["id"] >> np.uint64(64 - SLOT_BITS), 2**SLOT_BITS, scratch)
    spill_addresses(records, cells.columns, written.path)
    rejects = _write_rejects(reasons, cells, written.path.with_suffix(".rejects"))
    is_dated = (day >= 0) & (day <= source.last_day)
    is_change = is_deletion | (records["status"] == ord("C"))
    counts = count_months(day[is_dated]), count_months(day[is_dated & ~is_change])
    evidence = gather_evidence(days, cells)
    return Part(
        written, rejects, cells.n_lines, simulated, evidence, labels, *counts, int(is_change.sum())
    )


def _locate(records: np.ndarray, cells: Cells, table: Path | None) -> dict[Reason, np.ndarray]:
    """Place each sale by its postcode, or failing that its own coordinates."""
    xy = np.full((len(records), 2), np.nan)
    located = np.zeros(len(records), bool)
    if "postcode" in cells.columns:
        records["postcode"] = postcodes = postcode_keys(whole_postcodes(cells.columns))
        if table is None:
            located = (postcodes != BLANK) & (postcodes != NOT_A_POSTCODE)
        else:
            xy = np.column_stack(look_up(table, postcodes)[:2])
    has_coordinates = coordinates.has_coordinates(cells.columns)
    if has_coordinates:
        xy = np.where(np.isnan(xy), coordinates.places(cells.columns, len(records)), xy)
    lost = ~located & np.isnan(xy[:, 0])
    records["x"], records["y"] = np.nan_to_num(xy, copy=False).T
    nowhere = Reason.UNUSABLE_COORDINATES if has_coordinates else Reason.BLANK_POSTCODE
    return {Reason.UNKNOWN_POSTCODE: lost & (records["postcode"] != BLANK), nowhere: lost}


def _identify(records: np.ndarray, cells: Cells) -> bool:
    """Key each sale by its id, or by its price, date and place. Says if any is simulated."""
    ids, simulated = np.zeros(len(records), np.uint64), False
    by_content = np.ones(len(records), bool)
    if "id" in cells.columns:
        ids, simulated = id_keys(cells.columns["id"])
        records["has_id"] = ids != 0
        by_content = ids == 0
        if "status" not in cells.columns:
            # A plain number may only count its file's rows, and mean another sale elsewhere.
            numbered = pc.match_substring_regex(cells.columns["id"], r"^ *\d+(\.0)? *$")
            by_content |= numbered.to_numpy(zero_copy_only=False)
    rows = records[by_content]
    place = rows["x"].astype(np.uint64) << np.uint64(32) | rows["y"].astype(np.uint64)
    place = np.where(rows["postcode"] == BLANK, place, rows["postcode"])
    for field in (rows["price"].view(np.uint64), rows["date"], place):
        ids[by_content] = hashing.mix(ids[by_content], field)
    records["id"] = ids
    return simulated


def _write_rejects(reasons: np.ndarray, cells: Cells, path: Path) -> Path | None:
    rows = np.flatnonzero((reasons != Reason.KEPT) & (reasons != Reason.DELETION_RECORD))
    if not len(rows):
        return None
    shown = np.full(len(rows), b"", f"S{_SHOWN_BYTES}")
    for reason, roles in _ROLES_AT_FAULT.items():
        chosen = reasons[rows] == reason
        at_fault: list[pa.Array] = [cells.columns[role] for role in roles if role in cells.columns]
        if chosen.any():
            texts = [column.take(rows[chosen]).to_pylist() for column in at_fault]
            shown[chosen] = [b" ".join(text) for text in zip(*texts, strict=True)]
    with path.open("wb") as file:
        np.savez(file, row=rows, line=cells.lines[rows], reason=reasons[rows], value=shown)
    return path

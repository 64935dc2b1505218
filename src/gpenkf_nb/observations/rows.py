"""One table's cells as observations, with a reason for each row that cannot be one."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyproj

from gpenkf_nb.errors import InputError
from gpenkf_nb.observations import roles
from gpenkf_nb.tables import instants
from gpenkf_nb.tables.numbers import MARKS, Numbers, as_texts, read_numbers, stand_ins
from gpenkf_nb.tables.sheets import Sheet
from gpenkf_nb.tables.values import is_missing

DEGREES = "EPSG:4326"
NO_VALUE, WORDED, STAND_IN = "no value", "text for a value", "stand-in for a missing value"
NO_PLACE, NO_TIME, NO_EXPOSURE = "no place", "no time", "no exposure"
# The reasons that suggest a file was misread, each with its cure.
FAULTS = {
    "too many cells": "Quote the cells that hold the separator, or save with semicolons",
    "unreadable place": "Check --x and --y",
    "impossible place": "Check --x, --y and --crs",
    "unreadable time": "Write times as 2024-03-31 or 2024-03-31 18:00, or check --time",
    "unreadable value": "Write each value as one number, with no < or > before it",
    "value out of range": "Check --family and --transform",
}
RAGGED, BAD_PLACE, IMPOSSIBLE_PLACE, BAD_TIME, BAD_VALUE, OUT_OF_RANGE = FAULTS
_SHARE_OF_NUMBERS = 0.95  # in a covariate that is a quantity, and not a category


@dataclass
class Habits:
    """What a folder's first table showed. It settles what a later, shorter one leaves open."""

    columns: dict[str, Any] = field(default_factory=dict)  # by role
    crs: str | None = None
    dated: bool = True
    date_order: str | None = None
    decimal_marks: list[str] = field(default_factory=list)
    is_category: dict[str, bool] = field(default_factory=dict)
    units: str = ""

    @property
    def system(self) -> pyproj.CRS | None:
        return pyproj.CRS(self.crs) if self.crs else None


def parse_crs(text: str, flag: str) -> pyproj.CRS:
    try:
        crs = pyproj.CRS(text).to_2d()
    except pyproj.exceptions.CRSError:
        crs = None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        raise InputError(f"{flag} takes a coordinate system, such as EPSG:25832, not {text!r}.")
    return crs


def listed(counts: Mapping[str, int] | pd.Series) -> str:
    """Of rows, by their reason."""
    return ", ".join(f"{reason} {count:,}" for reason, count in counts.items())


class RowReader:
    """Reads one role at a time into `rows`. `settings` are the config's `data`.

    Without `earlier` habits the table is a folder's first, and `habits` become its own.
    """

    def __init__(self, sheet: Sheet, settings: Mapping[str, Any], earlier: Habits | None) -> None:
        self._sheet, self._settings, self._earlier = roles.with_points(sheet), settings, earlier
        self.habits, self.notes = Habits(), list(sheet.notes)
        count = len(sheet.cells)
        self.rows = pd.DataFrame({"line": sheet.lines, "x": np.nan, "y": np.nan, "time": 0.0})
        self.reasons, self.cells = np.full((2, count), "", object)
        self._marks: set[str] = set()
        self._taken: set[str] = set()
        self.refuse(sheet.ragged, RAGGED)

    def reserve(self, *names: str | None) -> None:
        """Keep these columns from any other role. Their cells may prove the decimal mark."""
        for name in filter(None, map(self._sheet.find, filter(None, names))):
            self._taken.add(name)
            self._marks |= read_numbers(self._sheet.cells[name].iloc[:10_000]).decimal_marks

    @property
    def free_columns(self) -> list[str]:
        return [name for name in self._sheet.cells if name not in self._taken]

    def read_place(self) -> None:
        """A later table may have sites alone, whose places are known."""
        sheet, stated = self._sheet, self._settings.get("crs") or self._sheet.crs
        stated = (self._earlier and sheet.crs) or stated
        crs = parse_crs(stated, "--crs") if stated else None
        given = {axis: self._as_before(axis) for axis in "xy"}
        projected = bool(crs and crs.is_projected)
        if not (names := roles.place_columns(sheet, given, self._taken, projected=projected)):
            if self._earlier and self._as_before("site"):
                return
            raise InputError(
                f"{sheet.name} has no columns that are named as coordinates, such as longitude "
                f"and latitude, or x and y. Name them with --x and --y. {sheet.describe()}"
            )
        self._use(x=names[0], y=names[1])
        if roles.is_called(names[0], "latitude") and roles.is_called(names[1], "longitude"):
            raise InputError(f"--x is east and --y is north, but --x names {names[0]}. Swap them.")
        if roles.is_called(names[0], "longitude") and (crs is None or self._earlier):
            crs = crs if self._is_like_before(names) and crs else pyproj.CRS(DEGREES)
        elif crs is None and self._earlier:
            crs = self._earlier.system
        in_degrees = bool(crs and crs.is_geographic)
        read = [read_numbers(sheet.cells[name], angles=in_degrees) for name in names]
        self._marks |= read[0].decimal_marks | read[1].decimal_marks
        x, y = (self._settled(each, name) for each, name in zip(read, names, strict=True))
        for each, name in zip(read, names, strict=True):
            self.refuse(each.unreadable, BAD_PLACE, name)
        if in_degrees:
            self._check_degrees(x, y, names)
        self.habits.crs = crs.to_string() if crs else None
        self.rows["x"], self.rows["y"] = self._in_the_first_crs(x, y, crs)

    def read_site(self) -> None:
        places = self.rows.groupby(["x", "y"]).ngroup().fillna(-1).to_numpy(int)
        name = roles.site_column(
            self._sheet, self._as_before("site"), self._taken, places if places.max() >= 0 else None
        )
        is_unwanted = self._earlier and not self._earlier.columns.get("site")
        self.rows["site"] = ""
        if name and not is_unwanted:
            self._use(site=name)
            self.rows["site"] = _labels(self._sheet.cells[name])

    def read_time(self) -> bool:
        """Whether the table has any."""
        if self._earlier and not self._earlier.columns.get("time"):
            return False
        if not (names := roles.time_columns(self._sheet, self._as_before("time"), self._taken)):
            return False
        self._taken.update(names)
        self.habits.columns["time"] = "+".join(names)
        first, *others = (self._sheet.cells[name] for name in names)
        parts = {roles.part_of_date(str(each.name)) or "hour": each for each in others}
        clock = parts.pop("hour", None)
        if self._earlier and not self._earlier.dated:
            numbers = read_numbers(first, angles=True)
            found = instants.Instants(numbers.plain, numbers.plain, numbers.unreadable, False)
        else:
            found = instants.from_parts(first, parts) if parts else instants.read_instants(first)
        if self._earlier and self._earlier.dated and not found.dated:
            raise InputError(
                f"{self._sheet.name} has plain numbers in {names[0]}, where the earlier rows have "
                "dates. Write them as 2024-03-31."
            )
        if found.note:
            self.notes.append(f"{self._sheet.name}: read {names[0]} as {found.note}.")
        times = self._in_order(found, names[0])
        self.refuse(np.isnan(times) & np.isfinite(np.fmax(*found[:2])), BAD_TIME, names[0])
        self.refuse(found.unreadable, BAD_TIME, names[0])
        times = times + (0 if clock is None else instants.read_clock(clock))
        self.refuse(np.isnan(times), NO_TIME, names[0])
        self.rows["time"], self.habits.dated = times, found.dated
        return True

    def read_value(self) -> None:
        name = roles.column(self._sheet, self._settings["value"], "--value")
        self._use(value=name)
        numbers = read_numbers(self._sheet.cells[name])
        self.habits.units = self._sheet.units_of(name) or numbers.unit
        units = [self._earlier.units, self.habits.units] if self._earlier else []
        if self._earlier and all(units) and len({*map(_plain_units, units)}) > 1:
            self.notes.append(
                f"{self._sheet.name} gives {name} in {self.habits.units}, but the earlier rows are "
                f"in {self._earlier.units}. Nothing was converted."
            )
        values = self._settled(numbers, name)
        self.refuse(numbers.unreadable, BAD_VALUE, name)
        self.refuse(numbers.worded & (_labels(self._sheet.cells[name]) != ""), WORDED, name)
        self.refuse(np.isnan(values), NO_VALUE)
        self.rows["value"] = values

    def read_exposure(self) -> None:
        self.rows["exposure"] = 1.0
        if wanted := self._settings.get("exposure"):
            self._use(exposure=(name := roles.column(self._sheet, wanted, "--exposure")))
            self.rows["exposure"] = self._settled(read_numbers(self._sheet.cells[name]), name)
            self.refuse(~(self.rows["exposure"].to_numpy() > 0), NO_EXPOSURE, name)

    def read_covariate(self, wanted: str, *, has_raster: bool) -> np.ndarray:
        """Numbers with NaN for blanks, or the text of a category."""
        if has_raster and not self._sheet.find(wanted):
            return np.full(len(self.rows), np.nan)
        name = roles.column(self._sheet, wanted, "--covariate")
        numbers, labels = read_numbers(self._sheet.cells[name]), _labels(self._sheet.cells[name])
        is_number, filled = np.isfinite(numbers.plain), labels != ""
        is_category = not has_raster and is_number.sum() < _SHARE_OF_NUMBERS * filled.sum()
        if self._earlier:
            is_category = self._earlier.is_category.get(wanted, False)
        self.habits.is_category[wanted] = bool(is_category)
        if is_category:
            return labels
        if (odd := filled & ~is_number).any():
            self.notes.append(
                f"{self._sheet.name}: {odd.sum():,} cell(s) of {name}, such as "
                f"{labels[odd][0]!r}, are not numbers, and count as blank."
            )
        values = self._settled(numbers, name)
        if found := stand_ins(values):
            self.notes.append(f"{self._sheet.name}: read {found[0]:g} in {name} as missing.")
        return np.where(np.isin(values, found), np.nan, values)

    def _use(self, **names: str) -> None:
        self.habits.columns |= names
        self._taken.update(names.values())

    def _as_before(self, role: str) -> str | None:
        """The column that the user named, or that the first table had, if this one has it."""
        if not self._earlier or (self._settings.get("is_question") and self._settings.get(role)):
            return self._settings.get(role)
        name = self._earlier.columns.get(role) or ""
        has_all = self._sheet.find(name) or all(map(self._sheet.find, name.split("+")))
        return name if has_all else None

    def _is_like_before(self, names: tuple[str, str]) -> bool:
        return not self._earlier or bool(self._sheet.crs) or self._as_before("x") == names[0]

    def refuse(self, rows: np.ndarray, reason: str, column: str | None = None) -> None:
        """A row keeps the first reason that it is given."""
        rows = np.flatnonzero(rows & (self.reasons == ""))
        self.reasons[rows] = reason
        if column and len(rows):
            self.cells[rows] = self._sheet.cells[column].iloc[rows].astype(str).to_numpy()

    def _settled(self, numbers: Numbers, name: str) -> np.ndarray:
        """By the decimal mark that is given, or that this column proves, or else the others."""
        given = MARKS.get(self._settings.get("decimal") or "", "")
        earlier = self._earlier.decimal_marks if self._earlier else []
        marks = set(given) or numbers.decimal_marks or self._marks
        self.habits.decimal_marks = sorted({*self.habits.decimal_marks, *marks})
        if not marks and len(open_rows := np.flatnonzero(numbers.open_marks != "")):
            separator, row = self._sheet.separator, open_rows[0]
            is_usual = separator == "," or (separator != ";" and "," not in numbers.open_marks)
            if not (marks := {"."} if is_usual else set(earlier)):
                raise InputError(
                    f"{self._sheet.name} line {self._sheet.lines[row]}: "
                    f"{self._sheet.cells[name].iloc[row]!r} in {name} may have decimals or "
                    "thousands, and no other cell tells. Give --decimal point or --decimal comma."
                )
        return numbers.given(marks)

    def _in_order(self, found: instants.Instants, name: str) -> np.ndarray:
        proven, title = found.proven_orders, self._sheet.name
        if len(proven) > 1:
            raise InputError(
                f"{title} mixes day-first and month-first dates in {name}. Export it again with "
                "dates as 2024-03-31."
            )
        order = next(iter(proven), None) or self._settings.get("date_order")
        order = order or (self._earlier and self._earlier.date_order)
        if not order and len(rows := found.open_rows):
            cell = self._sheet.cells[name].iloc[rows[0]]
            raise InputError(
                f"{title} line {self._sheet.lines[rows[0]]}: {cell!r} "
                "may have the day or the month first, and no other date tells. Give "
                "--date-order day or --date-order month."
            )
        self.habits.date_order = order or None
        return found.month_first if order == "month" else found.day_first

    def _check_degrees(self, x: np.ndarray, y: np.ndarray, names: tuple[str, str]) -> None:
        # Oceanographers cut the globe through Africa, so their longitudes run past 360.
        beyond = [np.abs(x) > 540, np.abs(y) > 90]
        if 2 * (beyond[0] | beyond[1]).sum() > np.isfinite(x + y).sum():
            cure = "Name their coordinate system with --crs"
            if not (np.abs(y) > 360).any() and not (np.abs(x) > 90).any():
                cure = "They seem to be swapped: exchange their headings"
            raise InputError(
                f"{' and '.join(names)} in {self._sheet.name} are not degrees. {cure}."
            )
        for rows, name, degrees in zip(beyond, names, (x, y), strict=True):
            self.refuse(rows & np.isin(degrees, stand_ins(degrees)), NO_PLACE, name)
            self.refuse(rows, IMPOSSIBLE_PLACE, name)

    def _in_the_first_crs(
        self, x: np.ndarray, y: np.ndarray, crs: pyproj.CRS | None
    ) -> tuple[np.ndarray, np.ndarray]:
        if self._earlier and crs and not self._earlier.crs:
            raise InputError(
                f"{self._sheet.name} has coordinates in {crs.name}, but the earlier rows lie on a "
                "plain plane. Give the same kind of coordinates, or name theirs with --crs."
            )
        if self._earlier and crs and crs != (first := self._earlier.system):
            x, y = pyproj.Transformer.from_crs(crs, first, always_xy=True).transform(x, y)
            self.refuse(np.isinf(x + y), IMPOSSIBLE_PLACE)
            crs = first
        if crs and crs.is_geographic:  # rounded, so that 350.1 and -9.9 are one place
            x = np.where(np.abs(x) > 180, np.round((x + 180) % 360 - 180, 9), x)
        return x, y


def _labels(cells: pd.Series) -> np.ndarray:
    texts, index = as_texts(cells)
    labels = ["" if is_missing(text) else " ".join(text.split()) for text in texts]
    return np.array(labels, object)[index]


def _plain_units(units: str) -> str:
    return unicodedata.normalize("NFKC", units).lower().replace("μ", "u").replace(" ", "")

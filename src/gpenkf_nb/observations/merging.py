"""The rows of several tables as one set, in which a later table corrects an earlier one."""

import functools
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpenkf_nb.errors import InputError
from gpenkf_nb.observations import roles
from gpenkf_nb.observations import rows as why
from gpenkf_nb.observations.rows import Habits, RowReader
from gpenkf_nb.tables.dask_tasks import Runner
from gpenkf_nb.tables.instants import DAY
from gpenkf_nb.tables.numbers import read_numbers, stand_ins
from gpenkf_nb.tables.sheets import Sheet, read_sheets
from gpenkf_nb.tables.values import SIMULATED_MARK

REPLACED, REPEATED, STRAY_TIME = "replaced by a later file", "repeated", "stray time"
_STRAY_SHARE = 0.01  # of their own table. A new file after a long pause is no stray
_STRAY_GAP = 1000  # usual intervals, which must part strays from the rest as its span must


class Merged(NamedTuple):
    """Every row that was read. `reason` is blank in those that stand, and `cell` is at fault."""

    rows: pd.DataFrame
    habits: Habits
    notes: list[str]
    simulated: bool


def covariates_of(settings: Mapping[str, Any]) -> dict[str, str]:
    """Each one's raster, or "", by its name."""
    pairs = (each.partition("=") for each in settings.get("covariates", []))
    return {name.strip(): raster for name, _, raster in pairs}


def merge(files: Sequence[Path], settings: Mapping[str, Any], scratch: Path, run: Runner) -> Merged:
    read = functools.partial(_read_file, settings=settings, scratch=scratch)
    parts = run("Reading", [functools.partial(read, files[0], None)])
    parts += run("Reading", [functools.partial(read, each, parts[0].habits) for each in files[1:]])
    rows = pd.concat([each.rows for each in parts], keys=range(len(parts)), names=["edition", None])
    rows = rows.reset_index("edition").reset_index(drop=True)
    notes = list(dict.fromkeys(note for each in parts for note in each.notes))
    _share_sites(rows)
    _refuse(rows, rows[["x", "y"]].isna().any(axis=1), why.NO_PLACE)
    notes += _refuse_values(rows, settings)
    _refuse_superseded(rows)
    if parts[0].habits.columns.get("time"):
        _refuse_stray_times(rows, dated=parts[0].habits.dated)
    return Merged(rows, parts[0].habits, notes, any(each.simulated for each in parts))


def first_value(file: Path, settings: Mapping[str, Any], scratch: Path) -> str:
    """The first column of numbers that has no other role and is not a row's own number."""
    for sheet in read_sheets(file, scratch, None, roles.has_role):
        reader = RowReader(sheet, settings, None)
        reader.read_place()
        reader.read_time()
        reader.read_site()
        for name in reader.free_columns:
            numbers = read_numbers(sheet.cells[name]).plain
            is_counter = name.lower() == "id" or (np.diff(numbers) == 1).all()
            if np.isfinite(numbers).mean() > 0.5 and not is_counter:
                return name
    raise InputError(f"{file.name} has no column of numbers to map. Name one with --value.")


def site_keys(sites: pd.Series) -> pd.Series:
    """A spreadsheet drops the zeros before a number, and people change the case."""
    return sites.astype(str).str.casefold().str.replace(r"^0+(?=\d+$)", "", regex=True)


def _read_file(
    file: Path, habits: Habits | None, settings: Mapping[str, Any], scratch: Path
) -> Merged:
    """A workbook or archive may hold notes beside its tables."""
    sheets = list(read_sheets(file, scratch, settings["value"], roles.has_role))
    useful = [sheet for sheet in sheets if sheet.find(settings["value"])]
    if not sheets:
        raise InputError(f"{file.name} is empty. Export it again.")
    names = {sheet.name for sheet in useful}
    notes = [
        f"Left out {sheet.name}, which has no column {settings['value']}."
        for sheet in sheets
        if sheet.name not in names
    ]
    parts, simulated = [], False
    for sheet in useful or [max(sheets, key=lambda sheet: sheet.cells.size)]:
        reader = _read_sheet(sheet, settings, habits)
        habits, notes = habits or reader.habits, notes + reader.notes
        parts.append(reader.rows.assign(file=sheet.name, reason=reader.reasons, cell=reader.cells))
        # A cut-down copy of simulated readings may have lost its title, but not its sites' names.
        simulated |= sheet.simulated or reader.rows["site"].str.startswith(SIMULATED_MARK).any()
    assert habits
    return Merged(pd.concat(parts, ignore_index=True), habits, notes, bool(simulated))


def _read_sheet(sheet: Sheet, settings: Mapping[str, Any], habits: Habits | None) -> RowReader:
    reader = RowReader(sheet.without_empty_rows(), settings, habits)
    covariates = covariates_of(settings)
    roles.column(sheet, settings["value"], "--value")
    reader.reserve(settings["value"], settings.get("exposure"), *covariates)
    reader.read_place()
    if not reader.read_time() and habits and habits.columns.get("time"):
        raise InputError(
            f"{sheet.name} has no times, but the earlier rows do. Add the column "
            f"{habits.columns['time']}. {sheet.describe()}"
        )
    reader.read_site()
    reader.read_value()
    reader.read_exposure()
    for number, (name, raster) in enumerate(covariates.items()):
        reader.rows[f"covariate_{number}"] = reader.read_covariate(name, has_raster=bool(raster))
    return reader


def _refuse(rows: pd.DataFrame, which: Any, reason: str, shown: str | None = None) -> None:
    which = which & (rows["reason"] == "")
    rows.loc[which, "reason"] = reason
    if shown and which.any():
        rows.loc[which, "cell"] = [f"{each:.10g}" for each in rows.loc[which, shown]]


def _share_sites(rows: pd.DataFrame) -> None:
    """A row with only a site gets its latest place, and one with only a place gets its site."""
    if not (named := rows["site"] != "").any():
        return
    rows["site"] = rows["site"].groupby(site_keys(rows["site"])).transform("first")
    known = rows[named & (rows["reason"] == "")].dropna(subset=["x", "y"])
    latest = known.drop_duplicates("site", keep="last").set_index("site")
    lost = rows[["x", "y"]].isna().any(axis=1)
    rows.loc[lost, ["x", "y"]] = latest[["x", "y"]].reindex(rows.loc[lost, "site"]).to_numpy()
    sole = latest.reset_index().drop_duplicates(["x", "y"], keep=False)[["x", "y", "site"]]
    found = rows.loc[~named, ["x", "y"]].merge(sole, how="left")["site"]
    rows.loc[~named, "site"] = found.fillna("").to_numpy()


def _refuse_values(rows: pd.DataFrame, settings: Mapping[str, Any]) -> list[str]:
    values, given = rows["value"], settings.get("missing")
    missing = stand_ins(values[rows["reason"] == ""].to_numpy()) if given is None else given
    _refuse(rows, values.isin(missing), why.STAND_IN, "value")
    unfit = {
        "log": values <= 0,
        "sqrt": values < 0,
        "poisson": (values < 0) | (values % 1 > 0),
        "bernoulli": ~values.isin([0, 1]),
    }
    for choice in unfit.keys() & {settings.get("family"), settings.get("transform")}:
        _refuse(rows, unfit[choice], why.OUT_OF_RANGE, "value")
    if given is None and missing:
        listed = ", ".join(f"{each:g}" for each in missing)
        return [f"Took {listed} for a missing value. To choose, give --missing NUMBER or none."]
    return []


def _refuse_superseded(rows: pd.DataFrame) -> None:
    """A later blank or stand-in withdraws a reading, as operators do with one found faulty."""
    named = rows["site"] != ""
    keys = [rows["site"], rows["x"].mask(named, 0), rows["y"].mask(named, 0), rows["time"]]
    counts = rows["reason"].isin(["", why.NO_VALUE, why.WORDED, why.STAND_IN])
    if rows["edition"].iloc[-1]:
        last = rows["edition"].where(counts, -1).groupby(keys).transform("max")
        _refuse(rows, rows["edition"] < last, REPLACED, "value")
    content = rows.drop(columns=["edition", "file", "line", "cell"])
    _refuse(rows, content.duplicated(), REPEATED, "value")


def _refuse_stray_times(rows: pd.DataFrame, *, dated: bool) -> None:
    """The few mistyped years that would stretch the history, or pass for the present."""
    kept = rows["reason"] == ""
    times = np.unique(rows.loc[kept, "time"])
    if len(times) < 3:
        return
    low, high = rows.loc[kept, "time"].quantile(
        [_STRAY_SHARE, 1 - _STRAY_SHARE], interpolation="nearest"
    )
    gap = max(high - low, _STRAY_GAP * np.median(np.diff(times)), 2 * 365 * DAY * dated)
    runs = np.cumsum(np.diff(times, prepend=times[0]) > gap)
    bulk = times[(runs >= runs[times.searchsorted(low)]) & (runs <= runs[times.searchsorted(high)])]
    apart = kept & ~rows["time"].between(bulk[0], bulk[-1])
    by_file = apart.groupby(rows["edition"])
    is_few = by_file.transform("sum") <= np.maximum(_STRAY_SHARE * by_file.transform("size"), 1)
    is_future = dated & (rows["time"] > max(time.time() + 365 * DAY, high))
    _refuse(rows, apart & (is_few | is_future), STRAY_TIME)

"""`gpenkf predict`: a table's run, asked about the rows of another table."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from gpenkf_nb.errors import InputError
from gpenkf_nb.fields.estimates import Rows, estimate, names_of, significant
from gpenkf_nb.fields.finished import FinishedField
from gpenkf_nb.observations.merging import site_keys
from gpenkf_nb.observations.roles import has_role
from gpenkf_nb.observations.rows import NO_PLACE, RowReader, listed
from gpenkf_nb.tables.sheets import Sheet, read_sheets

# An answer comes with its uncertainty, so it may lie this many times farther out than the map.
_REACHES = 2


def predict(run: FinishedField, points: pd.DataFrame, **hints: str | None) -> pd.DataFrame:
    """`points`, and then the mean, sd, low and high of a reading at each, or the reason for none.

    The `hints` are `x`, `y`, `crs`, `time`, `date_order` and `decimal`. Notes are in `attrs`.
    """
    sheet = Sheet.of("The table of points", points)._replace(separator=",")
    return _answer(run, sheet, points, hints, [])


def predict_file(run: FinishedField, path: Path, **hints: str | None) -> pd.DataFrame:
    """The same, with the file's cells as they were written."""
    columns = run.description.habits.columns
    with tempfile.TemporaryDirectory() as scratch:
        sheets = list(read_sheets(path, Path(scratch), hints.get("x") or columns["x"], has_role))
    if not sheets:
        raise InputError(f"{path} is empty. Export it again.")
    sheet = max(sheets, key=lambda sheet: sheet.cells.size)
    notes = [f"Of the tables in {path.name}, only {sheet.name} was read."] * (len(sheets) > 1)
    # As text, a time keeps its hour.
    texts = {
        name: column.astype(str).mask(column.isna()) if column.dtype.kind in "OM" else column
        for name, column in sheet.cells.items()
    }
    return _answer(run, sheet, pd.DataFrame(texts), hints, notes)


def _answer(
    run: FinishedField, sheet: Sheet, given: pd.DataFrame, hints: dict, notes: list[str]
) -> pd.DataFrame:
    names = names_of(run.description)
    answers = pd.DataFrame(np.nan, range(len(sheet.cells)), names).assign(reason="")
    if len(answers):
        rows, reasons = _read(run, sheet, hints, notes)
        if (asked := reasons == "").any():
            found = estimate(run.posterior, Rows(rows[asked], run.description))
            answers.loc[asked, names] = significant(np.column_stack([*found.values()]))
        answers["reason"] = reasons
        if not asked.all():
            counts = answers.loc[~asked, "reason"].value_counts()
            why = listed(counts)
            notes.append(f"No answer for {counts.sum():,} of {len(asked):,} rows: {why}.")
    answers = answers.rename(columns=lambda name: f"predicted_{name}" if name in given else name)
    table = pd.concat([given, answers.set_axis(given.index)], axis=1)
    table.attrs = {"notes": notes}
    return table


def _read(
    run: FinishedField, sheet: Sheet, hints: dict, notes: list[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    about, columns = run.description, run.description.habits.columns
    settings = {**hints, "exposure": columns.get("exposure"), "is_question": True}
    reader = RowReader(sheet, settings, about.habits)
    reader.reserve(columns["value"], columns.get("exposure"), *(c.name for c in about.covariates))
    reader.read_place()
    if not reader.read_time() and about.timeline.step:
        reader.rows["time"] = run.times[-1]
        notes.append(
            f"With no column of times, each answer is for {run.timeline.label(run.times[-1])}."
        )
    reader.read_site()
    reader.read_exposure()
    rows = reader.rows
    _share_sites(rows, run.rows)
    points = rows[["x", "y"]].to_numpy()
    placed = np.isfinite(points).all(axis=1) & (reader.reasons == "")
    reader.refuse(~placed, NO_PLACE)
    far = np.zeros(len(rows), bool)
    far[placed] = run.distance(points[placed]) > _REACHES * run.region.reach
    reader.refuse(far, "far from all data")
    if about.timeline.step:
        reader.refuse(~run.is_in_time(rows["time"].to_numpy()), "long before or after the data")
    for each in about.covariates:
        values = reader.read_covariate(each.name, has_raster=bool(each.raster))
        if each.raster:
            values = np.where(np.isnan(values), run.canvas.sample(each.column, points), values)
            reader.refuse(np.isnan(values), f"no {each.name} in the row or the raster")
        rows[each.column] = values
    notes += reader.notes
    return rows, reader.reasons


def _share_sites(rows: pd.DataFrame, learned: pd.DataFrame) -> None:
    """A known site gets its learned spelling, and its latest place if the row has none."""
    known = learned[learned["site"] != ""].drop_duplicates("site", keep="last")
    known = known.set_index(site_keys(known["site"])).reindex(site_keys(rows["site"]))
    known = known.set_axis(rows.index)
    lost = rows[["x", "y"]].isna().all(axis=1)
    rows.loc[lost, ["x", "y"]] = known.loc[lost, ["x", "y"]]
    rows["site"] = known["site"].astype(object).fillna(rows["site"])

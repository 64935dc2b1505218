"""Prices in pounds for a table of homes, each from the best run that can give one."""

import json
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpenkf_nb.cubes.reading import EPOCH, Z95, Cube, Step, open_cube
from gpenkf_nb.errors import InputError
from gpenkf_nb.housing import homes, predictions
from gpenkf_nb.housing.coding import Coding
from gpenkf_nb.housing.estimates import THIN_SD, UNTYPED_HOME, priced_types, type_shift
from gpenkf_nb.housing.finished import FinishedRun
from gpenkf_nb.housing.predictions import AREA, HOME, Prediction
from gpenkf_nb.housing.rows import points
from gpenkf_nb.postcodes.table import look_up
from gpenkf_nb.sales.covariates import column_of

if TYPE_CHECKING:
    from gpenkf_nb.filters.local.posterior import Posterior

POUNDS = ["typical_price", "typical_low", "typical_high", "sale_low", "sale_high", "expected_price"]
_FACTS = ["thin_data", "home", "dates", "run", "simulated", "attribution", "basis", "last_sale"]

_UNKNOWN = (
    "This postcode is not in the postcode table. Check that it is whole and spelt right; "
    "for a new or withdrawn postcode try a neighbour's."
)
_ABROAD = "This postcode is outside England and Wales, and the sales cover only those."
_OFF_THE_MAP = (
    "This postcode is outside the region that was mapped. Add sales from there, widen the run's "
    "bounds, or ask another run."
)
_NO_SALES = (
    "This postcode is too far from the sales for them to say anything of it. Add sales from there."
)


def quote(postcode_table: Path, runs: Sequence[FinishedRun], asked: pd.DataFrame) -> pd.DataFrame:
    """A row for each home, as `read_homes` gives them. One without a price has a `refusal`."""
    x, y, england_wales = look_up(postcode_table, asked["postcode_key"].to_numpy())
    problems = asked["problem"].to_numpy(object)
    refusals = np.select([np.isnan(x), ~england_wales], [_UNKNOWN, _ABROAD], problems)
    asked = asked.assign(x=x, y=y, day=_days(asked["date"]))
    waiting, parts = asked[refusals == ""], []
    for run in runs:
        if not run.is_local:
            # Its wide cells must not give a price where a local run found no sales.
            waiting = waiting[refusals[waiting.index] != _NO_SALES]
        reasons = _reasons(run, waiting)
        if (able := reasons == "").any():
            parts.append(_from_run(run, waiting[able]))
        # A run that holds the place has the better reason.
        news = able | np.isin(refusals[waiting.index], ["", _OFF_THE_MAP])
        refusals[waiting.index[news]] = reasons[news]
        waiting = waiting[~able]
    answers = pd.concat(parts) if parts else pd.DataFrame()
    answers = answers.reindex(asked.index, columns=[*POUNDS, *_FACTS, "remark"])
    return answers.assign(
        remark=answers["remark"].astype(object).fillna(""), refusal=refusals, located=~np.isnan(x)
    )


def in_pounds(said: Prediction) -> pd.DataFrame:
    sd = np.sqrt(said.variance)
    logs = [
        said.mean,
        said.mean - Z95 * sd,
        said.mean + Z95 * sd,
        *said.sale_range(0.95),
        said.log_expected,
    ]
    table = pd.DataFrame(dict(zip(POUNDS, np.exp(logs), strict=True)))
    return table.assign(thin_data=sd > THIN_SD, basis=said.basis)


def _days(dates: pd.Series) -> np.ndarray:
    """Since 1970, and NaN where there is no date."""
    return np.where(dates.isna(), np.nan, dates.to_numpy("datetime64[D]").astype(np.int64))


def _each(function: Callable[..., object], *columns: np.ndarray) -> np.ndarray:
    """`function` of each row, called once for each distinct one."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        inner, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = codes * len(distinct) + inner
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return np.array([function(*(column[i] for column in columns)) for i in first], object)[inverse]


def _reasons(run: FinishedRun, asked: pd.DataFrame) -> np.ndarray:
    """Why the run cannot price each home; blank where it can."""

    def type_reason(letter: str) -> str:
        if not letter or letter in run.types:
            return ""
        return f"Type {homes.list_types(letter)} is not modelled: {run.offer}."

    def date_reason(day: float) -> str:
        try:
            if not np.isnan(day):
                run.check_date(_date(day))
        except InputError as error:
            return str(error)
        return ""

    x, y = points(asked).T
    by_type = _each(type_reason, homes.letters(asked["property_type"]))
    return np.select(
        [~run.cube.cells.cover(x, y), ~run.informed(x, y), by_type != ""],
        [_OFF_THE_MAP, _NO_SALES, by_type],
        _each(date_reason, asked["day"].to_numpy()),
    )


def _date(day: float) -> date:
    return EPOCH + timedelta(int(day))


def _from_run(run: FinishedRun, asked: pd.DataFrame) -> pd.DataFrame:
    answers = (_from_model if run.knows_homes else _from_maps)(run, asked)
    return answers.assign(
        run=run.name, simulated=run.cube.simulated, attribution=run.cube.attribution
    )


def _from_model(run: FinishedRun, asked: pd.DataFrame) -> pd.DataFrame:
    from gpenkf_nb.filters.loading import load_posterior

    assert run.checkpoint
    model, coding = load_posterior(run.checkpoint), run.coding
    days = asked["day"].fillna((run.last_date - EPOCH).days).to_numpy(np.int64)
    time = run.time_of(days) if run.period else None
    asked = coding.blank_homes(len(asked)).set_index(asked.index).assign(**asked)
    remarks = np.full(len(asked), "", object)
    last_sale = np.full(len(asked), np.nan)
    if asked["home_key"].any():
        last_sale = predictions.ask_local(model, coding, coding.rows(asked), None).last_sale
        asked, remarks = _as_last_sold(run, asked, last_sale)
    letters = homes.letters(asked["property_type"])
    if run.types:
        letters[letters == ""] = coding.types[0]
    asked = asked.assign(property_type=letters)
    said = _ask(model, coding, asked, time)

    tenure, new_build = (homes.letters(asked[name]) for name in ("tenure", "new_build"))
    home = _each(
        lambda *codes: homes.describe_home(*codes) if codes[0] else UNTYPED_HOME,
        letters,
        tenure,
        new_build,
    )
    for each in coding.further:
        stated = asked[column_of(each.name, each.kind)].to_numpy()
        known = each.known(asked)
        home[known] += _each(each.describe, stated[known], letters[known])
        remarks[~known] += f"The {each.name} is unknown, which widens the range. "
    dates = _each(lambda day: run.period_name(_date(day)), days) if run.period else run.last.dates
    forecast = days > (run.last_date - EPOCH).days
    remarks[forecast] += f"This is a forecast from the sales up to {run.last.dates}. "
    sold = _each(
        lambda year: "" if np.isnan(year) or not run.period else run.period_name(run.date_of(year)),
        np.where(said.basis == HOME, last_sale, np.nan),
    )
    table = in_pounds(said).set_index(asked.index)
    return table.assign(home=home, dates=dates, last_sale=sold, remark=remarks)


def _ask(
    model: "Posterior", coding: Coding, asked: pd.DataFrame, time: np.ndarray | None
) -> Prediction:
    """An address that has not sold is as well known as any such home: the rest is scatter."""
    said = predictions.ask_local(model, coding, coding.rows(asked), time)
    unsold = (asked["home_key"] != 0).to_numpy() & (said.basis != HOME)
    if not unsold.any():
        return said
    nameless = coding.rows(asked[unsold].assign(home_key=np.uint64(0)))
    when = None if time is None else time[unsold]
    variance = said.variance.copy()
    variance[unsold] = predictions.ask_local(model, coding, nameless, when).variance
    return said._replace(variance=variance, scatter=said.scatter + said.variance - variance)


def _as_last_sold(
    run: FinishedRun, asked: pd.DataFrame, last_sale: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """Take what the question leaves out from each home's last sale, and say what was taken.

    A home's offset is from others of its type and size, so it would mislead on top of a typical
    home. A blank cell among stated ones stays unknown.
    """
    from gpenkf_nb.sales.batches import read_batch

    columns = {"property_type": "type", "tenure": "tenure"}
    blank = {name: (asked[name] == "").to_numpy(bool) for name in columns}
    for name, kind in run.coding.kinds.items():
        column = column_of(name, kind)
        columns[column] = name
        nothing = (asked[column] == "") if kind == "category" else asked[column].isna()
        blank[column] = np.full(len(asked), nothing.all())
    wanted = ~np.isnan(last_sale) & np.any(list(blank.values()), axis=0)
    remarks = np.full(len(asked), "", object)
    manifest = run.folder / "batches" / "manifest.json"
    if not (wanted.any() and run.period and manifest.is_file()):
        return asked, remarks
    batches = json.loads(manifest.read_bytes())["batches"]
    ends = [batch["last_date"] for batch in batches]
    days = [str(run.date_of(year)) for year in np.unique(last_sale[wanted])]
    keys, found = asked["home_key"].to_numpy(), []
    for number in np.unique(np.searchsorted(ends, days).clip(max=len(ends) - 1)):
        sales = read_batch(manifest.with_name(batches[number]["file"]))
        found.append(sales.loc[sales["home_key"].isin(keys[wanted]), ["home_key", *columns]])
    last = pd.concat(found).drop_duplicates("home_key", keep="last").set_index("home_key")
    wanted &= np.isin(keys, last.index)
    last = last.reindex(keys).set_index(asked.index)
    # A home asked about as another type has been rebuilt or split, and its old facts do not hold.
    letters = homes.letters(asked["property_type"])
    wanted &= (letters == "") | (letters == homes.letters(last["property_type"]))
    taken = []
    for column in columns:
        stated = (last[column].notna() & (last[column] != "")).to_numpy(bool)
        taken.append(wanted & blank[column] & stated)
        asked = asked.assign(**{column: asked[column].mask(taken[-1], last[column])})

    def remark(*flags: bool) -> str:
        names = [name for name, flag in zip(columns.values(), flags, strict=True) if flag]
        return f"Taken from its last sale: {', '.join(names)}. " if names else ""

    return asked, _each(remark, *taken)


def _from_maps(run: FinishedRun, asked: pd.DataFrame) -> pd.DataFrame:
    """For the paper's filters, and for a folder of the first release."""
    days, parts = asked["day"].to_numpy(), []
    last = len(run.cube.iterations) - 1
    positions = _each(lambda day: last if np.isnan(day) else run.cube.position_of(_date(day)), days)
    with open_cube(run.surface) as cube:
        for (position, letter), some in asked.groupby([positions, "property_type"]):
            step = run.last if position == last else cube.step(position)
            if letter and letter not in priced_types(cube, step):
                step = run.last
            said, home = from_map(cube, step, points(some), letter)
            if step is run.last and run.checkpoint:
                from gpenkf_nb import load

                said = predictions.ask_paper(load(run.checkpoint), points(some))
            parts.append(in_pounds(said).set_index(some.index).assign(home=home, dates=step.dates))
    ignored = "This run prices by place and type alone, so the rest is not used. "
    answers = pd.concat(parts).reindex(asked.index)
    further = asked.filter(regex="^(number|label):").replace("", None).notna().any(axis=1)
    more = (asked["home_key"] != 0) | (asked["new_build"] == "Y") | further
    return answers.assign(last_sale="", remark=np.where(more, ignored, ""))


def from_map(cube: Cube, step: Step, xy: np.ndarray, letter: str | None) -> tuple[Prediction, str]:
    """What a cube says of a type's usual home at these places, and that home's name."""
    x, y = xy.T
    shift = type_shift(cube, step, letter)
    mean, scatter = shift.at(x, y)
    mean = mean + cube.cells.interpolate(step.mean, x, y)
    variance = cube.cells.interpolate(step.variance, x, y) + shift.variance
    return Prediction.plain(mean, variance, scatter, AREA), shift.home

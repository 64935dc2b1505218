"""Prices in pounds for a table of homes, each from the best run that can give one."""

from collections.abc import Callable, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpenkf_nb.cubes.reading import Z95
from gpenkf_nb.errors import InputError
from gpenkf_nb.housing import homes, predictions
from gpenkf_nb.housing.cubes.reading import Cube, Step, open_cube
from gpenkf_nb.housing.estimates import THIN_SD, UNTYPED_HOME, priced_types, type_shift
from gpenkf_nb.housing.finished import FinishedRun
from gpenkf_nb.housing.history import TYPE_LETTERS, sales_among
from gpenkf_nb.housing.identity import SHARES
from gpenkf_nb.housing.mixture import Mixture
from gpenkf_nb.housing.predictions import AREA, HOME, Prediction
from gpenkf_nb.housing.rows import Rows, points
from gpenkf_nb.postcodes.table import look_up
from gpenkf_nb.sales.covariates import column_of
from gpenkf_nb.tables.hashing import mix
from gpenkf_nb.tables.values import EPOCH

POUNDS = ["typical_price", "typical_low", "typical_high", "sale_low", "sale_high", "expected_price"]
_FACTS = ["thin_data", "home", "dates", "run", "simulated", "attribution", "basis", "last_sale"]
_FACTS += ["variance", "scatter", "is_reference", "is_earlier"]
_LEAST_SHARE = 0.01  # a type that is less likely is not worth pricing

_NOWHERE = "This row has no postcode and no address."
_NOT_PLACED = (
    "This address has no postcode, and is not in one known street. Add its postcode, or its town."
)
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


class Question(NamedTuple):
    """What a run's model was asked, with a row for each of `index`."""

    run: FinishedRun
    index: pd.Index
    rows: Rows
    letters: np.ndarray  # the type that each was taken to be

    @property
    def time(self) -> np.ndarray | None:
        return self.rows.time if self.run.period else None

    def take(self, rows: np.ndarray) -> "Question":
        return Question(self.run, self.index[rows], self.rows.take(rows), self.letters[rows])


def quote(
    postcode_table: Path, runs: Sequence[FinishedRun], asked: pd.DataFrame
) -> tuple[pd.DataFrame, list[Question]]:
    """A row for each home, as `identify` gives them. One without a price has a `refusal`."""
    x, y, england_wales = look_up(postcode_table, asked["postcode_key"].to_numpy())
    located, has_point = ~np.isnan(x), asked["x"].notna().to_numpy()
    x, y = np.where(has_point, asked["x"], x), np.where(has_point, asked["y"], y)
    problems, is_blank = asked["problem"].to_numpy(object), asked["postcode_key"].to_numpy() == 0
    faults = [(problems != "") | has_point, is_blank & (asked["address"] == ""), is_blank, ~located]
    reasons = [problems, _NOWHERE, _NOT_PLACED, _UNKNOWN, _ABROAD]
    refusals = np.select([*faults, ~england_wales], reasons, "")
    asked, questions = asked.assign(x=x, y=y, day=_days(asked["date"])), list[Question]()
    waiting, parts = asked[refusals == ""], []
    for run in runs:
        if not run.is_local:
            # Its wide cells must not give a price where a local run found no sales.
            waiting = waiting[refusals[waiting.index] != _NO_SALES]
        own = _reasons(run, waiting)
        if (able := own == "").any():
            parts.append(_from_run(run, waiting[able], questions))
        # A run that holds the place has the better reason.
        news = able | np.isin(refusals[waiting.index], ["", _OFF_THE_MAP])
        refusals[waiting.index[news]] = own[news]
        waiting = waiting[~able]
    answers = pd.concat(parts) if parts else pd.DataFrame()
    answers = answers.reindex(asked.index, columns=[*POUNDS, *_FACTS, "remark"])
    remarks = answers["remark"].astype(object).fillna("")
    return answers.assign(remark=remarks, refusal=refusals, located=located), questions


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
    return table.assign(
        thin_data=sd > THIN_SD, basis=said.basis, variance=said.variance, scatter=said.scatter
    )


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
    stated, sold_as = (homes.letters(asked[name]) for name in ("property_type", "sold_as"))
    by_type = _each(type_reason, np.where((stated == "") & bool(run.types), sold_as, stated))
    return np.select(
        [~run.cube.cells.cover(x, y), ~run.informed(x, y), by_type != ""],
        [_OFF_THE_MAP, _NO_SALES, by_type],
        _each(date_reason, asked["day"].to_numpy()),
    )


def _date(day: float) -> date:
    return EPOCH + timedelta(int(day))


def _from_run(run: FinishedRun, asked: pd.DataFrame, questions: list[Question]) -> pd.DataFrame:
    answers = _from_model(run, asked, questions) if run.knows_homes else _from_maps(run, asked)
    return answers.assign(
        is_earlier=not run.coding.knows_past,
        run=run.name,
        simulated=run.cube.simulated,
        attribution=run.cube.attribution,
    )


def _from_model(run: FinishedRun, asked: pd.DataFrame, questions: list[Question]) -> pd.DataFrame:
    """Adds to `questions`."""
    coding = run.coding
    days = asked["day"].fillna((run.last_date - EPOCH).days).to_numpy(np.int64)
    time = run.time_of(days) if run.period else np.full(len(days), np.nan)
    asked = coding.blank_homes(len(asked)).set_index(asked.index).assign(**asked)
    asked, remarks = _as_last_sold(run, asked)
    letters, shares, is_reference = _types(run, asked)
    asked = asked.assign(property_type=letters)
    rows = coding.rows(asked, time)
    questions.append(Question(run, asked.index, rows, letters))
    said = ask(run, rows)
    table = _with_other_types(run, asked, time, said, shares).set_index(asked.index)
    guessed = shares.any(axis=1) & asked["sold_day"].isna().to_numpy()
    remarks[guessed] += _each(
        lambda share: (
            f"Its type is taken from the address and the sales around it ({share:.0%} likely). "
        ),
        shares[guessed].max(axis=1).round(2).clip(max=0.99),
    )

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
        lambda day: "" if np.isnan(day) or not run.period else run.period_name(_date(day)),
        np.where(said.basis == HOME, run.day_of(said.last_sale), np.nan),
    )
    facts = {"home": home, "dates": dates, "last_sale": sold, "is_reference": is_reference}
    return table.assign(**facts, remark=remarks)


def ask(run: FinishedRun, rows: Rows) -> Prediction:
    """An address that has not sold is as well known as any such home: the rest is scatter."""
    said = _ask_once_each(run, rows)
    unsold = (rows.keys[:, 0] != 0) & (said.basis != HOME)
    if not unsold.any():
        return said
    nameless, variance = rows.take(unsold), said.variance.copy()
    nameless.keys[:, 0] = 0
    variance[unsold] = _ask_once_each(run, nameless).variance
    return said._replace(variance=variance, scatter=said.scatter + said.variance - variance)


def _ask_once_each(run: FinishedRun, rows: Rows) -> Prediction:
    """To the model, the unsold homes of one type in one postcode are all the same."""
    keys = np.zeros(rows.size, np.uint64)
    for column in (*rows.points.T, *rows.covariates.T, *rows.keys.T, rows.time):
        keys = mix(keys, np.ascontiguousarray(column).view(np.uint64))
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    rows = rows.take(first)
    *each, errors = predictions.ask_local(
        run.posterior, run.coding, rows, rows.time if run.period else None
    )
    return Prediction._make([*(column[inverse] for column in each), errors])


def _types(run: FinishedRun, asked: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each home's type; the chance of each type where that is not stated; and where nothing
    suggests one, so that the reference home stands in."""
    letters = homes.letters(asked["property_type"])
    is_priced = np.isin(list(TYPE_LETTERS), run.types)
    shares = asked[SHARES].to_numpy() * is_priced * (letters == "")[:, None]
    shares /= shares.sum(axis=1, keepdims=True).clip(1e-300)
    suggested = shares.any(axis=1)
    letters[suggested] = np.array(list(TYPE_LETTERS))[shares[suggested].argmax(axis=1)]
    is_reference = (letters == "") & bool(run.types)
    letters[is_reference] = run.coding.types[0]
    return letters, shares, is_reference


def _with_other_types(
    run: FinishedRun, asked: pd.DataFrame, time: np.ndarray, said: Prediction, shares: np.ndarray
) -> pd.DataFrame:
    """In pounds. The typical price stays the likeliest type's, which `said` is for. The others
    widen its ranges, and have their share in the expected price."""
    others = shares >= _LEAST_SHARE
    others[np.arange(len(shares)), shares.argmax(axis=1)] = False
    rows, kinds = np.nonzero(others)
    if not len(rows):
        return in_pounds(said)
    retyped = asked.iloc[rows].assign(property_type=np.array(list(TYPE_LETTERS))[kinds])
    theirs, share = ask(run, run.coding.rows(retyped, time[rows])), shares[rows, kinds]
    table, unsure = in_pounds(said), np.unique(rows)
    share = np.r_[1 - np.bincount(rows, share)[unsure], share]
    mixture = Mixture(
        np.r_[np.arange(len(unsure)), np.searchsorted(unsure, rows)],
        share,
        Prediction._make(
            [*(np.r_[a[unsure], b] for a, b in zip(said[:-1], theirs, strict=False)), said.errors]
        ),
    )
    own = table.iloc[unsure]
    for kind, (low, high) in {
        "typical": mixture.typical_range(),
        "sale": mixture.sale_range(),
    }.items():
        table.loc[unsure, f"{kind}_low"] = np.minimum(own[f"{kind}_low"], np.exp(low))
        table.loc[unsure, f"{kind}_high"] = np.maximum(own[f"{kind}_high"], np.exp(high))
    table.loc[unsure, "expected_price"] = mixture.expected_price()
    table.loc[unsure, "scatter"] = np.maximum(mixture.variance() - own["variance"], own["scatter"])
    return table


def _as_last_sold(run: FinishedRun, asked: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Take what the question leaves out from each home's last sale, and say what was taken.

    A home's offset is from others of its type and size, so it would mislead on top of a typical
    home. A blank cell among stated ones stays unknown.
    """
    columns = {"property_type": "type", "tenure": "tenure"}
    blank = {name: (asked[name] == "").to_numpy(bool) for name in columns}
    for name, kind in run.coding.kinds.items():
        column = column_of(name, kind)
        columns[column] = name
        nothing = (asked[column] == "") if kind == "category" else asked[column].isna()
        blank[column] = np.full(len(asked), nothing.all())
    keys, days = asked["home_key"].to_numpy(), asked["sold_day"].to_numpy()
    wanted, remarks = (
        (keys != 0) & np.any(list(blank.values()), axis=0),
        np.full(len(asked), "", "O"),
    )
    if not (wanted.any() and run.period and run.batches):
        return asked, remarks
    if np.isnan(days[wanted]).any():  # with no address table, only the model knows when each sold
        rows = run.coding.rows(asked, run.posterior.now)
        days = run.day_of(_ask_once_each(run, rows).last_sale)
    if not (wanted := wanted & ~np.isnan(days)).any():
        return asked, remarks
    sales = sales_among(
        run.batches_of(days[wanted]), "home_key", keys[wanted], ["home_key", *columns]
    )
    last = sales.to_pandas().drop_duplicates("home_key", keep="last").set_index("home_key")
    wanted &= last.index.get_indexer(keys) >= 0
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
    letters, _, is_reference = _types(run, asked)
    asked = asked.assign(property_type=np.where(is_reference, "", letters))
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
    more = (asked["address"] != "") | (asked["new_build"] == "Y") | further
    return answers.assign(
        last_sale="", is_reference=is_reference, remark=np.where(more, ignored, "")
    )


def from_map(cube: Cube, step: Step, xy: np.ndarray, letter: str | None) -> tuple[Prediction, str]:
    """What a cube says of a type's usual home at these places, and that home's name."""
    x, y = xy.T
    shift = type_shift(cube, step, letter)
    mean, scatter = shift.at(x, y)
    mean = mean + cube.cells.interpolate(step.mean, x, y)
    variance = cube.cells.interpolate(step.variance, x, y) + shift.variance
    return Prediction.plain(mean, variance, scatter, AREA), shift.home

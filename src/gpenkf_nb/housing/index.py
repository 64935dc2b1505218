"""A house-price index: what a fixed basket of each area's homes was worth, in hindsight."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpenkf_nb.cubes.reading import Z95
from gpenkf_nb.errors import InputError
from gpenkf_nb.housing import homes
from gpenkf_nb.housing.estimates import require_type
from gpenkf_nb.housing.finished import POSTCODE_TABLE, FinishedRun, finished_runs
from gpenkf_nb.housing.index_areas import (
    Areas,
    areas_at,
    areas_of_shapes,
    coverage,
    require_level,
    suitable_level,
)
from gpenkf_nb.housing.index_basket import Basket, gather_baskets
from gpenkf_nb.tables import calendar
from gpenkf_nb.tables.every_cell import to_csv
from gpenkf_nb.tables.values import EPOCH, inert

if TYPE_CHECKING:
    from gpenkf_nb.tables.shapes import Shapes

_NAMES_IN_A_NOTE = 3
# An area with fewer homes is most often a neighbour that the sales only graze.
_FEW_HOMES = 30
_EARLIER = (
    "An earlier release made this run. Repeat its `gpenkf run` to get the changes on the month and "
    "the year, and the marks on provisional months and slivers."
)
_SLIVER = 0.25  # of an area's postcodes
_PERIODS_IN_A_YEAR = {"week": 52, "month": 12, "quarter": 4, "year": 1}


@dataclass(frozen=True)
class Index:
    """Arrays are (area, date). `mean` and `sd` are of the basket's mean log price."""

    level: str
    codes: list[str]
    names: list[str]
    dates: np.ndarray  # the first day of each period
    mean: np.ndarray
    sd: np.ndarray
    sales: np.ndarray
    base: int  # the position of the date whose index is 100
    base_name: str
    change_sd: np.ndarray | None  # of the change since then, if the user chose the base
    period: str
    lagged_sd: np.ndarray  # (area, lag, date): of the change over each of `lags`, if known
    n_homes: np.ndarray  # by area
    coverage: np.ndarray  # by area: the share of its postcodes that the files reach
    simulated: bool
    attribution: str
    notes: list[str]

    @property
    def price(self) -> np.ndarray:
        return np.exp(self.mean)

    @property
    def price_range(self) -> tuple[np.ndarray, np.ndarray]:
        return np.exp(self.mean - Z95 * self.sd), np.exp(self.mean + Z95 * self.sd)

    @property
    def index(self) -> np.ndarray:
        return 100 * np.exp(self.mean - self.mean[:, [self.base]])

    @property
    def lags(self) -> dict[str, int]:
        return _lags(self.period)

    @property
    def provisional(self) -> np.ndarray:
        """By date: those of the last year, many of whose sales are not yet registered."""
        return np.arange(len(self.dates))[::-1] < self.lags["year"]

    @property
    def sliver(self) -> np.ndarray:
        """By area: those whose series is for too little of them to bear their names."""
        return (self.coverage < _SLIVER) | (self.n_homes < _FEW_HOMES)


def index_of(
    runs: Sequence[FinishedRun],
    by: str | None,
    areas: str | os.PathLike[str] | None,
    property_type: str | None,
    base: str | None,
    **columns: str | None,
) -> Index:
    """From the best of `runs`, for a user's choices. `columns` describe the file of `areas`."""
    run, shapes = _best_run(runs, property_type), None
    if by and areas:
        raise InputError("Give either a level of areas or a file of them, not both.")
    if areas:
        from gpenkf_nb.housing.areas_file import read_shapes

        shapes = read_shapes(Path(areas), **columns)
    elif any(columns.values()):
        raise InputError("--layer, --code-column and --name-column describe a file: give --areas.")
    level = by and by.lower().replace("_", "-").replace(" ", "-")
    return price_index(run, by=level, shapes=shapes, property_type=property_type, base=base)


def choose_run(directory: Path, name: str | None, property_type: str | None = None) -> FinishedRun:
    """The most detailed finished run that can give an index."""
    return _best_run(finished_runs(directory, name)[1], property_type)


def _best_run(runs: Sequence[FinishedRun], property_type: str | None) -> FinishedRun:
    dated = [run for run in runs if run.is_local and run.period]
    if not dated:
        raise InputError(
            "An index needs a run that follows prices through time, with `method: local` and "
            f"`batches: {{period: month}}`, and {' and '.join(run.name for run in runs)} "
            f"{'is not one' if len(runs) == 1 else 'are not'}. Add such a run to the config, and "
            "run the workflow again."
        )
    if not (able := [run for run in dated if run.checkpoint]):
        raise InputError(
            f"The run {dated[0].name} was made by an earlier release, whose model keeps no history "
            "to draw an index from. Repeat the `gpenkf run` that made it, then ask again."
        )
    return require_type(able, homes.type_letter(property_type))[0] if property_type else able[0]


def price_index(
    run: FinishedRun,
    *,
    by: str | None = None,
    shapes: "Shapes | None" = None,
    property_type: str | None = None,
    base: str | None = None,
) -> Index:
    """For `shapes` if given, else for the areas at the level `by`, else at one that suits."""
    assert run.period and run.checkpoint
    postcode_table = run.folder.parent / POSTCODE_TABLE
    if by:
        require_level(by, postcode_table)
    batches = run.batches
    # A first batch may hold many thin periods. It stands for the last of them.
    last_days = np.array([calendar.to_day(batch["last_date"], "A date") for batch in batches])
    periods = calendar.period_of(last_days, run.period)
    days = np.array([calendar.first_day(period, run.period) for period in periods.tolist()])
    position = _base_position(run, base, days, last_days) if base else 0

    files = [batch["path"] for batch in batches]
    letter = homes.type_letter(property_type) if property_type else None
    (basket,) = gather_baskets(files, run.coding.covariates, [letter], days[0])
    if shapes:
        level, areas = "area", areas_of_shapes(shapes, basket.xy)
    else:
        level = by or suitable_level(postcode_table, basket.postcode_key, basket.n_homes)
        areas = areas_at(level, postcode_table, basket.postcode_key)
    notes = shapes.notes if shapes else _note_unplaced(level, areas, basket)
    areas, empty = _with_homes(areas, (basket.n_homes > 0) & run.informed(*basket.xy.T))
    if not areas.codes:
        raise InputError(_why_no_area(level, basket, letter))

    times = np.array([batch["time"] for batch in batches])
    steps, lags = np.arange(len(times)), _lags(run.period).values()
    bases = np.array([np.full(len(times), position), *((steps - lag).clip(0) for lag in lags)])
    mean, sd, change_sd = run.posterior.averages(
        basket.xy[areas.places],
        basket.covariates[areas.places],
        areas.numbers,
        times,
        bases if run.coding.knows_past else position,
        weights=basket.n_homes[areas.places],
        quick=True,
    )
    if not run.coding.knows_past:  # an earlier release's model has ranges from one base alone
        change_sd, notes = change_sd[:, None], [*notes, _EARLIER]
    n_homes = np.bincount(areas.numbers, basket.n_homes[areas.places])
    covered = coverage(level, shapes, postcode_table, areas.codes, basket.postcode_key)
    parts = [areas.names[area] for area in np.flatnonzero(covered < _SLIVER)]
    few = [areas.names[area] for area in np.flatnonzero(n_homes < _FEW_HOMES)]
    labels = ["SIMULATED sales: these are not real prices."] if run.cube.simulated else []
    return Index(
        level=level,
        codes=areas.codes,
        names=areas.names,
        dates=days.astype("datetime64[D]"),
        mean=mean,
        sd=sd,
        sales=_count_sales(areas, basket),
        base=position,
        base_name=_period_name(run, days[position]),
        change_sd=change_sd[:, 0] if base else None,
        period=run.period,
        lagged_sd=change_sd[:, 1:],
        n_homes=n_homes.round().astype(int),
        coverage=covered,
        simulated=run.cube.simulated,
        attribution=run.cube.attribution,
        notes=[
            *labels,
            *notes,
            *_note_areas("No index where the sales say nothing", empty),
            *_note_areas(f"Under {_FEW_HOMES} homes have sold, so the series is theirs alone", few),
            *_note_areas("The files reach only a sliver of", parts),
        ],
    )


def as_table(index: Index) -> pd.DataFrame:
    """A row for each area and date."""
    pounds = [np.rint(each).astype(np.int64) for each in (index.price, *index.price_range)]
    columns = {
        "area": np.c_[index.codes].astype(object),
        "name": np.c_[index.names].astype(object),
        "date": index.dates,
        **dict(zip(("price", "low", "high"), pounds, strict=True)),
        "index": index.index.round(2),
        "sales": index.sales,
    }
    if index.change_sd is not None:
        factor = np.exp(Z95 * index.change_sd)
        columns["index_low"] = (index.index / factor).round(2)
        columns["index_high"] = (index.index * factor).round(2)
    if index.simulated:
        columns["simulated"] = np.array(True)
    if index.lagged_sd.size:
        columns |= _for_publishing(index)
    shape = index.mean.shape
    return pd.DataFrame(
        {name: np.broadcast_to(each, shape).ravel() for name, each in columns.items()}
    )


def _for_publishing(index: Index) -> dict[str, np.ndarray]:
    columns = {}
    for (name, lag), sd in zip(index.lags.items(), index.lagged_sd.swapaxes(0, 1), strict=True):
        change = np.full(sd.shape, np.nan)
        change[:, lag:] = index.mean[:, lag:] - index.mean[:, :-lag]
        for end, logs in {
            "": change,
            "_low": change - Z95 * sd,
            "_high": change + Z95 * sd,
        }.items():
            columns[f"change_{name}{end}"] = (100 * np.expm1(logs)).round(2) + 0.0  # never −0
    columns |= {"provisional": index.provisional, "homes": np.c_[index.n_homes]}
    return columns | {"coverage": np.c_[index.coverage].round(2), "sliver": np.c_[index.sliver]}


def as_csv(index: Index) -> str:
    return to_csv(as_table(index))


def _lags(period: str) -> dict[str, int]:
    """In periods, by the name of their length."""
    return {period: 1, "year": _PERIODS_IN_A_YEAR[period]}


def _base_position(run: FinishedRun, base: str, days: np.ndarray, last_days: np.ndarray) -> int:
    day = (homes.parse_day(base) - EPOCH).days
    if not days[0] <= day <= last_days[-1]:
        raise InputError(
            f"--base {base} is outside the index, which runs from {_period_name(run, days[0])} "
            f"to {_period_name(run, days[-1])}."
        )
    return int(np.searchsorted(last_days, day))


def _period_name(run: FinishedRun, day: int) -> str:
    return run.period_name(EPOCH + timedelta(int(day)))


def _with_homes(areas: Areas, priced: np.ndarray) -> tuple[Areas, list[str]]:
    """The areas that hold a place that is `priced`, and the names of the others."""
    kept = priced[areas.places]
    used, numbers = np.unique(areas.numbers[kept], return_inverse=True)
    codes, names = ([labels[area] for area in used] for labels in (areas.codes, areas.names))
    empty = [areas.names[area] for area in np.setdiff1d(np.arange(len(areas.codes)), used)]
    return Areas(codes, names, areas.places[kept], numbers), empty


def _count_sales(areas: Areas, basket: Basket) -> np.ndarray:
    counts = np.empty((len(areas.codes), len(basket.sold_at)), int)
    for date, places in enumerate(basket.sold_at):
        at_each_place = np.bincount(places, minlength=len(basket.xy))[areas.places]
        counts[:, date] = np.bincount(areas.numbers, at_each_place, len(areas.codes))
    return counts


def _note_unplaced(level: str, areas: Areas, basket: Basket) -> list[str]:
    n_homes = int(basket.n_homes.sum() - basket.n_homes[areas.places].sum())
    kind = level.replace("-", " ")
    return [f"Left out {n_homes:,} of the homes, whose {kind} is not known."] if n_homes else []


def _note_areas(remark: str, names: list[str]) -> list[str]:
    if not names:
        return []
    listed = "; ".join(map(inert, names[:_NAMES_IN_A_NOTE]))
    more = f"; and {len(names) - _NAMES_IN_A_NOTE:,} more" if len(names) > _NAMES_IN_A_NOTE else ""
    return [f"{remark}: {listed}{more}."]


def _why_no_area(level: str, basket: Basket, letter: str | None) -> str:
    if not len(basket.xy):
        kind = homes.TYPE_NAMES[letter or ""].replace("_", "-")
        return (
            f"No home of type {kind} has sold, so there is no basket to follow. Leave out --type."
        )
    if level != "area":
        return f"No sale has a known {level.replace('-', ' ')}. Use --by all, or --areas."
    (west, south), (east, north) = basket.xy.min(axis=0), basket.xy.max(axis=0)
    return (
        "None of these areas holds a home that has sold. The sales lie between eastings "
        f"{west:,.0f} and {east:,.0f} and northings {south:,.0f} and {north:,.0f}. Check that the "
        "file states the right coordinate system, and gives longitude before latitude."
    )

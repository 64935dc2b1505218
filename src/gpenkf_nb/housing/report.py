"""One home's valuation as one page, which needs no script and no network."""

import json
import math
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.finished import POSTCODE_TABLE, FinishedRun
from gpenkf_nb.housing.homes import NOUNS, TYPE_NAMES
from gpenkf_nb.housing.predictions import HOME
from gpenkf_nb.housing.quotes import Question, quote
from gpenkf_nb.housing.valuation import Valuation
from gpenkf_nb.postcodes.table import read_columns
from gpenkf_nb.tables.calendar import to_years

_MOST_DATES, _MOST_DOTS = 120, 1500
_MAP, _PIN = 240, 8  # the map's side and a marker's radius, in the page's units
_CHART = {"width": 430, "height": 240, "left": 66, "bottom": 20, "top": 8, "right": 8}
_LEAST_REACH = 100.0  # metres from the home to the map's edge


def write_report(valuation: Valuation, grounds: list[str], out: Path) -> None:
    """`grounds` are sentences on what the price rests on."""
    sales, (question,) = valuation.comparables(), valuation.questions
    own, others = sales[sales["own_sale"]], sales[~sales["own_sale"]]
    answer = valuation.answers.iloc[0]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["pounds"] = lambda each: "–" if pd.isna(each) else f"£{each:,.0f}"
    page = environment.get_template("report.html").render(
        answer=answer,
        grounds=grounds,
        types={letter: name.replace("_", "-") for letter, name in TYPE_NAMES.items()},
        own=list(own.itertuples()),
        others=list(others.itertuples()),
        map=_map(valuation.results, question.rows.points[0], others),
        chart=_chart(valuation, question.run, own) if question.run.period else None,
        accuracy=dict(_accuracy(question, answer["basis"] == HOME)),
        last_date=question.run.last_date,
        today=date.today(),
    )
    with atomic_path(out) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def require_page(out: Path, valuation: Valuation) -> None:
    if (count := len(valuation.asked)) != 1:
        raise InputError(f"--report is for one home, and {count:,} were given. Give one address.")
    if out.is_dir() or out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report writes a web page, which {out} is not. Name it like home.html.")


def _map(results: Path, home: np.ndarray, others: pd.DataFrame) -> dict[str, Any]:
    """Centred on the home. Every postcode is a dot, which shows where the streets run."""
    offsets = others[["x", "y"]].to_numpy() - home
    reach = 1.3 * max(np.abs(offsets).max(initial=0), _LEAST_REACH)
    scale = np.array([1, -1]) * _MAP / (2 * reach)
    dots = np.transpose(read_columns(results / POSTCODE_TABLE, ["x", "y"])) - home
    dots = dots[np.abs(dots).max(axis=1) < reach]
    taken, pins = [np.zeros(2)], []
    for place in offsets * scale:  # homes of one postcode share a point, so markers step aside
        turns = np.arange(200)
        spiral = (
            place + 6 * np.sqrt(turns)[:, None] * np.c_[np.cos(2.4 * turns), np.sin(2.4 * turns)]
        )
        gaps = np.linalg.norm(spiral[:, None] - np.array(taken), axis=2).min(axis=1)
        taken.append(
            spiral[np.argmax((gaps > 2.2 * _PIN) & (np.abs(spiral).max(1) < _MAP / 2 - _PIN))]
        )
        pins.append((np.r_[place, taken[-1]] + _MAP / 2).round(1))
    bar = _ticks(0, reach, 2)[1]
    return {
        "side": _MAP,
        "radius": _PIN,
        "dots": (dots[:: len(dots) // _MOST_DOTS + 1] * scale + _MAP / 2).round(1),
        "pins": pins,
        "bar": (round(bar * scale[0], 1), f"{bar:,.0f} m"),
    }


def _chart(valuation: Valuation, run: FinishedRun, own: pd.DataFrame) -> dict[str, Any]:
    """The same question, asked on many dates."""
    asked = valuation.asked.iloc[0]
    last = max(run.last_date, run.last_date if pd.isna(asked["date"]) else asked["date"].date())
    dates = pd.date_range(run.first_date, last, _MOST_DATES).normalize().unique()
    again = valuation.asked.iloc[[0] * len(dates)].reset_index(drop=True).assign(date=dates)
    prices = quote(valuation.results / POSTCODE_TABLE, [run], again)[0]
    years, sold = (to_years(each.to_numpy("M8[D]").astype(int)) for each in (dates, own["date"]))
    paid = own["price"].to_numpy(float)
    top = 1.03 * max(prices["sale_high"].max(), paid.max(initial=0))
    span = years[0], max(years[-1], years[0] + 0.01)

    def across(values: Any) -> Any:
        return np.interp(values, span, (_CHART["left"], _CHART["width"] - _CHART["right"])).round(1)

    def up(values: Any) -> Any:
        ends = _CHART["height"] - _CHART["bottom"], _CHART["top"]
        return np.interp(values, (0, top), ends).round(1)

    def line(name: str, step: int = 1) -> str:
        pairs = zip(across(years)[::step], up(prices[name].to_numpy(float))[::step], strict=True)
        return " ".join(f"{x},{y}" for x, y in pairs)

    marks = [(year, f"{year:.0f}") for year in _ticks(*span, 6) if year % 1 == 0]
    if len(marks) < 2:
        marks = [(years[i], f"{dates[i]:%b %Y}") for i in (len(dates) // 8, -1 - len(dates) // 8)]
    return _CHART | {
        "typical": line("typical_price"),
        "band": f"{line('sale_high')} {line('sale_low', -1)}",
        "sales": list(zip(across(sold), up(paid), strict=True)),
        "dates": [(across(year), label) for year, label in marks],
        "prices": [(up(each), each) for each in _ticks(0, top, 5)],
    }


def _ticks(low: float, high: float, most: int) -> np.ndarray:
    unit = 10 ** math.floor(math.log10((high - low) / most))
    step = next(unit * n for n in (1, 2, 5, 10) if (high - low) / (unit * n) <= most)
    return step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)


def _accuracy(question: Question, has_sold: bool) -> Iterator[tuple[str, dict[str, Any]]]:
    """The run's next-month scores for homes like this one, by a name for those homes."""
    metrics = question.run.folder / "metrics.json"
    scores = json.loads(metrics.read_bytes())["next_month"] if metrics.is_file() else None
    if not scores:
        return
    letter, year = question.letters[0], max(scores["by_year"])
    past = ("had sold before", "resales") if has_sold else ("had not sold before", "first_sales")
    groups = {
        f"Homes of this type ({NOUNS.get(letter)})": scores["by_type"].get(letter),
        f"Homes that {past[0]}": scores.get(past[1]),
        f"All homes, in {year}": scores["by_year"][year],
        f"All homes, since {scores['first_date'][:4]}": scores,
    }
    yield from ((name, some) for name, some in groups.items() if some)

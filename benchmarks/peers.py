"""Error against time, for us and for what else a user might pick, on four real tasks."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from benchmarks import fields, gpboost_peer, peer_models, reference, towns
from benchmarks.accuracy import nearest_neighbours
from benchmarks.common import (
    DOCS,
    THREADS,
    best_time,
    duration,
    require_peers,
    rmse,
    shared_scratch,
    table,
    threads,
)
from benchmarks.reference import Split
from gpenkf_nb.plots.figures import save_figure

OURS = "LocalGPEnKF"
_BRIEF = 8.0  # seconds, under which a first run's imports and compiling would show
_STYLES = {
    OURS: ("o", "#b5367a"),
    "GPBoost": ("D", "#e69f00"),
    "LightGBM": ("s", "#009e73"),
    "exact GP": ("*", "#2c7fb8"),
    "random forest": ("v", "#555555"),
    "nearest neighbours": ("P", "#a3abb2"),
    "PyKrige": ("X", "#56b4e9"),
    "GPyTorch": ("^", "#d55e00"),
}


class Entry(NamedTuple):
    model: str
    setting: str
    seconds: float
    error: float


def _timed(name: str, setting: str, data: Split, model: Callable, *options: object) -> Entry:
    with threads(THREADS):
        work = functools.partial(model, data, *options)
        seconds, (mean, *_) = best_time(work, 1)
        if seconds < _BRIEF:
            seconds = min(seconds, best_time(work, 2)[0])
    return Entry(name, setting, seconds, rmse(mean - data.y_test))


def _usual_peers(data: Split, vecchia: gpboost_peer.Answer) -> Iterator[Entry]:
    yield Entry("GPBoost", "Vecchia", vecchia.seconds, rmse(vecchia.mean - data.y_test))
    yield _timed("LightGBM", "with neighbours' means", data, peer_models.boosted)
    yield _timed("random forest", "100 trees", data, reference.forest)


def national_year() -> Iterator[Entry]:
    data = reference.split(0, flats=False)
    for metres in (4000, 2000, 1000, 500):
        yield _timed(OURS, f"{metres} m cells", data, reference.local, metres)
    yield from _usual_peers(data, gpboost_peer.krige(tuple(data)))


def flats() -> Iterator[Entry]:
    data = reference.split(0, flats=True)
    for metres in (4000, 2000, 1000, 500):
        yield _timed(OURS, f"{metres} m cells", data, reference.local, metres)
    yield from _usual_peers(data, gpboost_peer.krige(tuple(data)))
    yield _timed("nearest neighbours", "10", data, nearest_neighbours)
    yield _timed("exact GP", "scikit-learn, one scale", data, reference.exact_gp)
    for count in (8, 128):
        yield _timed("PyKrige", f"{count} neighbours", data, peer_models.moving_window, count)
    for count in (250, 1000, 3000):
        yield _timed("GPyTorch", f"{count} inducing points", data, peer_models.sparse_gp, count)


def town() -> Iterator[Entry]:
    results = towns.measure(towns.town("RG31", shared_scratch()), towns.PEERS)
    for name, (scores, seconds) in results.items():
        if seconds:
            yield Entry(name.strip("`"), "", seconds, 100 * scores["median_absolute_error"])


def heaton() -> Iterator[Entry]:
    data = fields.split(fields.HEATON)
    yield _timed(OURS, "defaults", data, lambda _: fields.local(fields.HEATON))
    yield from _usual_peers(data, fields.vecchia(fields.HEATON))
    yield _timed("nearest neighbours", "10", data, nearest_neighbours)


# title: the task, its measure of error, and whether its table is with the other accuracy tables
TASKS = {
    "A national year, with type": (national_year, "RMSE of log price", False),
    "Its flats, by location alone": (flats, "RMSE of log price", False),
    "Reading, RG31: each month since 1995": (town, "median absolute error, %", True),
    "Heaton's satellite task": (heaton, "RMSE, °C", True),
}


def draw(results: dict[str, list[Entry]]) -> None:
    figure, handles = Figure(figsize=(10, 7), layout="constrained"), {}
    figure.suptitle("Error against time: lower left is better", weight="bold")
    figure.supxlabel("seconds to fit and predict", fontsize=10)
    for axes, (title, entries) in zip(figure.subplots(2, 2).flat, results.items(), strict=True):
        for name, (marker, colour) in _STYLES.items():
            if points := [entry[2:] for entry in entries if entry.model == name]:
                style = {"marker": marker, "color": colour, "markersize": 8}
                (handles[name],) = axes.plot(*np.transpose(points), **style)
        axes.set(xscale="log", ylabel=TASKS[title][1])
        axes.margins(0.15)
        low, high = axes.get_ylim()  # a narrow range would make a tie look like a gulf
        axes.set_ylim(min(low, 0.97 * high), max(high, 1.03 * low))
        axes.set_title(title, loc="left", fontsize=10)
        low, high = axes.get_xlim()
        plain = FuncFormatter(lambda seconds, _: f"{seconds:g}")
        axes.xaxis.set_major_formatter(plain)
        axes.xaxis.set_minor_formatter(plain if high < 20 * low else NullFormatter())
        axes.grid(alpha=0.25)
    figure.legend(handles.values(), handles, loc="outside right center", frameon=False)
    save_figure(figure, DOCS / "images" / "error-against-time.png")


def report() -> str:
    require_peers("gpboost", "gpytorch", "lightgbm", "pykrige")
    results, tables = {title: list(task()) for title, (task, *_) in TASKS.items()}, []
    draw(results)
    tables.append("![Error against time on four tasks](images/error-against-time.png)")
    for title, (_, measure, elsewhere) in TASKS.items():
        rows = [
            [model, setting, duration(seconds), f"{error:.3f}"]
            for model, setting, seconds, error in results[title]
        ]
        if not elsewhere:
            tables.append(table([title, "setting", "time", measure], rows))
    return "\n\n".join(tables)

"""The next-month test on four towns' whole histories, beside an exact GP and LightGBM."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks import exact_peer, lightgbm_peer
from benchmarks.common import DOCS, duration, shared_scratch, table
from benchmarks.histories import History, Peer, Result, data_file
from gpenkf_nb.housing.homes import TYPE_NAMES
from gpenkf_nb.housing.plots.bias import draw_series
from gpenkf_nb.housing.scores.next_month import FEWEST_IN_A_YEAR
from gpenkf_nb.plots.figures import save_figure
from gpenkf_nb.scores.measures import LEVELS

TOWNS = {
    "RG31": "reading-rg31.csv",
    "NG14": "nottinghamshire-ng14.csv",
    "SW19": "wimbledon-sw19.csv",
    "Barbican": "barbican.csv",
}
OURS = "`LocalGPEnKF`"
PEERS = {"exact GP": exact_peer.forecast, "LightGBM": lightgbm_peer.forecast}
BASELINES = {"the home's last price": "last_price", "the sector's median": "sector_median"}
# With fewer sales, chance alone moves the coverage of a 50% range by over 1.6 points.
FEWEST_OF_A_TYPE = 1000
_COLOURS = {OURS: "#b5367a", "exact GP": "#2c7fb8", "LightGBM": "#a3abb2"}

Results = dict[str, dict[str, Result]]  # by place, then by method


def town(name: str, scratch: Path) -> History:
    return History(name, [data_file(f"towns/{TOWNS[name]}")], scratch)


def measure(history: History, peers: dict[str, Peer]) -> dict[str, Result]:
    ours = history.ours()
    baselines = ours.scores["baselines"]
    return {
        OURS: ours,
        **{name: history.peer(forecast) for name, forecast in peers.items()},
        **{name: Result(baselines[key], None) for name, key in BASELINES.items()},
    }


def error_table(results: Results) -> str:
    def cell(result: Result) -> str:
        time = "" if result.seconds is None else f" in {duration(result.seconds)}"
        return f"{result.scores['median_absolute_error']:.2%}{time}"

    counts = [f"{methods[OURS].scores['n_test']:,}" for methods in results.values()]
    rows = [*_rows(results, cell), ["sales scored", *counts]]
    return table(["median absolute error", *results], rows)


def bias_table(results: Results) -> str:
    def cell(result: Result) -> str:
        worst = result.scores["worst_year"]
        return f"{result.scores['bias']:+.3f}; {worst['bias']:+.3f} in {worst['year']}"

    return table(["bias: overall; worst year", *results], _rows(results, cell))


def coverage_table(by_type: dict[str, dict[str, Any]]) -> str:
    """From each place's scores by type."""

    def cell(scores: dict[str, Any] | None) -> str:
        if not scores or scores["n_test"] < FEWEST_OF_A_TYPE:
            return "too few"
        return ", ".join(f"{100 * scores[f'coverage{level}']:.1f}" for level in LEVELS)

    rows = [
        [TYPE_NAMES[kind].replace("_", "-"), *(cell(types.get(kind)) for types in by_type.values())]
        for kind in "DSTF"
    ]
    return table(["% inside our 50, 80 and 95% ranges", *by_type], rows)


def tables(results: Results) -> str:
    by_type = {place: methods[OURS].scores["by_type"] for place, methods in results.items()}
    return "\n\n".join([error_table(results), bias_table(results), coverage_table(by_type)])


def report() -> str:
    results = {name: measure(town(name, shared_scratch()), PEERS) for name in TOWNS}
    _draw_bias(results, DOCS / "images" / "bias-by-year.png")
    return tables(results)


def _draw_bias(results: Results, out: Path) -> None:
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    figure.suptitle("Bias of next month's estimates, by year", weight="bold")
    figure.supylabel("Median of log(price / estimate)", fontsize=10)
    panels = figure.subplots(2, 2, sharex=True, sharey=True).flat
    for axes, (place, methods) in zip(panels, results.items(), strict=True):
        axes.axhline(0, color="black", linewidth=0.8)
        for rank, (name, colour) in enumerate(_COLOURS.items()):
            style = {"color": colour, "zorder": 9 - rank, "linewidth": 1 if rank else 2}
            by_year = methods[name].scores["by_year"]
            draw_series(axes, by_year, "bias", label=name.strip("`"), **style)
        axes.set_title(place, loc="left", fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(
        *axes.get_legend_handles_labels(),
        title=f"A hollow point has under {FEWEST_IN_A_YEAR} sales",
        title_fontsize=8,
        frameon=False,
        loc="outside lower center",
        ncols=3,
    )
    save_figure(figure, out)


def _rows(results: Results, cell: Callable[[Result], str]) -> list[list[str]]:
    methods = next(iter(results.values()))
    return [[name, *(cell(place[name]) for place in results.values())] for name in methods]

"""A run's next-month scores by year: does it lag the market, and does it beat the baselines?"""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gpenkf_nb.housing.scores.next_month import FEWEST_IN_A_YEAR
from gpenkf_nb.plots.figures import save_figure
from gpenkf_nb.scores.summary import read_json

_COLOURS = {
    "Filter": "#b5367a",
    "The home's last price, moved by the local index": "#2c7fb8",
    "The sector's recent median for the type": "#a3abb2",
}
_NO_SCORES = "This test needs batches by period, and sales in two periods or more."


def draw_bias(metrics_json: Path, out_png: Path) -> None:
    metrics = read_json(metrics_json)
    figure = Figure(figsize=(10, 6.4), layout="constrained")
    kind = "SIMULATED sales" if metrics["simulated"] else "sales"
    if scores := metrics["next_month"]:
        title = f"{scores['n_test']:,} {kind}, each priced from the {scores['period']}s before it"
        reports = [scores, *(scores["baselines"][name] for name in ("last_price", "sector_median"))]
        _draw_years(figure, dict(zip(_COLOURS, reports, strict=True)))
    else:
        title = f"No next-month scores for these {kind}"
        figure.text(0.5, 0.5, _NO_SCORES, ha="center")
    figure.suptitle(title, weight="bold")
    save_figure(figure, out_png)


def _draw_years(figure: Figure, models: dict[str, Any]) -> None:
    bias, error = figure.subplots(2, sharex=True, height_ratios=[1.4, 1])
    bias.axhline(0, color="black", linewidth=0.8)
    for rank, (name, report) in enumerate(models.items()):
        style = {"color": _COLOURS[name], "zorder": 9 - rank, "linewidth": 1.2 if rank else 2}
        label = f"{name}: {report['median_absolute_error']:.1%}"
        draw_series(bias, report["by_year"], "bias", **style)
        draw_series(error, report["by_year"], "median_absolute_error", label=label, **style)
    bias.set_title("Bias: above zero, homes sold for more than was said", loc="left", fontsize=10)
    bias.set_ylabel("Median of log(price / estimate)")
    low, high = bias.get_ylim()
    bias.set_ylim(min(low, -0.05), max(high, 0.05))
    error.set_title("Median absolute error", loc="left", fontsize=10)
    error.set_ylim(0, error.get_ylim()[1] * 1.05)
    error.yaxis.set_major_formatter(PercentFormatter(1))
    years = models["Filter"]["by_year"]
    error.set_xlim(int(min(years)) - 0.6, int(max(years)) + 0.6)
    error.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    error.xaxis.set_major_formatter("{x:.0f}")
    if any(year["n_test"] < FEWEST_IN_A_YEAR for year in years.values()):
        error.set_xlabel(f"A hollow point has under {FEWEST_IN_A_YEAR} sales", fontsize=8)
    figure.legend(frameon=False, fontsize=8, loc="outside lower center", ncols=3)
    for axes in (bias, error):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="#eceef0")


def draw_series(axes: Axes, by_year: dict[str, Any], key: str, **style: Any) -> None:
    years, values = [int(year) for year in by_year], [year[key] for year in by_year.values()]
    colour = style["color"]
    fills = [colour if year["n_test"] >= FEWEST_IN_A_YEAR else "white" for year in by_year.values()]
    axes.plot(years, values, **style)
    axes.scatter(
        years, values, 18, facecolors=fills, edgecolors=colour, zorder=style["zorder"] + 0.5
    )

"""A run's scores as a picture: are its ranges honest, and does it beat the baselines?"""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gpenkf_nb.scores.summary import three_figures

FILTER_COLOUR, INK = "#b5367a", "#1d2329"
_BASELINES = {
    "nearest_neighbours": ("Ten nearest neighbours", "#2c7fb8"),
    "inverse_distance": ("Inverse distance", "#2c7fb8"),
    "persistence": ("Persistence", "#e08214"),
    "constant": ("Constant", "#a3abb2"),
}


def draw_tests(
    figure: Figure, curves: dict[str, Any], groups: dict[str, Any], rows: str, error: str
) -> None:
    """Both are scores by name: `curves` with a calibration, and `groups` with their baselines'.

    `rows` is the word for what was scored, and `error` the label of the RMSE.
    """
    left, right = figure.subplots(1, 2, width_ratios=[1, 1.25])
    _draw_coverage(left, curves, rows)
    _draw_errors(right, groups, rows)
    right.set_ylabel(error)
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)


def _draw_coverage(axes: Axes, curves: dict[str, Any], rows: str) -> None:
    axes.plot([0, 1], [0, 1], "--", color="black", linewidth=0.8, label="Exact calibration")
    for rank, (name, scores) in enumerate(curves.items()):
        label, colour = _BASELINES.get(name, (name, INK if rank else FILTER_COLOUR))
        axes.plot(
            scores["calibration"]["nominal"],
            scores["calibration"]["observed"],
            marker=".",
            color=colour,
            zorder=9 - rank,
            label=f"{label}: {scores['coverage95']:.1%} at 95%",
        )
    axes.set(xlim=(0, 1), ylim=(0, 1.01), xlabel="Interval", ylabel=f"{rows.title()} inside it")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(frameon=False, fontsize=8, loc="lower right")


def _draw_errors(axes: Axes, groups: dict[str, Any], rows: str) -> None:
    bars = {}
    for place, group in enumerate(groups.values()):
        baselines = {name: group["baselines"].get(name) for name in _BASELINES}
        models = {"Filter": group} | {name: each for name, each in baselines.items() if each}
        for offset, (name, scores) in enumerate(models.items(), start=-1):
            label, colour = _BASELINES.get(name, (name, FILTER_COLOUR))
            bars[label] = axes.bar(place + 0.28 * offset, scores["rmse"], 0.26, color=colour)
            axes.bar_label(bars[label], fmt=three_figures, fontsize=8, padding=2)
    names = [f"{name}\n{group['n_test']:,} {rows}" for name, group in groups.items()]
    axes.set_xticks(range(len(groups)), names)
    axes.legend(bars.values(), bars, frameon=False, fontsize=8, ncols=4, loc="upper center")
    axes.set_ylim(top=1.2 * axes.dataLim.y1 or 1)

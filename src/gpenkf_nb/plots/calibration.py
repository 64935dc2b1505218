"""A run's held-out scores: are its intervals honest, and does it beat the baselines?"""

import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gpenkf_nb.plots.figures import save_figure
from gpenkf_nb.studies.scores import AREAS

FILTER_COLOUR = "#b5367a"
_COLOURS = {"Filter": FILTER_COLOUR, "Ten nearest neighbours": "#2c7fb8", "Constant": "#a3abb2"}


def draw_calibration(metrics_json: Path, out_png: Path) -> None:
    metrics = json.loads(Path(metrics_json).read_text(encoding="utf-8"))
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    kind = "SIMULATED sales" if metrics["simulated"] else "sales"
    figure.suptitle(f"Scores on {metrics['n_test']:,} held-out {kind}", weight="bold")
    if metrics["n_test"]:
        baselines = metrics["baselines"]
        reports = [metrics, baselines["nearest_neighbours"], baselines["constant"]]
        models = dict(zip(_COLOURS, reports, strict=True))
        left, right = figure.subplots(1, 2, width_ratios=[1, 1.25])
        draw_coverage(left, models, _COLOURS, "Sales")
        _draw_errors(right, models)
        for axes in (left, right):
            axes.spines[["top", "right"]].set_visible(False)
    else:
        figure.text(0.5, 0.5, "No sale was held out. Raise `holdout` to get scores.", ha="center")
    save_figure(figure, out_png)


def draw_coverage(axes: Axes, models: dict[str, Any], colours: dict[str, str], rows: str) -> None:
    axes.plot([0, 1], [0, 1], "--", color="black", linewidth=0.8, label="Exact calibration")
    for rank, (name, report) in enumerate(models.items()):
        axes.plot(
            report["calibration"]["nominal"],
            report["calibration"]["observed"],
            marker=".",
            color=colours[name],
            zorder=9 - rank,
            label=f"{name}: {report['coverage95']:.1%} at 95%",
        )
    axes.set(xlim=(0, 1), ylim=(0, 1.01), xlabel="Interval", ylabel=f"{rows} inside it")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(frameon=False, fontsize=8, loc="lower right")


def _draw_errors(axes: Axes, models: dict[str, Any]) -> None:
    for offset, (name, report) in enumerate(models.items(), start=-1):
        areas = {area: report["areas"][area] for area in AREAS}
        parts = {
            area: each for area, each in areas.items() if 0 < each["n_test"] < report["n_test"]
        }
        groups = {"all": report} | parts
        errors = [scores["rmse"] for scores in groups.values()]
        bars = axes.bar(np.arange(len(groups)) + 0.28 * offset, errors, 0.26, color=_COLOURS[name])
        axes.bar_label(bars, fmt="%.2f", fontsize=8, padding=2)
    names = [f"{area.capitalize()}\n{scores['n_test']:,} sales" for area, scores in groups.items()]
    axes.set_xticks(range(len(groups)), names)
    axes.set_ylabel("RMSE of log price")

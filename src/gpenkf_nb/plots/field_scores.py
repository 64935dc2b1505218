"""A table's scores as pictures: its ranges, its errors beside plain methods', and its variogram."""

from pathlib import Path
from typing import Any

import numpy as np

from gpenkf_nb.plots.calibration import FILTER_COLOUR, INK, draw_tests
from gpenkf_nb.plots.figures import save_figure, titled_figure

_SIMULATED = " (SIMULATED)"
_SCALES = {"log": "the logarithm of ", "sqrt": "the square root of ", "none": ""}


def draw_scores(metrics: dict[str, Any], label: str, out: Path) -> None:
    ahead = metrics["next_step"] or {}
    tests = {"Sites held out": metrics, f"The next {ahead.get('step')}": ahead}
    tests = {name: test for name, test in tests.items() if test.get("n_test")}
    figure = titled_figure(f"Scores for {label}" + _SIMULATED * metrics["simulated"], 10)
    if tests:
        draw_tests(figure, tests, tests, "rows", "RMSE")
    else:
        figure.text(0.5, 0.5, "Nothing was held out or forecast.", ha="center")
    save_figure(figure, out)


def draw_variogram(metrics: dict[str, Any], label: str, out: Path) -> None:
    found = metrics["variogram"]
    title = f"Variogram of {_SCALES[found['scale']] if found else ''}{label}"
    figure = titled_figure(title + _SIMULATED * metrics["simulated"], 7.5)
    if not found:
        figure.text(0.5, 0.5, "It needs more pairs of places, and more than 0 and 1.", ha="center")
        return save_figure(figure, out)
    axes, pairs = figure.subplots(), np.array(found["pairs"])
    sizes = 12 + 60 * np.sqrt(pairs / pairs.max())
    axes.scatter(
        found["distance"], found["empirical"], sizes, INK, label="Empirical, sized by pairs"
    )
    axes.plot(found["distance"], found["fitted"], color=FILTER_COLOUR, label="Fitted")
    units = f" ({found['distance_units']})" * bool(found["distance_units"])
    axes.set(xlabel=f"Distance{units}", ylabel="Semivariance", xlim=(0, None), ylim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize=8, loc="lower right")
    save_figure(figure, out)

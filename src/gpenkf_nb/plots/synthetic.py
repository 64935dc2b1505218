"""The synthetic study's figures. Bands and hyperparameters are those of the first run."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpenkf_nb.plots.figures import save_figure
from gpenkf_nb.studies.synthetic_table import SCORES, TITLES, histories, read_runs

_COLOURS = {"joint": "#0072B2", "dual": "#D55E00", "liu_west": "#009E73", "classic": "#555555"}
_LINES = {"joint": "-", "dual": "--", "liu_west": ":", "classic": "-"}
_HYPERPARAMETERS = {
    "kernel_variance": "log variance v",
    "lengthscale": "log lengthscale ℓ",
    "nugget_variance": "log σ²",
}


def draw_study(paths: Iterable[str | Path], out_dir: Path) -> None:
    """Write target.png, history.png, METHOD_band.png and METHOD_hyperparameters.png."""
    runs = read_runs(paths)
    save_figure(_target(runs[0]), out_dir / "target.png")
    save_figure(_history(histories(runs)), out_dir / "history.png")
    for method, run in {run.method: run for run in reversed(runs)}.items():
        save_figure(_band(run), out_dir / f"{method}_band.png")
        if "member" in run.dims:
            save_figure(_hyperparameters(run), out_dir / f"{method}_hyperparameters.png")


def _figure(title: str, width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(f"{title} (simulated data)")
    return figure


def _target(run: xr.Dataset) -> Figure:
    figure = _figure("The target function and one batch", 7, 4)
    axes = figure.subplots()
    axes.plot(run["x"], run["f"], color="black", linewidth=1, label="f")
    axes.plot(run["batch_x"], run["batch_y"], "o", color=_COLOURS["dual"], label="observations")
    axes.set(xlabel="x", ylabel="y")
    axes.legend()
    return figure


def _band(run: xr.Dataset) -> Figure:
    figure = _figure(f"{TITLES[run.method]} after {run.sizes['step']} steps", 7, 6)
    whole, error = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    _draw_band(whole, run, np.zeros(run.sizes["x"]))
    _draw_band(error, run, run["f"].to_numpy())  # the band is too thin to see beside f
    whole.set(ylabel="y")
    whole.legend()
    error.set(xlabel="x", ylabel="the same, minus f")
    return figure


def _draw_band(axes: Axes, run: xr.Dataset, baseline: np.ndarray) -> None:
    x, mean, half, colour = (
        run["x"],
        run["f_mean"] - baseline,
        1.96 * run["f_sd"],
        _COLOURS[run.method],
    )
    axes.fill_between(x, mean - half, mean + half, color=colour, alpha=0.25, lw=0, label="95% band")
    axes.plot(x, mean, color=colour, label="mean")
    axes.plot(x, run["f"] - baseline, "--", color="black", linewidth=1, label="f")


def _hyperparameters(run: xr.Dataset) -> Figure:
    figure = _figure(f"{TITLES[run.method]}: final hyperparameters of the members", 9, 3)
    panels = figure.subplots(1, len(_HYPERPARAMETERS), sharey=True)
    for axes, (name, label) in zip(panels, _HYPERPARAMETERS.items(), strict=True):
        axes.hist(np.log(run[name]), bins=15, color=_COLOURS[run.method])
        axes.set(xlabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(4))
    panels[0].set(ylabel="members")
    return figure


def _history(history: pd.DataFrame) -> Figure:
    figure = _figure(
        f"Error against step: mean and range of {history['run'].nunique()} run(s)", 10, 4
    )
    for axes, name in zip(figure.subplots(1, 2), ["nmse", "rmse"], strict=True):
        for method, rows in history.groupby("method", sort=False):
            steps, colour = rows.groupby("step")[name], _COLOURS[str(method)]
            mean = steps.mean()
            axes.plot(mean, _LINES[str(method)], color=colour, label=TITLES[str(method)])
            axes.fill_between(mean.index, steps.min(), steps.max(), color=colour, alpha=0.1, lw=0)
        axes.set(xlabel="step", ylabel=SCORES[name], yscale="log")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
    return figure

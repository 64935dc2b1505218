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
from gpenkf_nb.studies.synthetic_table import FILTERS, SCORES, TITLES, histories, read_runs

_COLOURS = {"joint": "#0072B2", "dual": "#D55E00", "liu_west": "#009E73", "classic": "#555555"}
_LINES = {"joint": "-", "dual": "--", "liu_west": ":", "classic": "-"}
_HYPERPARAMETERS = {
    "kernel_variance": "log variance v",
    "lengthscale": "log lengthscale ℓ",
    "noise_variance": "log noise variance",
}


def draw_study(paths: Iterable[str | Path], out_dir: Path) -> None:
    """Write target.png, history.png, METHOD_band.png and METHOD_hyperparameters.png."""
    runs = read_runs(paths)
    first = {run.method: run for run in reversed(runs)}
    save_figure(_target(runs[0]), out_dir / "target.png")
    save_figure(_history(histories(runs)), out_dir / "history.png")
    save_figure(_bands([first["classic"]]), out_dir / "classic_band.png")
    for method in FILTERS:
        forms = [first[method], first[f"{method}_published"]]
        save_figure(_bands(forms), out_dir / f"{method}_band.png")
        figure = _hyperparameters(forms, first["classic"])
        save_figure(figure, out_dir / f"{method}_hyperparameters.png")


def _family(method: str) -> str:
    return method.removesuffix("_published")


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


def _bands(forms: list[xr.Dataset]) -> Figure:
    figure = _figure(f"After {forms[0].sizes['step']} steps", 2 + 4.5 * len(forms), 6)
    panels = figure.subplots(2, len(forms), sharex=True, squeeze=False, height_ratios=[3, 2])
    for (whole, error), run in zip(panels.T, forms, strict=True):
        _draw_band(whole, run, np.zeros(run.sizes["x"]))
        _draw_band(error, run, run["f"].to_numpy())  # the band is too thin to see beside f
        whole.set(title=TITLES[run.method], ylabel="y")
        error.set(xlabel="x", ylabel="the same, minus f")
    panels[0, 0].legend()
    return figure


def _draw_band(axes: Axes, run: xr.Dataset, baseline: np.ndarray) -> None:
    x, mean, half = run["x"], run["f_mean"] - baseline, 1.96 * run["f_sd"]
    colour = _COLOURS[_family(run.method)]
    axes.fill_between(x, mean - half, mean + half, color=colour, alpha=0.25, lw=0, label="95% band")
    axes.plot(x, mean, color=colour, label="mean")
    axes.plot(x, run["f"] - baseline, "--", color="black", linewidth=1, label="f")


def _hyperparameters(forms: list[xr.Dataset], classic: xr.Dataset) -> Figure:
    figure = _figure("Final hyperparameters of the members, and the classic GP's", 9, 5.5)
    panels = figure.subplots(len(forms), len(_HYPERPARAMETERS))
    for row, run in zip(panels, forms, strict=True):
        colour = _COLOURS[_family(run.method)]
        if run.method not in FILTERS:  # the paper takes the σ² of the interpolation for the noise
            run = run.assign(noise_variance=run["nugget_variance"])
        for axes, (name, label) in zip(row, _HYPERPARAMETERS.items(), strict=True):
            logs, exact = np.log(run[name].to_numpy()), np.log(float(classic[name]))
            low, high = min(logs.min(), exact) - 0.1, max(logs.max(), exact) + 0.1
            members = np.broadcast_to(logs, run.sizes["member"])
            axes.hist(members, bins=30, range=(low, high), color=colour, label="members")
            axes.axvline(exact, color="black", linestyle="--", label=TITLES["classic"])
            axes.set(xlabel=label)
            axes.xaxis.set_major_locator(MaxNLocator(4))
        row[0].set(ylabel="members")
        row[1].set(title=TITLES[run.method])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def _history(history: pd.DataFrame) -> Figure:
    title = f"Error against step: mean and range of {history['run'].nunique()} run(s)"
    figure = _figure(title, 10, 7)
    panels = figure.subplots(2, 2, sharex=True, sharey="col")
    for row, form in zip(panels, ("", "_published"), strict=True):
        for axes, name in zip(row, ["nmse", "rmse"], strict=True):
            for method in [*(method + form for method in FILTERS), "classic"]:
                steps = history[history["method"] == method].groupby("step")[name]
                mean, colour = steps.mean(), _COLOURS[_family(method)]
                axes.plot(mean, _LINES[_family(method)], color=colour, label=TITLES[method])
                axes.fill_between(mean.index, steps.min(), steps.max(), fc=colour, alpha=0.1)
            axes.set(xlabel="step", ylabel=SCORES[name], yscale="log")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend()
    return figure

"""The synthetic study's runs, gathered into its table and its histories."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import xarray as xr

from gpenkf_nb.atomic import atomic_path

FILTERS = {"joint": "Joint", "dual": "Dual", "liu_west": "Liu-West"}
TITLES = {
    **FILTERS,
    "classic": "Classic GP",
    **{f"{method}_published": f"{title}, as published" for method, title in FILTERS.items()},
}
SCORES = {
    "nmse": "NMSE against f",
    "nmse_noisy": "NMSE against noisy y",
    "rmse": "RMSE",
    "coverage95": "95% band covers",
    "seconds": "seconds",
}
# Table I of Kuzin, Yang, Isupova and Mihaylova (2018), after 200 steps on the authors' computer.
_PAPER = pd.DataFrame(
    {"paper_nmse": [0.64, 0.48, 0.19, 0.02], "paper_seconds": [7.23, 13.68, 15.60, 186.20]},
    index=[*FILTERS, "classic"],
)


def read_runs(paths: Iterable[str | Path]) -> list[xr.Dataset]:
    runs = [xr.load_dataset(path, engine="netcdf4") for path in paths]
    return sorted(runs, key=lambda run: (list(TITLES).index(run.method), run.run))


def histories(runs: list[xr.Dataset]) -> pd.DataFrame:
    """One row for each method, run and step."""
    frames = {(run.method, run.run): run[list(SCORES)].to_dataframe() for run in runs}
    return pd.concat(frames, names=["method", "run"]).reset_index()


def summarise(history: pd.DataFrame) -> pd.DataFrame:
    """Each final score's mean and standard deviation over the runs, beside the paper's figures."""
    steps = history["step"].max()
    final = history[history["step"] == steps].groupby("method", sort=False)
    columns = {"runs": final.size(), "steps": steps}
    for name in SCORES:
        columns |= {name: final[name].mean(), f"{name}_sd": final[name].std()}
    table = pd.DataFrame(columns)
    return table.join(_PAPER.loc[table.index.str.removesuffix("_published")].set_axis(table.index))


def as_markdown(table: pd.DataFrame) -> str:
    def cell(row: pd.Series, name: str) -> str:
        style = ".1%" if name == "coverage95" else "#.3g" if name == "seconds" else ".3f"
        values = row[[name, f"{name}_sd"]].dropna()  # one run has no spread
        return " ± ".join(format(value, style).rstrip(".") for value in values)

    header = ["method", *SCORES.values(), "paper: NMSE", "paper: seconds"]
    lines = [header, ["---"] * len(header)]
    for method, row in table.iterrows():
        paper = [f"{row[name]:.2f}" for name in _PAPER]
        lines.append([TITLES[str(method)], *(cell(row, name) for name in SCORES), *paper])
    runs, steps = table[["runs", "steps"]].iloc[0]
    note = f"Simulated data. Mean ± standard deviation over {runs} run(s) of {steps} steps."
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + f"\n{note}\n"


def write_tables(paths: Iterable[str | Path], csv: Path, markdown: Path, history_csv: Path) -> None:
    history = histories(read_runs(paths))
    table = summarise(history)
    texts = {
        history_csv: history.to_csv(index=False, float_format="%.6g", lineterminator="\n"),
        csv: table.to_csv(float_format="%.4g", lineterminator="\n"),
        markdown: as_markdown(table),
    }
    for out, text in texts.items():
        with atomic_path(out) as draft:
            draft.write_text(text, encoding="utf-8")

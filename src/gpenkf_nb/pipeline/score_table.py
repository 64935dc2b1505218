"""The scores of all runs: as a table, and in words."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.studies.scores import summary_line

_SETTINGS = ("method", "resolution", "grid", "n_members", "seed")
_SCORES = ("n_test", "rmse", "nlpd", "coverage95")


def tabulate_scores(runs: dict[str, dict[str, Any]], table: Path, summary: Path) -> None:
    """Gather the `metrics.json` of each run, from its folder beside `table`."""
    metrics = {name: _read(table.parent / name / "metrics.json") for name in runs}
    rows = pd.DataFrame([_row(name, runs[name], metrics[name]) for name in runs], dtype=object)
    with atomic_path(table) as draft:
        rows.to_csv(draft, index=False)
    sales = _read(table.parent / "sales" / "summary.json")
    lines = [f"Kept {sales['rows_kept']:,} sales from {sales['rows_read']:,} rows."]
    lines += [f"{name}: {summary_line(metrics[name])}" for name in runs]
    with atomic_path(summary) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _row(name: str, run: dict[str, Any], metrics: dict[str, Any]) -> dict[str, Any]:
    settings = {**run, "grid": "x".join(map(str, run.get("grid", [])))}
    return {
        "run": name,
        **{key: settings.get(key) for key in _SETTINGS},
        **{key: metrics[key] for key in _SCORES},
        **{f"{other}_rmse": scores["rmse"] for other, scores in metrics["baselines"].items()},
        "simulated": metrics["simulated"],
    }


def _read(path: Path) -> Any:
    return json.loads(path.read_bytes())

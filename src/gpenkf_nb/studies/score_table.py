"""The scores of all runs: as a table, and in words."""

import csv
import json
import textwrap
from pathlib import Path
from typing import Any

from gpenkf_nb.atomic import atomic_path

_SETTINGS = ("method", "resolution", "grid", "n_members", "seed")
_SCORES = ("n_test", "rmse", "nlpd", "coverage95")
_COVERAGES = ("coverage50", "coverage80", "coverage95")
_NEXT_MONTH = ("n_test", "median_absolute_error", "bias", "within10", "within20", *_COVERAGES)
_DATED_BASELINES = {
    "last_price": "the home's last price, indexed",
    "sector_median": "the sector's recent median",
}


def tabulate_scores(runs: dict[str, dict[str, Any]], table: Path, summary: Path) -> None:
    """Gather the `metrics.json` of each run, from its folder beside `table`."""
    results = table.parent
    metrics = {name: _read(results / name / "metrics.json") for name in runs}
    rows = [_row(name, _as_run(results / name, runs[name]), metrics[name]) for name in runs]
    sales = _read(results / "sales" / "summary.json")
    lines = [f"Kept {sales['rows_kept']:,} sales from {sales['rows_read']:,} rows."]
    ranked = sorted(runs, key=lambda name: not metrics[name]["next_month"])
    scores = {name: summary_lines(metrics[name]) for name in ranked}
    write_scores(table, summary, rows, lines, scores, sales["notes"])


def write_scores(
    table: Path,
    summary: Path,
    rows: list[dict[str, Any]],
    opening: list[str],
    scores: dict[str, list[str]],
    notes: list[str],
) -> None:
    """`rows` and `scores` are of each run. Their manifests may add to the `notes`."""
    columns = dict.fromkeys(key for row in rows for key in row)
    with atomic_path(table) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(columns), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    lines = list(opening)
    for name, (lead, *rest) in scores.items():
        lines += [f"{name}: {lead}", textwrap.indent("\n".join(rest), "  ")]
    lines += [f"Note: {note}" for note in notes]
    manifests = {row["run"]: table.parent / row["run"] / "batches/manifest.json" for row in rows}
    lines += _notes_on_runs({name: _read(path) for name, path in manifests.items()})
    with atomic_path(summary) as draft:
        draft.write_text("".join(f"{line}\n" for line in lines if line), encoding="utf-8")


def summary_lines(metrics: dict[str, Any]) -> list[str]:
    """A run's main scores, those of the next-month test first."""
    first, *rest = [*_next_month_lines(metrics["next_month"]), _held_out_line(metrics)]
    return [f"SIMULATED sales: {first}" if metrics["simulated"] else first, *rest]


def _next_month_lines(scores: dict[str, Any] | None) -> list[str]:
    if not scores:
        return []
    others = "; ".join(
        f"{words}: {scores['baselines'][name]['median_absolute_error']:.1%}"
        for name, words in _DATED_BASELINES.items()
    )
    bias = f"bias {scores['bias']:+.3f}"
    if (worst := scores["worst_year"]) and len(scores["by_year"]) > 1:
        bias += f", at worst {worst['bias']:+.3f} in {worst['year']}"
    half, most, nearly_all = (f"{scores[key]:.1%}" for key in _COVERAGES)
    return [
        f"next-{scores['period']} median absolute error {scores['median_absolute_error']:.1%} on "
        f"{scores['n_test']:,} sales from {scores['first_date']}; {bias}",
        f"baselines that know date and type: {others}",
        f"{scores['within10']:.0%} of estimates within 10%, {scores['within20']:.0%} within 20%; "
        f"the 50, 80 and 95% ranges cover {half}, {most} and {nearly_all}",
    ]


def _held_out_line(metrics: dict[str, Any]) -> str:
    line = "no held-out sales to score"
    if metrics["n_test"]:
        baselines = metrics["baselines"]
        line = (
            f"RMSE of log price {metrics['rmse']:.3f} "
            f"(nearest neighbours {baselines['nearest_neighbours']['rmse']:.3f}, "
            f"constant {baselines['constant']['rmse']:.3f}); 95% intervals cover "
            f"{metrics['coverage95']:.1%} of {metrics['n_test']:,} held-out sales"
        )
    if truth := metrics.get("true_surface"):
        line += f"; RMSE against the true surface {truth['rmse']:.3f}"
    return line


def _notes_on_runs(manifests: dict[str, Any]) -> list[str]:
    """Each note once, with the runs that it is about."""
    about: dict[str, list[str]] = {}
    for name, manifest in manifests.items():
        for note in manifest.get("notes", []):
            about.setdefault(note, []).append(name)
    return [f"Note on {', '.join(names)}: {note}" for note, names in about.items()]


def _as_run(folder: Path, run: dict[str, Any]) -> dict[str, Any]:
    """The run's settings, with the resolution that `auto` came to."""
    if run.get("resolution") != "auto":
        return run
    return {**run, "resolution": _read(folder / "batches" / "region.json")["resolution"]}


def _row(name: str, run: dict[str, Any], metrics: dict[str, Any]) -> dict[str, Any]:
    settings = {**run, "grid": "x".join(map(str, run.get("grid", [])))}
    ahead = metrics["next_month"] or {}
    theirs = {other: ahead.get("baselines", {}).get(other, {}) for other in _DATED_BASELINES}
    return {
        "run": name,
        **{key: settings.get(key) for key in _SETTINGS},
        **{key: metrics[key] for key in _SCORES},
        **{f"{other}_rmse": scores["rmse"] for other, scores in metrics["baselines"].items()},
        "simulated": metrics["simulated"],
        **{f"next_month_{key}": ahead.get(key) for key in _NEXT_MONTH},
        "next_month_worst_year_bias": (ahead.get("worst_year") or {}).get("bias"),
        **{
            f"{other}_median_absolute_error": scores.get("median_absolute_error")
            for other, scores in theirs.items()
        },
    }


def _read(path: Path) -> Any:
    return json.loads(path.read_bytes())

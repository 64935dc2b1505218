"""The scores of the runs on sales: as a table, and in words."""

from pathlib import Path
from typing import Any

from gpenkf_nb.observations.batches import REGION
from gpenkf_nb.scores.measures import COVERAGES
from gpenkf_nb.scores.summary import read_json, score_columns, write_scores

_SETTINGS = ("method", "resolution", "grid", "n_members", "seed")
_SCORES = ("n_test", "rmse", "nlpd", "coverage95")
_NEXT_MONTH = ("n_test", "median_absolute_error", "bias", "within10", "within20", *COVERAGES)
_DATED_BASELINES = {
    "last_price": "the home's last price, indexed",
    "sector_median": "the sector's recent median",
}


def tabulate_scores(runs: dict[str, dict[str, Any]], results: Path) -> None:
    metrics = {name: read_json(results / name / "metrics.json") for name in runs}
    rows = {name: _row(results / name, runs[name], metrics[name]) for name in runs}
    sales = read_json(results / "sales" / "summary.json")
    kept = f"Kept {sales['rows_kept']:,} sales from {sales['rows_read']:,} rows."
    ranked = sorted(runs, key=lambda name: not metrics[name]["next_month"])
    told = {name: summary_lines(metrics[name]) for name in ranked}
    write_scores(results, rows, [kept], told, sales["notes"])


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
    half, most, nearly_all = (f"{scores[key]:.1%}" for key in COVERAGES)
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


def _row(folder: Path, run: dict[str, Any], metrics: dict[str, Any]) -> dict[str, Any]:
    settings = {**run, "grid": "x".join(map(str, run.get("grid", [])))}
    if run.get("resolution") == "auto":
        settings["resolution"] = read_json(folder / "batches" / REGION)["resolution"]
    ahead = metrics["next_month"] or {}
    theirs = {other: ahead.get("baselines", {}).get(other, {}) for other in _DATED_BASELINES}
    return {
        **{key: settings.get(key) for key in _SETTINGS},
        **score_columns(metrics, _SCORES),
        "simulated": metrics["simulated"],
        **{f"next_month_{key}": ahead.get(key) for key in _NEXT_MONTH},
        "next_month_worst_year_bias": (ahead.get("worst_year") or {}).get("bias"),
        **{
            f"{other}_median_absolute_error": scores.get("median_absolute_error")
            for other, scores in theirs.items()
        },
    }

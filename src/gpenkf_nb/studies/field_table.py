"""The scores of a table's runs: as a table, and in words."""

import json
from pathlib import Path
from typing import Any

from gpenkf_nb.cubes.published import TABLE
from gpenkf_nb.studies.score_table import write_scores
from gpenkf_nb.tables.values import inert

_SCORES = ("n_test", "rmse", "mae", "bias", "coverage50", "coverage80", "coverage95")
_SENSORS_NAMED = 5


def tabulate_scores(runs: dict[str, dict[str, Any]], results: Path) -> None:
    table = json.loads((results / TABLE / "summary.json").read_bytes())
    rows, scores = [], {}
    for name, run in runs.items():
        metrics, region = (
            json.loads((results / name / file).read_bytes())
            for file in ("metrics.json", "batches/region.json")
        )
        settings = {
            key: (run | region)[key] for key in ("method", "resolution", "n_members", "seed")
        }
        ahead = {f"next_step_{k}": v for k, v in _flat(metrics["next_step"] or {}).items()}
        rows.append(
            {"run": name, **settings, **_flat(metrics), "simulated": table["simulated"], **ahead}
        )
        scores[name] = [region["described"], *_lines(metrics)]
    kept = (
        f"Kept {table['rows_kept']:,} of {table['rows_read']:,} "
        f"{'SIMULATED ' * table['simulated']}rows, at {table['places']:,} places"
    )
    kept += f", from {table['first_date']} to {table['last_date']}." if table["first_date"] else "."
    if dropped := ", ".join(f"{why} {count:,}" for why, count in table["dropped"].items()):
        kept += f" Left out: {dropped}."
    opening = [kept, *table["choices"]]
    write_scores(
        results / "scores.csv", results / "summary.txt", rows, opening, scores, table["notes"]
    )


def _flat(scores: dict[str, Any]) -> dict[str, Any]:
    others = {f"{name}_rmse": each["rmse"] for name, each in scores.get("baselines", {}).items()}
    return {key: scores.get(key) for key in _SCORES} | others


def _lines(metrics: dict[str, Any]) -> list[str]:
    def told(scores: dict[str, Any]) -> str:
        others = [
            f"{k.replace('_', ' ')} {_figure(v['rmse'])}" for k, v in scores["baselines"].items()
        ]
        error = f"{_figure(scores['rmse'])} {inert(metrics['units'])}".strip()
        return (
            f"RMSE {error} ({', '.join(others)}); 95% ranges cover {scores['coverage95']:.1%} "
            f"of {scores['n_test']:,} {'simulated ' * metrics['simulated']}rows"
        )

    lines = ["No site was held out, since there are too few or holdout is 0."]
    if metrics["n_test"]:
        lines = [f"{metrics['n_sites']:,} site(s) held out whole: {told(metrics)}"]
    if (ahead := metrics["next_step"]) and ahead["n_test"]:
        lines.append(f"The next {ahead['step']}, forecast: {told(ahead)}")
    flags = metrics["flags"]
    sensors = sorted(flags["sensors"], key=lambda name: -flags["sensors"][name])
    listed = ", ".join(sensors[:_SENSORS_NAMED]) + ", ..." * (len(sensors) > _SENSORS_NAMED)
    checked = "the latest " * (flags["n_checked"] < metrics["n_train"]) + f"{flags['n_checked']:,}"
    doubted = f"flags.csv doubts {sum(flags['reasons'].values()):,} of {checked} rows"
    return [*lines, doubted + f", and the sensors {listed}" * bool(sensors)]


def _figure(number: float) -> str:
    return f"{float(f'{number:.3g}'):,.10g}"

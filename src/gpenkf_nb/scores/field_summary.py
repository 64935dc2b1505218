"""The scores of a table's runs: as a table, and in words."""

from pathlib import Path
from typing import Any

from gpenkf_nb.cubes.published import TABLE
from gpenkf_nb.observations.batches import REGION
from gpenkf_nb.observations.rows import listed
from gpenkf_nb.scores.measures import COVERAGES
from gpenkf_nb.scores.summary import read_json, score_columns, three_figures, write_scores
from gpenkf_nb.tables.values import inert

_SETTINGS = ("method", "resolution", "n_members", "seed")
_SCORES = ("n_test", "rmse", "mae", "bias", *COVERAGES)
_SENSORS_NAMED = 5


def tabulate_scores(runs: dict[str, dict[str, Any]], results: Path) -> None:
    table = read_json(results / TABLE / "summary.json")
    rows, told = {}, {}
    for name, run in runs.items():
        metrics = read_json(results / name / "metrics.json")
        region = read_json(results / name / "batches" / REGION)
        ahead = score_columns(metrics["next_step"] or {}, _SCORES)
        rows[name] = {
            **{key: (run | region)[key] for key in _SETTINGS},
            **score_columns(metrics, _SCORES),
            "simulated": table["simulated"],
            **{f"next_step_{key}": score for key, score in ahead.items()},
        }
        told[name] = [region["described"], *_lines(metrics)]
    kept = (
        f"Kept {table['rows_kept']:,} of {table['rows_read']:,} "
        f"{'SIMULATED ' * table['simulated']}rows, at {table['places']:,} places"
    )
    kept += f", from {table['first_date']} to {table['last_date']}." if table["first_date"] else "."
    if dropped := listed(table["dropped"]):
        kept += f" Left out: {dropped}."
    write_scores(results, rows, [kept, *table["choices"]], told, table["notes"])


def _lines(metrics: dict[str, Any]) -> list[str]:
    def told(scores: dict[str, Any]) -> str:
        others = [
            f"{k.replace('_', ' ')} {three_figures(v['rmse'])}"
            for k, v in scores["baselines"].items()
        ]
        error = f"{three_figures(scores['rmse'])} {inert(metrics['units'])}".strip()
        return (
            f"RMSE {error} ({', '.join(others)}); 95% ranges cover {scores['coverage95']:.1%} "
            f"of {scores['n_test']:,} {'simulated ' * metrics['simulated']}rows"
        )

    lines = ["No site was held out, since there are too few or holdout is 0."]
    if metrics["n_test"]:
        lines = [f"{metrics['n_sites']:,} site(s) hidden from the model: {told(metrics)}"]
    if (ahead := metrics["next_step"]) and ahead["n_test"]:
        lines.append(f"The next {ahead['step']}, forecast: {told(ahead)}")
    flags = metrics["flags"]
    sensors = sorted(flags["sensors"], key=lambda name: -flags["sensors"][name])
    named = ", ".join(sensors[:_SENSORS_NAMED]) + ", ..." * (len(sensors) > _SENSORS_NAMED)
    checked = "the latest " * (flags["n_checked"] < metrics["n_train"]) + f"{flags['n_checked']:,}"
    doubted = f"flags.csv marks {sum(flags['reasons'].values()):,} of {checked} rows as suspect"
    return [*lines, doubted + f", with the sensors {named}" * bool(sensors)]

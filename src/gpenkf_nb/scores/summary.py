"""Writing the scores of all runs: as a table, and in words."""

import csv
import json
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.observations.batches import MANIFEST
from gpenkf_nb.scores.measures import Scores


def write_scores(
    results: Path,
    rows: dict[str, Scores],
    opening: list[str],
    told: dict[str, list[str]],
    notes: list[str],
) -> None:
    """Write `scores.csv` and `summary.txt`. `rows` and the lines `told` are by run."""
    columns = dict.fromkeys(key for row in rows.values() for key in row)
    with (
        atomic_path(results / "scores.csv") as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.DictWriter(file, ["run", *columns], lineterminator="\n")
        writer.writeheader()
        writer.writerows({"run": name, **row} for name, row in rows.items())
    lines = list(opening)
    for name, (lead, *rest) in told.items():
        lines += [f"{name}: {lead}", textwrap.indent("\n".join(rest), "  ")]
    lines += [f"Note: {note}" for note in notes] + _notes_on_runs(results, rows)
    with atomic_path(results / "summary.txt") as draft:
        draft.write_text("".join(f"{line}\n" for line in lines if line), encoding="utf-8")


def score_columns(scores: Scores, keys: Iterable[str]) -> Scores:
    """Those of `keys`, and then each baseline's RMSE."""
    others = {f"{name}_rmse": each["rmse"] for name, each in scores.get("baselines", {}).items()}
    return {key: scores.get(key) for key in keys} | others


def three_figures(number: float) -> str:
    return f"{float(f'{number:.3g}'):,.10g}"


def read_json(path: Path) -> Any:
    return json.loads(path.read_bytes())


def _notes_on_runs(results: Path, names: Iterable[str]) -> list[str]:
    """Each note of their manifests once, with the runs that it is about."""
    about: dict[str, list[str]] = {}
    for name in names:
        for note in read_json(results / name / "batches" / MANIFEST).get("notes", []):
            about.setdefault(note, []).append(name)
    return [f"Note on {', '.join(runs)}: {note}" for note, runs in about.items()]

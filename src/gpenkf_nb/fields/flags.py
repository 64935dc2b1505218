"""`flags.csv`: the readings that the others do not bear out, and the sensors that gave them."""

from collections import Counter
from pathlib import Path
from typing import Any

from gpenkf_nb import load
from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.fields.estimates import Rows
from gpenkf_nb.fields.finished import FinishedField
from gpenkf_nb.tables.values import inert

_LATEST_ROWS = 200_000  # a row takes four times as long to check as to predict


def write_flags(run: FinishedField, out: Path) -> dict[str, Any]:
    """Returns the counts by reason, and the sensors that were stuck or biased."""
    rows, model = Rows(run.rows[-_LATEST_ROWS:], run.description), load(run.checkpoint)
    found = model.check(rows.points, rows.values, **rows.arguments)
    flagged = rows.table[["site", "time", "x", "y", "value"]].reset_index(drop=True).join(found)
    flagged = flagged[flagged.pop("flag")]
    flagged = flagged.assign(
        site=flagged["site"].map(inert),
        time=run.timeline.texts(flagged["time"]),
        expected=flagged["expected"].map("{:.5g}".format),
        z=flagged["z"].round(1),
    )
    with atomic_path(out) as draft:
        flagged.to_csv(draft, index=False, lineterminator="\n")
    faults = flagged[flagged["reason"] != "outlier"].itertuples()
    sensors = Counter(f"{row.site or f'{row.x:g}, {row.y:g}'} ({row.reason})" for row in faults)
    counts = flagged["reason"].value_counts().sort_index()
    return {"n_checked": rows.size, "reasons": counts.to_dict(), "sensors": sensors}

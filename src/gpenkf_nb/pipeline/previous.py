"""Setting results aside when the next ones leave out much of them, so that a slip costs nothing."""

import json
from pathlib import Path

from gpenkf_nb.atomic import atomic_path, link
from gpenkf_nb.cubes.published import Record
from gpenkf_nb.pipeline.folder import Folder
from gpenkf_nb.pipeline.record import EARLIER_RECORDS, last_record
from gpenkf_nb.pipeline.sources import section

SET_ASIDE = "gpenkf-previous"
_SHELVES = [Path("resources", name) for name in ("kept", "added", "sales", "data", "postcodes")]
_ROWS_COMPARED = 100_000


def set_aside_if_lost(folder: Folder, record: Record) -> None:
    """Call just before the draft, made from `record`, replaces the results."""
    if not any(folder.results.glob("*/cubes/*.nc")) or not (loss := _loss(folder, record)):
        return
    with atomic_path(folder.root / SET_ASIDE) as aside:
        link(folder.results, aside / "results")
        for name in [*_SHELVES, *EARLIER_RECORDS]:
            if (folder.root / name).exists():
                link((folder.root / name).resolve(), aside / name)
    print(
        f"{loss}\nThe earlier results are now in {SET_ASIDE}, in the working folder, until the "
        "next such run. To go back, move that folder and give it as --out."
    )


def _loss(folder: Folder, record: Record) -> str | None:
    kind = section(record["config"])
    try:
        share = _share_lost(folder.results / kind, folder.draft / kind)
    except (OSError, ValueError, KeyError, ZeroDivisionError):  # damaged, so go by the inputs
        before, after = (
            {entry["sha256"] for entry in each["inputs"]}
            for each in (last_record(folder) or record, record)
        )
        share = len(before - after) / max(len(before), 1)
    if share > 0.5:
        return (
            f"This run leaves out {share:.0%} of the rows behind the earlier results. A run uses "
            "only the files that it names, whereas gpenkf run --add FILE --out DIR puts a file on "
            "top of DIR's history."
        )
    runs = sorted(path.parent.name for path in folder.results.glob("*/surface.nc"))
    gone = [run for run in runs if not (folder.draft / run / "surface.nc").exists()]
    return f"The config no longer names {', '.join(gone)}, made from other rows." if gone else None


def _share_lost(earlier: Path, later: Path) -> float:
    old, new = (json.loads((each / "summary.json").read_bytes()) for each in (earlier, later))
    is_continued = all(file in new["inputs"] for file in old["inputs"])
    if (
        is_continued
        and str(new["first_date"]) <= str(old["first_date"])
        and new["rows_kept"] >= old["rows_kept"]
    ):
        return 0.0
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    # Ids are hashes, so the lowest are a fair sample.
    highest = min(2**64 * _ROWS_COMPARED // old["rows_kept"], 2**64 - 1)
    sample = pc.field("id") <= pa.scalar(highest, pa.uint64())
    before, after = (
        pq.read_table(folder / "table", columns=["id"], filters=sample)["id"]
        for folder in (earlier, later)
    )
    return 1 - len(before.filter(pc.is_in(before, after.combine_chunks()))) / len(before)

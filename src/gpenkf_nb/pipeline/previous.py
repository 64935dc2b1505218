"""Holding on to a folder's results during a run, so that a mistake costs no history.

Results are replaced by renaming, so hard links hold the old ones at no cost. When the run ends they
are dropped, set aside, or used to put back what a failed job deleted.
"""

import json
import os
import shutil
from pathlib import Path
from typing import Any

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.pipeline.kept_inputs import ADDED, KEPT
from gpenkf_nb.pipeline.last_run import RECORD, SALES_SUMMARY

SET_ASIDE = "gpenkf-previous"
_HELD = Path(".snakemake", "gpenkf-held")
_LINKED = ("results", KEPT, ADDED, RECORD, "resources/sales", "resources/postcodes")
# Snakemake's notes of how each result was made, and format 1's record.
_COPIED = (".snakemake/metadata", ".snakemake/gpenkf-config.json")
_READ_FIRST = ("results/postcodes", "results/sales")
_SALES_COMPARED = 100_000


def hold(out: Path) -> None:
    """Call before a run. What a killed run held is the older, and stays."""
    is_finished = (out / SALES_SUMMARY).exists() and any(out.glob("results/*/cubes/*.nc"))
    if is_finished and not (out / _HELD).exists():
        with atomic_path(out / _HELD) as draft:
            for name in _LINKED:
                _fill_in(out / name, draft / name, link=True)
            for name in _COPIED:
                _fill_in(out / name, draft / name, link=False)


def settle(out: Path) -> str | None:
    """Call after a run, however it ended. Gives what the user has to be told."""
    held, note = out / _HELD, None
    if not (held / SALES_SUMMARY).exists():
        shutil.rmtree(held, ignore_errors=True)
        return None
    _put_back(held, out)
    if (lost := _share_lost(held, out)) > 0.5:
        old = _summary(held)
        shutil.rmtree(out / SET_ASIDE, ignore_errors=True)
        held.rename(out / SET_ASIDE)
        note = (
            f"This run leaves out {lost:.0%} of the {old['rows_kept']:,} sales, from "
            f"{old['first_date']} to {old['last_date']}, behind the earlier results. Those are now "
            f"in {out / SET_ASIDE}, until the next such run.\n"
            "A run uses only the files that it names, whereas gpenkf run --add FILE --out DIR puts "
            "a file on top of DIR's history. To go back, move that folder and give it as DIR."
        )
    shutil.rmtree(held, ignore_errors=True)
    return note


def _put_back(held: Path, out: Path) -> None:
    """Snakemake deletes a job's outputs first, so an unreadable input would leave no prices."""
    # Without its notes, Snakemake would take what is put back for up to date.
    if not any((held / _COPIED[0]).glob("*")):
        return
    gone = [path for name in _READ_FIRST for path in (held / name).glob("*")]
    gone = [path for path in gone if not (out / path.relative_to(held)).exists()]
    for path in gone:
        _fill_in(path, out / path.relative_to(held), link=True)
    if gone:
        _fill_in(held / _COPIED[0], out / _COPIED[0], link=False)


def _share_lost(held: Path, out: Path) -> float:
    if not (out / SALES_SUMMARY).exists():
        return 1.0
    old, new = _summary(held), _summary(out)
    is_continued = old["inputs"] == new["inputs"][: len(old["inputs"])]
    if (
        is_continued
        and new["first_date"] <= old["first_date"]
        and new["rows_kept"] >= old["rows_kept"]
    ):
        return 0.0
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    # Ids are hashes, so the lowest are a fair sample.
    highest = min(2**64 * _SALES_COMPARED // old["rows_kept"], 2**64 - 1)
    sample = pc.field("id") <= pa.scalar(highest, pa.uint64())
    try:
        before, after = (
            pq.read_table(folder / "results/sales/table", columns=["id"], filters=sample)["id"]
            for folder in (held, out)
        )
    except (OSError, pa.ArrowException):  # the user deleted a table, so go by the counts
        return 1 - new["rows_kept"] / old["rows_kept"]
    return 1 - pc.sum(pc.is_in(before, after.combine_chunks())).as_py() / len(before)


def _summary(folder: Path) -> dict[str, Any]:
    return json.loads((folder / SALES_SUMMARY).read_bytes())


def _fill_in(source: Path, target: Path, *, link: bool) -> None:
    """Give `target` the files of `source` that it lacks, with their times."""
    if source.is_dir():
        target.mkdir(parents=True, exist_ok=True)
        for each in source.iterdir():
            _fill_in(each, target / each.name, link=link)
    elif source.is_file() and not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            (os.link if link else shutil.copy2)(source, target)
        except OSError:  # a file system without links
            shutil.copy2(source, target)

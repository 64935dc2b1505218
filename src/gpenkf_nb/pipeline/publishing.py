"""Making results beside the published ones, and putting them in their place in one step.

A draft starts as hard links to the published files, which costs no room. No file is ever changed in
place, so the published ones stay as they are. A first run has nothing to protect, and no draft.
"""

import json
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path

from gpenkf_nb import checksums
from gpenkf_nb.atomic import draft_of, link, swap
from gpenkf_nb.cubes.published import RECORD, UNFINISHED, Record, read_record, write_record
from gpenkf_nb.errors import InputError
from gpenkf_nb.locks import sole_writer
from gpenkf_nb.pipeline import previous, steps
from gpenkf_nb.pipeline.folder import Folder
from gpenkf_nb.pipeline.record import EARLIER_RECORDS
from gpenkf_nb.pipeline.settings import expand_runs

_LEFTOVERS = (".partial", ".scratch")


def open_draft(folder: Folder) -> Path:
    """The folder in which a step works. Several jobs may ask at once."""
    results = folder.results
    if folder.draft.exists():
        return folder.draft
    if not folder.is_published:
        results.mkdir(parents=True, exist_ok=True)
        (results / UNFINISHED).touch()
        return results
    if os.path.ismount(results):
        raise InputError(f"{results} is a mount point, so it cannot be replaced. Mount its parent.")
    ours = draft_of(results)
    ours.mkdir()
    for name in steps.all_files(results):
        sha256 = checksums.known(results / name)
        link(results / name, ours / name)
        if sha256:
            checksums.remember(ours / name, sha256)
    checksums.save(folder.root)
    with suppress(OSError):  # another job was first
        ours.rename(folder.draft)
    shutil.rmtree(ours, ignore_errors=True)
    return folder.draft


def is_current(folder: Folder, record: Record, holding: dict[str, Record]) -> bool:
    """Whether the published results are those that `record` asks for, and whole."""
    published = read_record(folder.results / RECORD)
    if not published or folder.draft.exists() or not folder.is_published:
        return False
    made = published.pop("steps")
    is_whole = all(
        step in holding and holding[step] == made.get(step) for step in steps.origins(record)
    )
    return is_whole and published == _public(record)


def publish(folder: Folder, record: Record, holding: dict[str, Record]) -> None:
    """Make the files of the steps `holding` the results."""
    results, draft = folder.results, open_draft(folder)
    made = _still_valid(read_record(results / RECORD), record, draft) | holding
    files = {name: sha256 for step in made.values() for name, sha256 in step["files"].items()}
    _prune(draft, steps.all_files(draft) - files.keys())
    write_record(draft / RECORD, _public(record) | {"steps": made})
    if draft == results:
        (results / UNFINISHED).unlink()
    else:
        with sole_writer(folder.root):
            _carry_over(results, draft, {RECORD, *steps.all_files(results)})
            previous.set_aside_if_lost(folder, record)
            swap(draft, results)
    write_record(folder.receipt("publish_results"), record | {"steps": made})
    for name in EARLIER_RECORDS:
        (folder.root / name).unlink(missing_ok=True)
    for name, sha256 in files.items():  # each has lost a link, which changes its times
        checksums.remember(results / name, sha256)


def settle(folder: Folder, *, has_failed: bool) -> None:
    """After a workflow that stopped short, publish what it made if that costs no run its cubes.

    It may have been told to stop, as by `--until`. Or a run may have had no sales to learn from,
    which must not cost the others.
    """
    record = read_record(folder.request)
    if not record or (folder.is_published and not folder.draft.exists()):
        return
    checksums.recall(folder.root)
    holding, runs = steps.holding(folder, record), expand_runs(record["config"]["runs"])
    unmade = {run for run in runs if f"{run}/assimilate_batches" not in holding}
    is_usable = steps.reading(record["config"]) in holding and not any(
        any(folder.latest.glob(f"{run}/cubes/*")) for run in unmade
    )
    if has_failed:
        uncut = {run for run in runs if f"{run}/cut_batches" not in holding}
        wanting = {step.split("/")[0] for step in steps.origins(record).keys() - holding.keys()}
        is_usable &= wanting == uncut | {"tabulate_scores"} and 0 < len(uncut) < len(runs)
    if is_usable:
        publish(folder, record, holding)
        checksums.save(folder.root)
    elif not has_failed:
        print(f"The workflow stopped short, so what it made waits in {folder.latest}.")


def _still_valid(published: Record | None, record: Record, draft: Path) -> dict[str, Record]:
    """The steps of runs that the config no longer names, while they are of the same rows."""
    made = published["steps"] if published else {}
    reading = steps.reading(record["config"])
    if made.get(reading, {}).get("origin") != steps.origins(record)[reading]:
        return {}
    of_runs = {step: step.split("/")[0] for step in made if "/" in step}
    unwanted = {run for step, run in of_runs.items() if steps.unsound(draft, made[step])}
    unwanted |= expand_runs(record["config"]["runs"]).keys()
    return {step: made[step] for step, run in of_runs.items() if run not in unwanted}


def _prune(draft: Path, names: set[str]) -> None:
    for name in names:
        (draft / name).unlink()
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):  # it holds something else
                (draft / parent).rmdir()


def _carry_over(results: Path, draft: Path, ours: set[str]) -> None:
    """The synthetic study, and whatever the user has put among the results."""
    for path in results.rglob("*"):
        name = path.relative_to(results)
        is_leftover = any(part.endswith(_LEFTOVERS) for part in name.parts)
        is_file = path.is_symlink() or not path.is_dir()
        if is_file and not is_leftover and name.as_posix() not in ours:
            link(path, draft / name)


def _public(record: Record) -> Record:
    """Without the user name and password of any URL."""
    return json.loads(re.sub(r'(?<=://)[^/"]*@', "", json.dumps(record)))

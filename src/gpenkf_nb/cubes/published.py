"""Reading published results: their record, whether they are as it says, and all of one edition."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from gpenkf_nb import checksums
from gpenkf_nb.atomic import write_json
from gpenkf_nb.errors import InputError

Record = dict[str, Any]
Answer = TypeVar("Answer")

RECORD = "record.json"
MODEL = "model.json"  # in a run's folder, it names the checkpoint that holds the final model
TABLE = "data"  # the folder of a table's observations, which results of sales do not have
UNFINISHED = "UNFINISHED"  # among results that their first run has not yet published
REPEAT = "Repeat the last `gpenkf run` or `snakemake` command for this folder"
_FORMAT_VERSION = 1


def write_record(path: Path, record: Record) -> None:
    sealed = {"format_version": _FORMAT_VERSION, **record, "checksum": checksums.digest(record)}
    write_json(path, sealed)


def read_record(path: Path) -> Record | None:
    """None if it is missing or damaged."""
    try:
        record = json.loads(path.read_bytes())
        version, checksum = int(record.pop("format_version")), record.pop("checksum")
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError, AttributeError):
        return None
    if checksum != checksums.digest(record):
        return None
    if version > _FORMAT_VERSION:
        raise InputError(f"{path} was written by a later release. Upgrade gpenkf-nb to use it.")
    return record


def require_sound(results: Path, is_needed: Callable[[str], bool]) -> None:
    """Refuse results of which a needed file, named from `results`, is not as it was published.

    Those of the first two releases have no record to be checked against.
    """
    if (results / UNFINISHED).exists():
        raise InputError(
            f"There are no finished results in {results}: their first run has not ended. "
            "Wait for it, or if it has stopped, run the same command again."
        )
    if not (results / RECORD).exists():
        return
    if (record := read_record(results / RECORD)) is None:
        raise damaged(results / RECORD)
    checksums.recall(results.parent)
    for step in record["steps"].values():
        for name, sha256 in step["files"].items():
            if is_needed(name) and not checksums.matches(results / name, sha256):
                raise damaged(results / name)


def results_of_a_table(directory: Path) -> Path | None:
    """In a working folder, in its results or in a run's folder. None if they are of sales."""
    for folder in (directory / "results", directory, directory.resolve().parent):
        if (folder / RECORD).exists() or (folder / UNFINISHED).exists():
            record = read_record(folder / RECORD)
            is_table = TABLE in record["config"] if record else (folder / TABLE).is_dir()
            return folder if is_table else None
        if not (directory / MODEL).exists() and folder == directory:
            break
    return None


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is missing or damaged. {REPEAT}, which makes it again.")


def from_one_edition(directory: Path, ask: Callable[[], Answer]) -> Answer:
    """What `ask` reads of the results at `directory`. It is asked again if they are replaced."""

    def edition() -> list[tuple[int, int]]:
        records = [
            folder / RECORD for folder in (directory / "results", directory, directory.parent)
        ]
        found = [record.stat() for record in records if record.exists()]
        return [(status.st_ino, status.st_mtime_ns) for status in found]

    while True:
        before = edition()
        try:
            answer = ask()
        except Exception:
            if edition() == before:
                raise
        else:
            if edition() == before:
                return answer

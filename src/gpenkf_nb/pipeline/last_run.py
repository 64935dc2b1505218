"""A working folder's record of its inputs and settings, and adding files to it.

The record is the config file that Snakemake is given: the user's changes to the default config.
"""

import json
from collections.abc import Sequence
from pathlib import Path

from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline import kept_inputs
from gpenkf_nb.pipeline.config_files import Config, read_config
from gpenkf_nb.pipeline.kept_inputs import ADDED, digest_of, is_copy, keep
from gpenkf_nb.pipeline.sources import is_path, located_source

RECORD = Path("resources", "last-run.json")
SALES_SUMMARY = Path("results", "sales", "summary.json")
_RECORD_OF_FORMAT_1 = Path(".snakemake", "gpenkf-config.json")
_DOWNLOADS = "resources/sales"


def recorded(out: Path) -> Config | None:
    paths = [out / name for name in (RECORD, _RECORD_OF_FORMAT_1) if (out / name).is_file()]
    return read_config(paths[0]) if paths else None


def sales_files(config: Config) -> list[str]:
    return list((config.get("sales") or {}).get("files") or [])


def input_files(config: Config) -> list[str]:
    return [*sales_files(config), config["postcodes"]["source"]]


def to_continue(out: Path) -> Config:
    """The record, with absolute paths, once it is known that its sales are still to be had."""
    if (config := recorded(out)) is None:
        raise InputError(
            f"--add adds to an earlier gpenkf run, and {out} holds none. Check --out, or start "
            "with gpenkf run --sales FILE."
        )
    files = sales_files(config)
    for from_end, name in enumerate(reversed(files), start=1):
        if is_path(name) and (fault := _fault(out, name, from_end)):
            raise InputError(
                f"{out} was made from {out / name}, which {fault}, and it holds no copy. "
                "Put that file back, or name all the files with --sales."
            )
    return _with_inputs(config, [_absolute(out, name) for name in input_files(config)])


def with_copies(config: Config, out: Path, *, copying: bool) -> Config:
    """`config`, reading the folder's own copies of its files."""
    copies = [
        str(keep(Path(name), out, copying=copying)) if is_path(name) else name
        for name in input_files(config)
    ]
    return _with_inputs(config, copies)


def with_added(config: Config, names: Sequence[str], out: Path, *, copying: bool) -> Config:
    """`config`, with each file that it lacks after its own."""
    # An address gives another file next month, so what it gave before has to be kept first.
    files = [_downloaded(name, out, copying) for name in sales_files(config)]
    for name in names:
        if copying and not is_path(name):
            from gpenkf_nb.tables.download import fetch

            fetch(name, _download_path(name, out))
        file = _downloaded(name, out, copying)
        if is_path(name):
            file = str(keep(Path(name), out, ADDED, copying=copying))
        # Applied again, an old file would undo the changes of a newer one.
        if is_copy(file) and digest_of(file) in map(digest_of, filter(is_copy, files)):
            print(f"{name} is in {out} already, so it is not added again.")
        else:
            files.append(file)
    return _with_inputs(config, [*files, config["postcodes"]["source"]])


def note_left_out(before: Config, config: Config, out: Path) -> None:
    used = set(map(digest_of, input_files(config)))
    added = [name for name in sales_files(before) if Path(name).is_relative_to(ADDED)]
    if left_out := [str(out / name) for name in added if digest_of(name) not in used]:
        print(
            "Without --add, a run uses only the files that it names. It leaves out what was added "
            f"before, which --add can bring back: {' '.join(left_out)}"
        )


def drop_unused_copies(out: Path) -> None:
    if config := recorded(out):
        kept_inputs.drop_others(out, input_files(config))


def _with_inputs(config: Config, names: list[str]) -> Config:
    *files, postcodes = names
    sales = {"sales": {**(config.get("sales") or {}), "files": files}} if files else {}
    return {**config, **sales, "postcodes": {"source": postcodes}}


def _absolute(out: Path, name: str) -> str:
    return str(out.absolute() / name) if is_path(name) else name


def _download_path(url: str, out: Path) -> Path:
    return out.absolute() / located_source(url, _DOWNLOADS).path


def _downloaded(name: str, out: Path, copying: bool) -> str:
    """The copy of what an address last gave, if it is one and gave anything."""
    if is_path(name) or not _download_path(name, out).exists():
        return name
    return str(keep(_download_path(name, out), out, ADDED, copying=copying))


def _fault(out: Path, name: str, from_end: int) -> str | None:
    if not (out / name).exists():
        return "is gone"
    if is_copy(name) or not (out / SALES_SUMMARY).exists():
        return None
    from gpenkf_nb.tables.unpack import checksum

    read = json.loads((out / SALES_SUMMARY).read_bytes())["inputs"]
    is_same = from_end <= len(read) and read[-from_end]["sha256"] == checksum(out / name)
    return None if is_same else "has changed since"

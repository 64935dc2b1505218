"""From a folder's last inputs and the user's new ones to the files that a run reads."""

from collections.abc import Callable, Sequence
from pathlib import Path

from gpenkf_nb.checksums import matches
from gpenkf_nb.cubes.published import Record, read_record
from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline.config_files import Config
from gpenkf_nb.pipeline.folder import Folder
from gpenkf_nb.pipeline.kept_inputs import ADDED, digest_of, is_copy, keep
from gpenkf_nb.pipeline.record import digests_of, last_record
from gpenkf_nb.pipeline.sources import (
    Source,
    content_digest,
    fetch,
    is_history,
    is_path,
    located_source,
    references_of,
    section,
    with_inputs,
)


def input_files(config: Config) -> list[str]:
    return [*config[section(config)]["files"], *references_of(config)]


def relocated(config: Config, place: Callable[[str], str]) -> Config:
    """`config` with `place` of each input that is a path."""
    names = config[section(config)]["files"], references_of(config)
    return with_inputs(config, *([place(n) if is_path(n) else n for n in each] for each in names))


def to_continue(folder: Folder) -> Config:
    """The last config, with absolute paths, once it is known that its rows are still to be had."""
    out, record = folder.root, last_record(folder)
    if not (record and record["config"]):
        raise InputError(
            f"--add adds to an earlier gpenkf run, and {out} holds none, or no record of it. "
            "Check --out, or name all the files with gpenkf run --sales or --data."
        )
    kind = section(last := record["config"])
    config = relocated(last, lambda name: str(out.absolute() / Path(name).expanduser()))
    for name, path in zip(last[kind]["files"], config[kind]["files"], strict=True):
        if is_path(name) and not is_copy(name) and not _is_as_read(Path(path), record):
            raise InputError(
                f"{out} was made from {path}, which is gone or has changed since, and it holds no "
                f"copy. Put that file back, or name all the files with --{kind}."
            )
    return config


def with_copies(config: Config, added: Sequence[str], folder: Folder, *, copying: bool) -> Config:
    """`config`, reading the folder's own copies, and then each of `added` that it lacks."""
    out, downloads = folder.root, str(folder.resources.absolute() / section(config))
    config = relocated(
        config, lambda name: str(keep(Path(name), out, copying=copying, spares=added))
    )
    files = config[section(config)]["files"]
    if added:
        files = [_as_last_read(name, downloads, folder, copying) for name in files]
    for name in added:
        file = name
        if not is_path(name):
            download = located_source(name, downloads)
            if copying:
                fetch(download)
            file = download.path if Path(download.path).exists() else name
        file = str(keep(Path(file), out, ADDED, copying=copying)) if is_path(file) else file
        # Applied again, an old file would undo the changes of a newer one.
        if file in files or (is_copy(file) and digest_of(file) in map(digest_of, files)):
            print(f"{name} is in {out} already, so it is not added again.")
        else:
            files.append(file)
    return with_inputs(config, files, references_of(config))


def note_left_out(config: Config, folder: Folder) -> None:
    """Of what was added before, or was being added when a run was stopped."""
    earlier = [
        each and each["config"] for each in (last_record(folder), read_record(folder.request))
    ]
    names = dict.fromkeys(name for each in earlier if each for name in input_files(each))
    used = set(map(digest_of, input_files(config)))
    added = [name for name in names if Path(name).is_relative_to(ADDED)]
    if left_out := [str(folder.root / name) for name in added if digest_of(name) not in used]:
        print(
            "This run leaves out files that were added before, or whose --add did not finish. "
            f"These are the copies, which --add can bring back: {' '.join(left_out)}"
        )


def _as_last_read(name: str, downloads: str, folder: Folder, copying: bool) -> str:
    """An address gives another file next month, so what it gave before takes its place."""
    if is_path(name) or is_history(name):
        return name
    download = located_source(name, downloads)
    # An --add that failed may have replaced the download already, but it kept a copy first.
    twins = [*(folder.root / ADDED).glob(f"*/{Path(download.path).name}"), Path(download.path)]
    read = digests_of(download.path, (last_record(folder) or {}).get("inputs", []))
    for twin in twins:
        if any(matches(twin, sha256) for sha256 in read):
            return str(keep(twin, folder.root, ADDED, copying=copying))
    return name


def _is_as_read(file: Path, record: Record) -> bool:
    read = digests_of(file.name, record["inputs"])
    if file.is_dir() and "versions" not in record:  # earlier releases summed up a folder otherwise
        from gpenkf_nb.tables.unpack import checksum

        return checksum(file) in read or not read
    return file.exists() and (content_digest(Source(str(file))) in read or not read)

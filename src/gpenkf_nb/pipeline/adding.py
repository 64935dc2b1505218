"""From a folder's last inputs and the user's new ones to the files that a run reads."""

from collections.abc import Sequence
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
)


def input_files(config: Config) -> list[str]:
    return [*config["sales"]["files"], config["postcodes"]["source"]]


def with_inputs(config: Config, names: list[str]) -> Config:
    *files, postcodes = names
    return config | {
        "sales": config["sales"] | {"files": files},
        "postcodes": {"source": postcodes},
    }


def to_continue(folder: Folder) -> Config:
    """The last config, with absolute paths, once it is known that its sales are still to be had."""
    out, record = folder.root, last_record(folder)
    if not (record and record["config"]):
        raise InputError(
            f"--add adds to an earlier gpenkf run, and {out} holds none, or no record of it. "
            "Check --out, or name all the files with gpenkf run --sales."
        )
    names = input_files(record["config"])
    paths = [
        str(out.absolute() / Path(each).expanduser()) if is_path(each) else each for each in names
    ]
    for name, path in zip(names[:-1], paths, strict=False):
        if is_path(name) and not is_copy(name) and not _is_as_read(Path(path), record):
            raise InputError(
                f"{out} was made from {path}, which is gone or has changed since, and it holds no "
                "copy. Put that file back, or name all the files with --sales."
            )
    return with_inputs(record["config"], paths)


def with_copies(config: Config, added: Sequence[str], folder: Folder, *, copying: bool) -> Config:
    """`config`, reading the folder's own copies, and then each of `added` that it lacks."""
    out = folder.root
    *files, postcodes = (
        str(keep(Path(name), out, copying=copying, spares=added)) if is_path(name) else name
        for name in input_files(config)
    )
    if added:
        files = [_as_last_read(name, folder, copying) for name in files]
    for name in added:
        file = name
        if not is_path(name):
            download = _download(name, folder)
            if copying:
                fetch(download)
            file = download.path if Path(download.path).exists() else name
        file = str(keep(Path(file), out, ADDED, copying=copying)) if is_path(file) else file
        # Applied again, an old file would undo the changes of a newer one.
        if file in files or (is_copy(file) and digest_of(file) in map(digest_of, files)):
            print(f"{name} is in {out} already, so it is not added again.")
        else:
            files.append(file)
    return with_inputs(config, [*files, postcodes])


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


def _download(url: str, folder: Folder) -> Source:
    return located_source(url, str(folder.resources.absolute() / "sales"))


def _as_last_read(name: str, folder: Folder, copying: bool) -> str:
    """An address gives another file next month, so what it gave before takes its place."""
    if is_path(name) or is_history(name):
        return name
    download = _download(name, folder)
    # An --add that failed may have replaced the download already, but it kept a copy first.
    twins = [*(folder.root / ADDED).glob(f"*/{Path(download.path).name}"), Path(download.path)]
    read = digests_of(download.path, (last_record(folder) or {}).get("sales", []))
    for twin in twins:
        if any(matches(twin, sha256) for sha256 in read):
            return str(keep(twin, folder.root, ADDED, copying=copying))
    return name


def _is_as_read(file: Path, record: Record) -> bool:
    read = digests_of(file.name, record["sales"])
    if file.is_dir() and "versions" not in record:  # earlier releases summed up a folder otherwise
        from gpenkf_nb.tables.unpack import checksum

        return checksum(file) in read or not read
    return file.exists() and (content_digest(Source(str(file))) in read or not read)

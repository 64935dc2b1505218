"""A working folder's own copies of its input files, which outlive the user's.

A copy is at `resources/kept/DIGEST/NAME`, so that two files of one name stay apart, and damage
shows. Those that `--add` brought are in `resources/added`.
"""

import hashlib
import json
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from gpenkf_nb.atomic import atomic_path, write_json
from gpenkf_nb.checksums import checksum
from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline.needs import files_in

KEPT = Path("resources", "kept")
ADDED = Path("resources", "added")
_ORIGINALS = Path("resources", "originals.json")  # where each copy came from, by its digest
_SHARE_OF_FREE_DISK = 0.25  # reading a file takes room too
_SLOW_BYTES = 500e6


def is_copy(name: str | Path) -> bool:
    """Whether this path, from the working folder, is of one of its copies."""
    return Path(name).parent.parent in (KEPT, ADDED)


def is_copy_in(path: Path, out: Path) -> bool:
    return is_copy(Path(*path.parts[-4:])) and path.parents[3].resolve() == out.resolve()


def digest_of(copy: str | Path) -> str:
    return Path(copy).parent.name


def keep(
    source: Path, out: Path, shelf: Path = KEPT, *, copying: bool = True, spares: Sequence[str] = ()
) -> Path:
    """The path from `out` of its sound copy of a file or folder, or `source` if it can have none.

    If `source` is itself a damaged copy, it is made again from its original or one of `spares`.
    """
    if is_copy_in(source, out):
        copy = Path(*source.parts[-4:])
        source = _sound_twin(copy, out, spares)
    elif source.suffix.lower() == ".shp":  # noqa: SIM114  it is nothing without the files beside it
        return source
    elif not files_in(source) or out.resolve().is_relative_to(source.resolve()):
        return source
    else:
        name = Path(_digest(source), source.resolve().name if source.name == ".." else source.name)
        shelves = [each for each in (KEPT, ADDED) if (out / each / name).exists()]
        copy = (shelves or [shelf])[0] / name
    if _digest(out / copy) != digest_of(copy):
        if not (copying and _has_room(source, out)):
            return source
        _copy(source, out, copy)
    if copying and not is_copy_in(source, out):
        write_json(out / _ORIGINALS, _originals(out) | {digest_of(copy): str(source.absolute())})
    return copy


def drop_others(out: Path, wanted: Iterable[str]) -> None:
    """Delete the copies that are not `wanted`. Added ones stay: a month's file is soon gone."""
    folders = {out / Path(name).parent for name in wanted}
    for folder in set((out / KEPT).glob("*")) - folders:
        shutil.rmtree(folder, ignore_errors=True)


def _sound_twin(copy: Path, out: Path, spares: Sequence[str]) -> Path:
    original = _originals(out).get(digest_of(copy))
    for twin in map(Path, filter(None, [str(out / copy), original, *spares])):
        if _digest(twin) == digest_of(copy):
            return twin
    raise InputError(
        f"{out / copy}, the folder's copy of {copy.name}, is missing or damaged, and the original "
        f"is gone or changed. Put the file back at {original or out / copy}, or name all the "
        "files again, as for a first run."
    )


def _copy(source: Path, out: Path, copy: Path) -> None:
    with atomic_path(out / copy) as draft:
        for file in files_in(source):
            (target := draft / file.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, target)
        if _digest(source) != digest_of(copy):
            raise InputError(f"{source} is still being written. Run again when it is whole.")


def _digest(source: Path) -> str:
    digest = hashlib.sha256()
    for file in files_in(source):
        digest.update(bytes(file.relative_to(source)) + bytes.fromhex(checksum(file)))
    return digest.hexdigest()[:16]


def _has_room(source: Path, out: Path) -> bool:
    size = sum(file.stat().st_size for file in files_in(source))
    if size > _SHARE_OF_FREE_DISK * shutil.disk_usage(out).free:
        print(f"There is no room for a copy of {source}. `--add` will need it as it is now.")
        return False
    if size > _SLOW_BYTES:
        print(f"Keeping a copy of {source} ({size / 1e9:.1f} GB), for `--add` ...", flush=True)
    return True


def _originals(out: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((out / _ORIGINALS).read_bytes()))
    return {}

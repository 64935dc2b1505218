"""A working folder's own copies of its input files, which outlive the user's.

A copy is at `resources/kept/DIGEST/NAME`, so that two files of one name stay apart, and one that
is merely touched or moved remakes nothing. Those that `--add` brought are in `resources/added`.
"""

import hashlib
import json
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from gpenkf_nb.atomic import atomic_path, write_json
from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline.needs import files_in

KEPT = Path("resources", "kept")
ADDED = Path("resources", "added")
_SEEN = Path(".snakemake", "gpenkf-seen.json")
_SHARE_OF_FREE_DISK = 0.25  # reading a file takes room too
_SLOW_BYTES = 500e6


def is_copy(name: str | Path) -> bool:
    """Whether this path, from the working folder, is of one of its copies."""
    return Path(name).parent.parent in (KEPT, ADDED)


def digest_of(copy: str | Path) -> str:
    return Path(copy).parent.name


def keep(source: Path, out: Path, shelf: Path = KEPT, *, copying: bool = True) -> Path:
    """The path from `out` of its copy of a file or folder, or `source` if it can have none."""
    here = out.resolve()
    with suppress(ValueError):
        if is_copy(inside := (source.parent.resolve() / source.name).relative_to(here)):
            return inside
    files = [file for file in files_in(source) if not _is_hidden(file.relative_to(source))]
    if not files or here.is_relative_to(source.resolve()):
        return source
    seen, stamp = _seen(out), _stamp(files)
    if stamp in seen and (out / seen[stamp]).exists():
        return Path(seen[stamp])
    name = Path(
        _digest(source, files), source.resolve().name if source.name == ".." else source.name
    )
    copy = next((each / name for each in (KEPT, ADDED) if (out / each / name).exists()), None)
    if not copying:
        return copy or source
    if copy is None:
        if not _has_room(source, files, out):
            return source
        with atomic_path(out / (copy := shelf / name)) as draft:
            for file in files:
                (target := draft / file.relative_to(source)).parent.mkdir(
                    parents=True, exist_ok=True
                )
                shutil.copyfile(file, target)
            if _stamp(files) != stamp:
                raise InputError(f"{source} is still being written. Run again when it is whole.")
    write_json(out / _SEEN, seen | {stamp: str(copy)})
    return copy


def drop_others(out: Path, wanted: Iterable[str]) -> None:
    """Delete the copies that are not `wanted`. Added ones stay: a month's file is soon gone."""
    folders = {out / Path(name).parent for name in wanted}
    for folder in set((out / KEPT).glob("*")) - folders:
        shutil.rmtree(folder, ignore_errors=True)


def _digest(source: Path, files: list[Path]) -> str:
    digest = hashlib.sha256()
    for file in files:
        with file.open("rb") as content:
            digest.update(bytes(file.relative_to(source)))
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()[:16]


def _has_room(source: Path, files: list[Path], out: Path) -> bool:
    size = sum(file.stat().st_size for file in files)
    if size > _SHARE_OF_FREE_DISK * shutil.disk_usage(out).free:
        print(f"There is no room for a copy of {source}. `--add` will need it as it is now.")
        return False
    if size > _SLOW_BYTES:
        print(f"Keeping a copy of {source} ({size / 1e9:.1f} GB), for `--add` ...", flush=True)
    return True


def _is_hidden(within: Path) -> bool:
    return any(part.startswith(".") for part in within.parts)


def _stamp(files: list[Path]) -> str:
    """Unlike the time of modification, that of the last change cannot be set back."""
    states = [(str(file), file.stat().st_size, file.stat().st_ctime_ns) for file in files]
    return hashlib.sha256(repr(states).encode()).hexdigest()


def _seen(out: Path) -> dict[str, str]:
    try:
        return dict(json.loads((out / _SEEN).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}

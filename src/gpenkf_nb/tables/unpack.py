"""From whatever a user brings (folder, archive, workbook, Parquet, JSON, UTF-16) to plain tables.

A plain table can be read by byte range: ASCII means itself in it, and its lines end in LF or CRLF.
Files are known by their first bytes, since names and extensions mislead.
"""

import bz2
import gzip
import hashlib
import lzma
import re
import tarfile
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq
import python_calamine

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables import as_csv, json_records
from gpenkf_nb.tables.progress import followed
from gpenkf_nb.tables.values import SIMULATED_MARK, inert

MAX_UNPACKED_BYTES = 32 * 2**30
MAX_WORKBOOK_BYTES = 2 * 2**30
_MAX_NESTING = 3
_BLOCK = 2**20

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DAMAGE = (
    *(EOFError, UnicodeError, gzip.BadGzipFile, zlib.error, lzma.LZMAError, zipfile.BadZipFile),
    *(tarfile.TarError, pa.ArrowInvalid, python_calamine.CalamineError),
)
# Of an archive's files that differ only in their endings, the earliest kind here is read.
_TABLE_KINDS = (
    *("csv", "tsv", "parquet", "xlsx", "xls", "ods", "jsonl", "ndjson", "json", "txt"),
    *("zip", "gz", "bz2", "xz"),
)
_TABLE_ENDING = re.compile(rf"\.({'|'.join(_TABLE_KINDS)})(\.(gz|bz2|xz))?$", re.IGNORECASE)
_HIDDEN = re.compile(r"(^|/)(\.[^/]|__MACOSX/|~\$)")
_DOCUMENTATION = re.compile(
    r"(^|/)((docs?|documents|user guide)/|(read.?me|licen[cs]e)[^/]*$)", re.IGNORECASE
)
_BY_AREA = re.compile(r"(^|/)multi_(csv|txt)/")
# What arrives in place of a file: how it starts, what it is, and the cure.
_STAND_INS = [
    (
        rb"(\xef\xbb\xbf)?\s*<([!?]|html|head|body|meta|title|script|div|table|h1|p>)",
        "an HTML page",
        "Download the CSV file itself",
    ),
    (rb"version https://git-lfs", "a Git LFS pointer", "Run `git lfs pull`"),
]


class Text(NamedTuple):
    name: str  # for messages: the user's file, and the member or sheet within it
    path: Path
    marked_simulated: bool = False


def plain_tables(
    source: Path, scratch: Path, is_typed: Callable[[bytes], object] | None = None
) -> Iterator[Text]:
    """Yield each table in `source`, in name order. Those that need converting go in `scratch`.

    A file whose first bytes satisfy `is_typed` is unpacked, but not converted.
    """
    if not source.exists():
        raise InputError(f"{source} does not exist. Check the path.")
    if not (source.is_dir() or source.is_file()):
        raise InputError(
            f"{source} is a pipe or device, which cannot be reread. Save it to a file."
        )
    unpacker = _Unpacker(scratch, is_typed)
    if source.is_dir():
        for name in _folder_tables(source):
            yield from unpacker.tables(Text(f"{source.name}/{name}", source / name))
    else:
        yield from unpacker.tables(Text(source.name, source))


def documents(source: Path, names: re.Pattern[str], scratch: Path) -> Iterator[Text]:
    """The tables of a folder or zip that have such names, even those that `plain_tables` skips."""
    unpacker = _Unpacker(scratch)
    if source.is_dir():
        for name in filter(names.search, _visible(_folder_files(source))):
            yield from unpacker.tables(Text(f"{source.name}/{name}", source / name))
    elif zipfile.is_zipfile(source):
        with _damage_named(source.name), zipfile.ZipFile(source) as archive:
            for name in filter(names.search, _visible(archive.namelist())):
                yield from unpacker.member(archive, name, source.name)


def checksum(source: Path) -> str:
    """A file's SHA-256; for a folder, that of its tables' checksums."""
    if source.is_dir():
        parts = "".join(checksum(source / name) for name in _folder_tables(source))
        return hashlib.sha256(parts.encode()).hexdigest()
    with source.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def stand_in(head: bytes) -> tuple[str, str] | None:
    """What a file with these first bytes is, and the cure, if it is text but no table."""
    found = ((what, cure) for start, what, cure in _STAND_INS if re.match(start, head, re.I))
    return next(found, None)


def is_simulated_parquet(path: Path) -> bool:
    return SIMULATED_MARK.encode() in (pq.read_schema(path).metadata or {})


def _folder_files(folder: Path) -> list[str]:
    return [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]


def _folder_tables(folder: Path) -> list[str]:
    return _table_names(_folder_files(folder), str(folder))


def _visible(names: Iterable[str]) -> list[str]:
    return sorted(name for name in names if not _HIDDEN.search(name))


def _table_names(names: Iterable[str], container: str) -> list[str]:
    data = _visible(names)
    records_of_downloads = {f"{name}.json" for name in data}
    data = [name for name in data if name not in records_of_downloads]
    data = [name for name in data if not _DOCUMENTATION.search(name)] or data
    if not data:
        raise InputError(
            f"{container} holds no data files. Give the file or folder with the table."
        )
    endings = {name: match for name in data if (match := _TABLE_ENDING.search(name))}
    by_stem: dict[str, str] = {}
    for name in sorted(endings, key=lambda name: _TABLE_KINDS.index(endings[name][1].lower())):
        by_stem.setdefault(name[: endings[name].start()], name)
    tables = sorted(by_stem.values()) or data
    # The ONS directories hold every postcode twice: in one file, and again by area.
    whole = [name for name in tables if not _BY_AREA.search(name)]
    return whole if any(".csv" in name.lower() for name in whole) else tables


@contextmanager
def _damage_named(name: str) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise InputError(f"Cannot open {error.filename}: permission denied.") from None
    except NotImplementedError as error:  # such as the Deflate64 that Windows gives large zips
        raise InputError(f"{name} cannot be unpacked ({error}). Unzip it first.") from None
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise  # the machine's fault, such as a full disk, rather than the file's
        raise InputError(
            f"{name} is damaged or cut short ({error}). Download or export it again."
        ) from None


class _Unpacker:
    def __init__(self, scratch: Path, is_typed: Callable[[bytes], object] | None = None) -> None:
        self.scratch, self.is_typed = scratch, is_typed
        self.unpacked_bytes = 0

    def tables(self, text: Text, depth: int = 0) -> Iterator[Text]:
        if depth > _MAX_NESTING:
            raise InputError(f"{text.name} has too many archives within archives. Unpack it first.")
        with _damage_named(text.name):
            yield from self._tables(text, depth)

    def member(
        self, archive: zipfile.ZipFile, name: str, container: str, depth: int = 0
    ) -> Iterator[Text]:
        if archive.getinfo(name).flag_bits & 1:
            raise InputError(f"{container} needs a password. Unzip it first.")
        with archive.open(name) as stream:
            inner = self._unpack(
                f"{container}/{name}", stream, stream, archive.getinfo(name).file_size
            )
        yield from self.tables(inner, depth + 1)

    def _tables(self, text: Text, depth: int) -> Iterator[Text]:
        with text.path.open("rb") as file:
            head = file.read(2**16)
        opener = next((o for magic, o in _DECOMPRESSORS.items() if head.startswith(magic)), None)
        if opener:
            with text.path.open("rb") as file, opener(file) as stream:
                inner = self._unpack(text.name, stream, file, text.path.stat().st_size)
            yield from self.tables(inner, depth + 1)
        elif self.is_typed and self.is_typed(head):
            yield text
        elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from self._zip(text, depth)
        elif head.startswith(_OLD_EXCEL):
            yield from self._sheets(text)
        elif head.startswith(b"PAR1"):
            copy = self._copy(text.name, as_csv.from_parquet(text.path))
            yield copy._replace(marked_simulated=is_simulated_parquet(text.path))
        elif head[257:263] in (b"ustar\0", b"ustar "):
            yield from self._tar(text, depth)
        else:
            yield self._in_columns(self._plain(text, head))

    def _zip(self, text: Text, depth: int) -> Iterator[Text]:
        with zipfile.ZipFile(text.path) as archive:
            members = {info.filename: info for info in archive.infolist() if not info.is_dir()}
            if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & members.keys():
                _check_workbook(text.name, sum(info.file_size for info in members.values()))
                yield from self._sheets(text)
                return
            names = _table_names(members, text.name)
            self._check_size(text.name, sum(members[name].file_size for name in names))
            for name in names:
                yield from self.member(archive, name, text.name, depth)

    def _tar(self, text: Text, depth: int) -> Iterator[Text]:
        with tarfile.open(text.path) as archive:
            files = (member.name for member in archive if member.isfile())
            for name in _table_names(files, text.name):
                stream = archive.extractfile(name)
                assert stream is not None
                size = archive.getmember(name).size
                inner = self._unpack(f"{text.name}/{name}", stream, stream, size)
                yield from self.tables(inner, depth + 1)

    def _sheets(self, text: Text) -> Iterator[Text]:
        with text.path.open("rb") as file:
            workbook = python_calamine.CalamineWorkbook.from_filelike(file)
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            label = text.name if len(workbook.sheet_names) == 1 else f"{text.name}/{name}"
            rows = sheet.iter_rows() if sheet.height else []
            yield self._in_columns(self._copy(label, as_csv.from_sheet(rows)))

    def _in_columns(self, text: Text) -> Text:
        with text.path.open("rb") as file:
            if json_records.START.match(file.read(2**12)):
                return self._copy(text.name, as_csv.from_sheet(json_records.rows(*text[:2])))
        if as_csv.has_rows_in_one_cell(text.path):
            return self._copy(text.name, as_csv.from_one_cell_rows(text.path))
        return text

    def _plain(self, text: Text, head: bytes) -> Text:
        if found := stand_in(head):
            raise InputError(f"{text.name} is {found[0]}, not a table. {found[1]}.")
        encoding = _wide_encoding(head)
        if not encoding and (head.startswith(b"%PDF") or len(re.findall(b"[\1-\10]", head)) > 20):
            raise InputError(f"{text.name} is not a table. Give CSV, .xlsx, Parquet, .gz or .zip.")
        if not encoding and head.count(b"\r") <= 2 * head.count(b"\n"):
            return text
        # Latin-1 maps each byte to itself, so a file with CR line ends keeps its own encoding.
        with text.path.open(encoding=encoding or "latin-1") as file:
            blocks = (block.encode("utf-8" if encoding else "latin-1") for block in _blocks(file))
            return self._copy(text.name, blocks)

    def _unpack(self, name: str, stream: IO[bytes], gauge: IO[bytes], size: int) -> Text:
        return self._copy(name, followed(f"Unpacking {inert(name)}", _blocks(stream), gauge, size))

    def _copy(self, name: str, blocks: Iterable[bytes]) -> Text:
        path = self.scratch / f"{uuid.uuid4().hex}.txt"
        with path.open("wb") as file:
            for block in blocks:
                self._check_size(name, len(block))
                self.unpacked_bytes += file.write(block)
        return Text(name, path)

    def _check_size(self, name: str, more_bytes: int) -> None:
        if (size := self.unpacked_bytes + more_bytes) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{name} would need at least {size / 2**30:,.1f} GB to unpack; the limit is "
                f"{MAX_UNPACKED_BYTES // 2**30} GB. If it really is that large, unpack it yourself."
            )


def _check_workbook(name: str, size: int) -> None:
    if size > MAX_WORKBOOK_BYTES:
        raise InputError(
            f"{name} would need about {size / 2**30:,.1f} GB of memory to open; the limit for a "
            f"workbook is {MAX_WORKBOOK_BYTES // 2**30} GB. Save it as CSV."
        )


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return "utf-32"
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return "utf-16"
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes) and head.count(0) < 0.6 * len(head):
            return encoding
    return None


def _blocks(stream: IO[Any]) -> Iterator[Any]:
    while block := stream.read(_BLOCK):
        yield block

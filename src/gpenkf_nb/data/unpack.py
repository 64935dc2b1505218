"""From whatever a user brings (folder, archive, workbook, Parquet, UTF-16) to plain text tables.

A plain table can be read by byte range: ASCII means itself in it, and its lines end in LF or CRLF.
Files are known by their first bytes, since names and extensions mislead.
"""

import bz2
import csv
import gzip
import hashlib
import io
import lzma
import re
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import python_calamine

from gpenkf_nb.data.values import SIMULATED_MARK
from gpenkf_nb.errors import InputError

MAX_UNPACKED_BYTES = 32 * 2**30
MAX_WORKBOOK_BYTES = 2 * 2**30
_MAX_NESTING = 3
_BLOCK = 2**20

_DECOMPRESSORS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DAMAGE = (
    *(EOFError, UnicodeError, gzip.BadGzipFile, zlib.error, lzma.LZMAError, zipfile.BadZipFile),
    *(NotImplementedError, pa.ArrowInvalid, python_calamine.CalamineError),
)
# An archive's tables are its files of the first of these kinds that it has.
_TABLE_NAMES = (r"\.(csv|tsv)(\.(gz|bz2|xz))?$", r"\.(parquet|xlsx|xls|ods|zip|gz)$", "")
_HIDDEN = re.compile(r"(^|/)(\.[^/]|__MACOSX/|~\$)")
_DOCUMENTATION = re.compile(r"(^|/)(docs?|documents|user guide)/", re.IGNORECASE)


class Text(NamedTuple):
    name: str  # for messages: the user's file, and the member or sheet within it
    path: Path
    marked_simulated: bool = False


def plain_tables(source: Path, scratch: Path) -> Iterator[Text]:
    """Yield each table in `source`, in name order. Those that need converting go in `scratch`."""
    if not source.exists():
        raise InputError(f"{source} does not exist. Check the path.")
    if not (source.is_dir() or source.is_file()):
        raise InputError(
            f"{source} is a pipe or device, which cannot be reread. Save it to a file."
        )
    unpacker = _Unpacker(scratch)
    if source.is_dir():
        for name in _folder_tables(source):
            yield from unpacker.tables(Text(f"{source.name}/{name}", source / name))
    else:
        yield from unpacker.tables(Text(source.name, source))


def checksum(source: Path) -> str:
    """A file's SHA-256; for a folder, that of its tables' checksums."""
    if source.is_dir():
        parts = "".join(checksum(source / name) for name in _folder_tables(source))
        return hashlib.sha256(parts.encode()).hexdigest()
    with source.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_web_page(head: bytes) -> bool:
    return bool(
        re.match(
            rb"(\xef\xbb\xbf)?\s*<([!?]|html|head|body|meta|title|script|div|h1|p>)", head, re.I
        )
    )


def is_simulated_parquet(path: Path) -> bool:
    return SIMULATED_MARK.encode() in (pq.read_schema(path).metadata or {})


def _folder_tables(folder: Path) -> list[str]:
    files = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    return _table_names(files, str(folder))


def _table_names(names: Iterable[str], container: str) -> list[str]:
    data = sorted(name for name in names if not _HIDDEN.search(name))
    data = [name for name in data if not _DOCUMENTATION.search(name)] or data
    for pattern in _TABLE_NAMES:
        if tables := [name for name in data if re.search(pattern, name.lower())]:
            # The ONS directories hold every postcode twice: in one file, and again by area.
            return [
                name for name in tables if "multi_csv" not in PurePosixPath(name).parts
            ] or tables
    raise InputError(f"{container} holds no data files. Give the file or folder with the table.")


class _Unpacker:
    def __init__(self, scratch: Path) -> None:
        self.scratch = scratch
        self.unpacked_bytes = 0

    def tables(self, text: Text, depth: int = 0) -> Iterator[Text]:
        if depth > _MAX_NESTING:
            raise InputError(f"{text.name} is packed too many times over. Unpack it first.")
        try:
            yield from self._tables(text, depth)
        except PermissionError as error:
            raise InputError(f"Cannot open {error.filename}: permission denied.") from None
        except (*_DAMAGE, OSError) as error:
            if isinstance(error, OSError) and error.errno is not None:
                raise  # the machine's fault, such as a full disk, rather than the file's
            raise InputError(
                f"{text.name} is damaged or cut short ({error}). Download or export it again."
            ) from None

    def _tables(self, text: Text, depth: int) -> Iterator[Text]:
        with text.path.open("rb") as file:
            head = file.read(2**16)
        opener = next((o for magic, o in _DECOMPRESSORS.items() if head.startswith(magic)), None)
        if opener:
            with opener(text.path) as stream:
                inner = self._copy(text.name, _blocks(stream))
            yield from self.tables(inner, depth + 1)
        elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from self._zip(text, depth)
        elif head.startswith(_OLD_EXCEL):
            yield from self._sheets(text)
        elif head.startswith(b"PAR1"):
            copy = self._copy(text.name, _parquet_as_csv(text.path))
            yield copy._replace(marked_simulated=is_simulated_parquet(text.path))
        else:
            yield self._plain(text, head)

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
                if members[name].flag_bits & 1:
                    raise InputError(f"{text.name} needs a password. Unzip it first.")
                with archive.open(name) as stream:
                    inner = self._copy(f"{text.name}/{name}", _blocks(stream))
                yield from self.tables(inner, depth + 1)

    def _sheets(self, text: Text) -> Iterator[Text]:
        with text.path.open("rb") as file:
            workbook = python_calamine.CalamineWorkbook.from_filelike(file)
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            label = text.name if len(workbook.sheet_names) == 1 else f"{text.name}/{name}"
            yield self._copy(label, _sheet_as_csv(sheet.iter_rows() if sheet.height else []))

    def _plain(self, text: Text, head: bytes) -> Text:
        if is_web_page(head):
            raise InputError(
                f"{text.name} is a web page, not a table. Download the CSV file itself."
            )
        encoding = _wide_encoding(head)
        if not encoding and (head.startswith(b"%PDF") or len(re.findall(b"[\1-\10]", head)) > 20):
            raise InputError(f"{text.name} is not a table. Give CSV, .xlsx, Parquet, .gz or .zip.")
        if not encoding and head.count(b"\r") <= 2 * head.count(b"\n"):
            return text
        # Latin-1 maps each byte to itself, so a file with CR line ends keeps its own encoding.
        with text.path.open(encoding=encoding or "latin-1") as file:
            blocks = (block.encode("utf-8" if encoding else "latin-1") for block in _blocks(file))
            return self._copy(text.name, blocks)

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


def _sheet_as_csv(rows: Iterable[list[Any]]) -> Iterator[bytes]:
    """One line a row, so that line numbers are the sheet's row numbers."""
    for row in rows:
        line = io.StringIO()
        csv.writer(line).writerow(_cell_text(cell) for cell in row)
        yield line.getvalue().encode()


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(str(cell).splitlines())


def _parquet_as_csv(path: Path) -> Iterator[bytes]:
    options = pyarrow.csv.WriteOptions(include_header=False)
    with pq.ParquetFile(path) as file:
        names = file.schema_arrow.names
        yield from _sheet_as_csv([names])
        for batch in file.iter_batches(use_threads=False):
            text = io.BytesIO()
            pyarrow.csv.write_csv(pa.table([*map(_as_text, batch.columns)], names), text, options)
            yield text.getvalue()


def _as_text(column: pa.Array) -> pa.Array:
    """Blank for a column, such as a geometry, that is neither text, number nor date."""
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.date32())  # on the local calendar, if it has a time zone
    try:
        return column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.nulls(len(column), pa.string())

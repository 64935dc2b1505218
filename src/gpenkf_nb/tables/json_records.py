"""JSON records, in an array or one after another, as the rows of a table."""

import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables.progress import followed
from gpenkf_nb.tables.values import inert

# An array is read a record at a time, but an object that wraps its records is held whole.
MAX_VALUE_CHARACTERS = 2**27
_REMARK = r"(?://|#|```).*"  # a comment, or the fence of a pasted block
START = re.compile(
    rf'(\xef\xbb\xbf)?(\s|{_REMARK}\n)*+(\[\s*)*(\{{\s*["}}]|\[\s*(["\]]|\d+,))'.encode()
)
_ARRAY_OF_RECORDS = re.compile(r"\[(?=\s*[\[\]{])")
_BETWEEN = re.compile(rf"(?:[\s,]+|{_REMARK})*")
_BLOCK = 2**20
# Numbers stay as they were written, and a raw tab or line break in a string is no fault.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)


def rows(name: str, path: Path) -> Iterator[list[str]]:
    """A header of every name that any record has, then a row for each record."""
    names: dict[str, None] = {}
    for record in _records(name, path, "Finding the columns of"):
        names |= dict.fromkeys(record if isinstance(record, dict) else [])
    if names:
        yield list(names)
    for record in _records(name, path, "Converting"):
        yield [*map(_cell, map(record.get, names) if isinstance(record, dict) else record)]


def _cell(value: Any) -> str:
    return "" if value is None or isinstance(value, list | dict) else str(value)


def _records(name: str, path: Path, doing: str) -> Iterator[dict[str, Any] | list[Any]]:
    with path.open("rb") as raw, io.TextIOWrapper(raw, "utf-8-sig", "replace") as file:
        values = followed(f"{doing} {inert(name)}", _values(name, file), raw, path.stat().st_size)
        for value, is_whole_file in values:
            for record in _unwrapped(value) if is_whole_file else [value]:
                if isinstance(record, dict):
                    yield _flat(record)
                elif record is not None:
                    yield record if isinstance(record, list) else [record]


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """A nested field goes by its own name, or by its path if that is taken."""
    flat = {key: value for key, value in record.items() if not isinstance(value, dict)}
    if len(flat) < len(record):
        for key in [key for key in record if key not in flat]:
            for inner, value in _flat(record[key]).items():
                flat[f"{key}.{inner}" if inner in flat else inner] = value
    return flat


def _unwrapped(value: Any) -> list[Any]:
    """The records of one object: those it wraps, as an API's answer does, or pandas' columns."""
    if not isinstance(value, dict):
        return [value]
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        return [value["columns"], *value["data"]]
    lists = {key: each for key, each in _flat(value).items() if isinstance(each, list)}
    if wrapped := {key: each for key, each in lists.items() if each and isinstance(each[0], dict)}:
        return wrapped.get("data") or max(wrapped.values(), key=len)
    parts = [dict(enumerate(each)) if isinstance(each, list) else each for each in value.values()]
    if not parts or not all(isinstance(p, dict) and p.keys() == parts[0].keys() for p in parts):
        return [value]
    if all(key.isdigit() for key in value):
        return list(value.values())
    return [dict(zip(value, (part[row] for part in parts), strict=True)) for row in parts[0]]


def _values(name: str, file: TextIO) -> Iterator[tuple[Any, bool]]:
    """Each value in the file or its outer arrays, and whether it is all that the file holds."""
    text, at, lines_before, in_array, is_first, ended = "", 0, 0, False, True, False
    while True:
        if not ended and len(text) - at < _BLOCK:
            lines_before += text.count("\n", 0, at)
            more = file.read(2 * _BLOCK)
            text, at, ended = text[at:] + more, 0, not more
        at = _after_gap(text, at)
        if at == len(text) and not ended:
            continue
        if at == len(text) and not in_array:
            return
        if text.startswith("]", at) if in_array else _ARRAY_OF_RECORDS.match(text, at):
            at, in_array, is_first = at + 1, not in_array, False
            continue
        try:
            value, at = _DECODER.raw_decode(text, at)
        except RecursionError:
            raise InputError(f"{name} is JSON nested too deeply. Give flat records.") from None
        except json.JSONDecodeError as error:
            # A fault this far from the end of the text is not for want of more.
            is_cut = error.pos > len(text) - _BLOCK // 2
            if not is_cut or not (more := file.read(len(text))):
                raise InputError(
                    f"{name} is JSON that is damaged or cut short on line "
                    f"{lines_before + error.lineno:,} ({error.msg}). Export it again."
                ) from None
            text += more
            _check_size(name, len(text) - at)
        else:
            yield value, is_first and _after_gap(text, at) == len(text)
            is_first = False


def _after_gap(text: str, at: int) -> int:
    gap = _BETWEEN.match(text, at)
    return gap.end() if gap else at


def _check_size(name: str, n_characters: int) -> None:
    if n_characters > MAX_VALUE_CHARACTERS:
        raise InputError(
            f"{name} is one JSON object that would need gigabytes of memory to open; the limit is "
            f"{MAX_VALUE_CHARACTERS // 2**20} MB. Save its records as an array, or one a line."
        )

"""Downloading a publisher's file, so that it arrives whole or not at all.

Requests follows redirects, honours proxy variables and checks the body's length; Tenacity retries.
The body grows in a hidden file, from which a later attempt or a later run resumes.
"""

import gzip
import json
import os
import re
import time
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import requests
import tenacity
import urllib3

from gpenkf_nb.atomic import atomic_path, write_json
from gpenkf_nb.errors import InputError
from gpenkf_nb.tables.progress import progress
from gpenkf_nb.tables.unpack import checksum, stand_in

CONNECT_SECONDS = 4.0
STALL_SECONDS = 15.0
FIRST_WAIT_SECONDS = 0.5
MAX_FRUITLESS_ATTEMPTS = 4
# A server that asks for a longer wait than this is given up on, with the time to come back.
MAX_RETRY_AFTER_SECONDS = 300
# At less than this, a year of sales would take days, and a new connection may do better.
MIN_BYTES_A_SECOND = 1000

_WAYS_FORWARD = (
    "Use local files (gpenkf run --sales FILE --postcodes FILE), point sales.base_url and "
    "postcodes.source at a mirror, or run the demo, which needs no network "
    "(snakemake --cores 2 demo)."
)
_STILL_HELD = "The earlier download is kept. Check the address, or try again later."
_PASSING_STATUSES = {408, 416, 425, 429}


class _Setback(Exception):
    """A fault that another attempt may not meet."""

    def __init__(self, cause: str, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class _Refusal(Exception):
    """A fault that would only happen again."""


def fetch(url: str, destination: Path) -> bool:
    """Download `url`, and record its checksum, size and date in `<destination>.json`.

    A file that is there already is left untouched, and False returned, if it has not changed.
    """
    destination = Path(destination)
    destination.parent.mkdir(parents=True, exist_ok=True)
    download = _Download(url, destination.with_name(f".{destination.name}.download"))
    record_path = destination.with_name(f"{destination.name}.json")
    download.held = _record_of(destination, record_path, url)
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(_Setback),
        stop=lambda _: download.fruitless_attempts >= MAX_FRUITLESS_ATTEMPTS,
        wait=download.pause,
        reraise=True,
    )
    try:
        retrying(download.attempt)
    except (_Setback, _Refusal) as error:
        cure = _STILL_HELD if download.held else _WAYS_FORWARD
        raise InputError(f"Could not download {_public(url)}: {error}.\n{cure}") from None
    if download.is_unchanged:
        download.discard()
        return False
    record = {
        "url": _public(url),
        "sha256": checksum(download.body),
        "last_modified": download.last_modified,
        "etag": download.etag,
        "bytes": download.size(),
    }
    if has_changed := record["sha256"] != download.held.get("sha256"):
        with atomic_path(destination) as draft:
            download.body.replace(draft)
    write_json(record_path, record)
    download.discard()
    return has_changed


def _record_of(file: Path, record_path: Path, url: str) -> dict[str, Any]:
    """The record of an earlier download, if it is of this address and the file is still that."""
    try:
        record = json.loads(record_path.read_bytes())
        return record if (record["url"], record["sha256"]) == (_public(url), checksum(file)) else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _public(url: str) -> str:
    """The address without any user name and password."""
    return re.sub(r"(?<=://)[^/]*@", "", url)


@dataclass
class _Download:
    url: str
    body: Path
    last_modified: str | None = None
    etag: str | None = None
    held: dict[str, Any] = field(default_factory=dict)  # the record of the file that we have
    is_unchanged: bool = False
    fruitless_attempts: int = 0
    furthest: int = 0
    answered: bool = False

    @property
    def note(self) -> Path:
        """Says which version of which file the body is the start of."""
        return self.body.with_name(f"{self.body.name}.json")

    def size(self) -> int:
        return self.body.stat().st_size if self.body.exists() else 0

    def discard(self) -> None:
        self.note.unlink(missing_ok=True)
        self.body.unlink(missing_ok=True)

    def pause(self, state: Any) -> float:
        asked = state.outcome.exception().retry_after
        if asked:
            print(f"The server asks for a wait of {asked:.0f} s.", flush=True)
        return max(asked, FIRST_WAIT_SECONDS * 2 ** max(self.fruitless_attempts - 1, 0))

    def attempt(self) -> None:
        began = time.monotonic()
        try:
            self._request()
        except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
            raise self._explain(error) from None
        finally:
            # A trickle is no progress, or it would be followed for ever.
            seconds = min(time.monotonic() - began, STALL_SECONDS)
            is_fruitful = self.size() - self.furthest > MIN_BYTES_A_SECOND * seconds
            self.fruitless_attempts = 0 if is_fruitful else self.fruitless_attempts + 1
            self.furthest = max(self.furthest, self.size())

    def _request(self) -> None:
        headers = {"Accept-Encoding": "identity"}
        if begun := self._begun():
            headers["Range"] = f"bytes={self.size()}-"
        if begun.get("version"):
            # Publishers replace files in place, so the rest is wanted only of the same version.
            headers["If-Range"] = begun["version"]
        if self.held.get("etag"):
            headers["If-None-Match"] = self.held["etag"]
        if self.held.get("last_modified"):
            headers["If-Modified-Since"] = self.held["last_modified"]
        timeout = (CONNECT_SECONDS, STALL_SECONDS)
        with requests.get(self.url, headers=headers, stream=True, timeout=timeout) as response:
            self.answered = True
            if response.status_code == 304 and self.held:
                self.is_unchanged = True
                return
            self._check_status(response)
            self.etag = response.headers.get("ETag", self.etag)
            self.last_modified = response.headers.get("Last-Modified", self.last_modified)
            resumed = response.status_code == 206
            total = self._check_continues(response, begun) if resumed else self._begin(response)
            self._receive(response, total)
        self._check_whole(total, "chunked" in response.headers.get("Transfer-Encoding", ""))

    def _begun(self) -> dict[str, Any]:
        """The note, if the body can be continued. Its length alone is trusted within one run."""
        try:
            note = json.loads(self.note.read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return {}
        is_known = note["version"] or (note["total"] and self.answered)
        return note if is_known and note["url"] == _public(self.url) and self.size() else {}

    def _check_status(self, response: requests.Response) -> None:
        status = response.status_code
        if status in (200, 206):
            return
        if status == 416:  # the body is no start of the server's file
            self.discard()
        if status >= 500 or status in _PASSING_STATUSES:
            if (wait := _retry_after(response)) > MAX_RETRY_AFTER_SECONDS:
                minutes = f"{wait / 60:,.0f} minutes"
                raise _Refusal(f"the server answered HTTP {status}: try again in {minutes}")
            raise _Setback(f"the server kept answering HTTP {status}", wait)
        hint = ", which the Land Registry also gives for a file that does not exist"
        raise _Refusal(f"the server answered HTTP {status}{hint if status == 403 else ''}")

    def _check_continues(self, response: requests.Response, begun: dict[str, Any]) -> int:
        span = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
        if (
            not span
            or int(span[1]) != self.size()
            or begun.get("total") not in (int(span[2]), None)
            or _version(response) not in (begun.get("version"), None)
        ):
            self.discard()
            raise _Setback("the server sent the wrong part of the file")
        return int(span[2])

    def _begin(self, response: requests.Response) -> int | None:
        """Start again from nothing, and give the file's size if it is known."""
        self.discard()
        if response.headers.get("Content-Encoding", "identity") != "identity":
            return None  # lengths and ranges would count the compressed bytes
        length = response.headers.get("Content-Length", "")
        total = int(length) if length.isdigit() else None
        write_json(
            self.note, {"url": _public(self.url), "version": _version(response), "total": total}
        )
        return total

    def _receive(self, response: requests.Response, total: int | None) -> None:
        label = f"Downloading {self.body.stem.lstrip('.')}"
        with (
            progress(label, total, initial=self.size(), unit="B", unit_scale=True) as bar,
            self.body.open("ab") as file,
        ):
            since, received = time.monotonic(), 0
            # Unlike `iter_content`, this does not wait for a block to fill.
            while block := response.raw.read1(2**20, decode_content=True):
                bar.update(file.write(block))
                received += len(block)
                if (seconds := time.monotonic() - since) > STALL_SECONDS:
                    if received < MIN_BYTES_A_SECOND * seconds:
                        rate = f"{received / seconds:.0f} bytes a second"
                        raise _Setback(f"the connection is too slow, at {rate}")
                    since, received = time.monotonic(), 0

    def _check_whole(self, total: int | None, chunked: bool) -> None:
        if total is not None and self.size() != total:
            raise _Setback("the connection was cut before the end of the file")
        with self.body.open("rb") as file:
            head = file.read(2**16)
        if excuse := _excuse(head):
            self.discard()
            raise _Refusal(f"the server sent {excuse}, not the file")
        is_unmeasured = total is None and not chunked
        is_cut_zip = head.startswith(b"PK") and not zipfile.is_zipfile(self.body)
        if is_cut_zip or (is_unmeasured and _ends_early(self.body, head)):
            self.discard()
            raise _Setback("the file arrived cut short")

    def _explain(self, error: Exception) -> Exception:
        kinds = requests.exceptions
        if isinstance(error, kinds.SSLError) and not self.answered:
            return _Refusal("no secure connection could be made (see REQUESTS_CA_BUNDLE)")
        if isinstance(error, kinds.TooManyRedirects):
            return _Refusal("it redirects in a circle")
        if isinstance(error, kinds.InvalidProxyURL) or "SOCKS" in str(error):
            return _Refusal("the proxy is not an http or https one (see https_proxy, all_proxy)")
        if isinstance(error, ValueError):
            return _Refusal("that is not an http or https address")
        if isinstance(error, kinds.ConnectTimeout):
            return _Setback("the server cannot be reached in time; there may be no network")
        if isinstance(error, kinds.ProxyError):
            return _Setback("the proxy cannot be reached or refused; there may be no network")
        if "timed out" in str(error):
            return _Setback(f"it timed out, as the server sent nothing for {STALL_SECONDS:g} s")
        if self.answered:
            return _Setback("the connection was cut before the end of the file")
        return _Setback("the server cannot be reached; there may be no network")


def _retry_after(response: requests.Response) -> float:
    try:
        return urllib3.Retry().get_retry_after(response.raw) or 0
    except urllib3.exceptions.InvalidHeader:
        return 0


def _excuse(head: bytes) -> str | None:
    """What came with status 200 in place of a file, if the first bytes are none of a table's."""
    text = head.decode(json.detect_encoding(head), errors="replace").strip()
    if not text:
        return "nothing"
    if re.match(r"<(?:[!?]|[a-z][\w:-]*(?:\s[^<>]*)?/?>(?![,;\t]))", text, re.IGNORECASE):
        return "an HTML page"
    with suppress(ValueError):
        # Records are a list of objects, or one a line.
        if isinstance(json.loads(text), dict):
            return "a lone JSON object"
    found = stand_in(head)
    return found[0] if found else None


def _ends_early(path: Path, head: bytes) -> bool:
    """With no length to go by, a cut shows only in the content."""
    if head.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(path) as stream:
                stream.seek(0, os.SEEK_END)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            return True
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return head.startswith(b'"') and file.read() != b"\n"


def _version(response: requests.Response) -> str | None:
    tag = response.headers.get("ETag", "W/")
    return response.headers.get("Last-Modified") if tag.startswith("W/") else tag

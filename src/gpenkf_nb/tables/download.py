"""Downloading a publisher's file, so that it arrives whole or not at all.

Requests follows redirects, honours proxy variables and checks the body's length; Tenacity retries.
The body grows in a hidden file, from which a later attempt or a later run resumes.
"""

import gzip
import json
import os
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import requests
import tenacity

from gpenkf_nb.atomic import atomic_path, write_json
from gpenkf_nb.errors import InputError
from gpenkf_nb.tables.dask_tasks import progress
from gpenkf_nb.tables.unpack import checksum, stand_in

CONNECT_SECONDS = 4.0
STALL_SECONDS = 15.0
FIRST_WAIT_SECONDS = 0.5
MAX_FRUITLESS_ATTEMPTS = 4

_WAYS_FORWARD = (
    "Use local files (gpenkf run --sales FILE --postcodes FILE), point sales.base_url and "
    "postcodes.source at a mirror, or run the demo, which needs no network "
    "(snakemake --cores 2 demo)."
)
_PASSING_STATUSES = {408, 416, 425, 429}


class _Setback(Exception):
    """A fault that another attempt may not meet."""


class _Refusal(Exception):
    """A fault that would only happen again."""


def fetch(url: str, destination: Path) -> None:
    """Download `url`, and record its checksum, size and date in `<destination>.json`."""
    destination = Path(destination)
    destination.parent.mkdir(parents=True, exist_ok=True)
    download = _Download(url, destination.with_name(f".{destination.name}.download"))
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(_Setback),
        stop=lambda _: download.fruitless_attempts >= MAX_FRUITLESS_ATTEMPTS,
        wait=lambda _: FIRST_WAIT_SECONDS * 2 ** max(download.fruitless_attempts - 1, 0),
        reraise=True,
    )
    try:
        retrying(download.attempt)
    except (_Setback, _Refusal) as error:
        raise InputError(f"Could not download {_public(url)}: {error}.\n{_WAYS_FORWARD}") from None
    record = {
        "url": _public(url),
        "sha256": checksum(download.body),
        "last_modified": download.last_modified,
        "bytes": download.size(),
    }
    with atomic_path(destination) as draft:
        write_json(destination.with_name(f"{destination.name}.json"), record)
        download.body.replace(draft)
    download.discard()


def _public(url: str) -> str:
    """The address without any user name and password."""
    return re.sub(r"(?<=://)[^/]*@", "", url)


@dataclass
class _Download:
    url: str
    body: Path
    last_modified: str | None = None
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

    def attempt(self) -> None:
        try:
            self._request()
        except requests.RequestException as error:
            raise self._explain(error) from None
        finally:
            self.fruitless_attempts = (
                0 if self.size() > self.furthest else self.fruitless_attempts + 1
            )
            self.furthest = max(self.furthest, self.size())

    def _request(self) -> None:
        headers = {"Accept-Encoding": "identity"}
        if begun := self._begun():
            headers["Range"] = f"bytes={self.size()}-"
        if begun.get("version"):
            # Publishers replace files in place, so the rest is wanted only of the same version.
            headers["If-Range"] = begun["version"]
        timeout = (CONNECT_SECONDS, STALL_SECONDS)
        with requests.get(self.url, headers=headers, stream=True, timeout=timeout) as response:
            self.answered = True
            self._check_status(response.status_code)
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

    def _check_status(self, status: int) -> None:
        if status in (200, 206):
            return
        if status == 416:  # the body is no start of the server's file
            self.discard()
        if status >= 500 or status in _PASSING_STATUSES:
            raise _Setback(f"the server kept answering HTTP {status}")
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
            for block in response.iter_content(2**13):  # small, as a cut loses the last one
                bar.update(file.write(block))

    def _check_whole(self, total: int | None, chunked: bool) -> None:
        if total is not None and self.size() != total:
            raise _Setback("the connection was cut before the end of the file")
        with self.body.open("rb") as file:
            head = file.read(2**16)
        if (found := stand_in(head)) or not head:
            self.discard()
            raise _Refusal(f"the server sent {found[0] if found else 'nothing'}, not the file")
        is_unmeasured = total is None and not chunked
        is_cut_zip = head.startswith(b"PK") and not zipfile.is_zipfile(self.body)
        if is_cut_zip or (is_unmeasured and _ends_early(self.body, head)):
            self.discard()
            raise _Setback("the file arrived cut short")

    def _explain(self, error: requests.RequestException) -> Exception:
        kinds = requests.exceptions
        if isinstance(error, kinds.SSLError) and not self.answered:
            return _Refusal("no secure connection could be made (see REQUESTS_CA_BUNDLE)")
        if isinstance(error, kinds.TooManyRedirects):
            return _Refusal("it redirects in a circle")
        if isinstance(error, kinds.InvalidProxyURL) or "SOCKS" in str(error):
            return _Refusal("the proxy is not an http or https one (see https_proxy, all_proxy)")
        if isinstance(error, ValueError):
            return _Refusal("that is not an http or https address")
        if isinstance(error, kinds.ConnectTimeout) and not self.answered:
            return _Refusal("the server cannot be reached; there may be no network")
        if isinstance(error, kinds.ProxyError):
            return _Setback("the proxy cannot be reached or refused; there may be no network")
        if "timed out" in str(error):
            return _Setback(f"it timed out, as the server sent nothing for {STALL_SECONDS:g} s")
        if self.answered:
            return _Setback("the connection was cut before the end of the file")
        return _Setback("the server cannot be reached; there may be no network")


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

"""A loopback web server that stands in for the data publishers, faults included.

with Publisher({"pp-2017.csv": body}) as publisher:
    publisher.faults["pp-2017.csv"] = [500, "cut"]  # for the next two requests
    fetch(publisher.url("pp-2017.csv"), path)
"""

import hashlib
import re
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

LAST_MODIFIED = "Mon, 01 Jan 2018 00:00:00 GMT"


class Publisher:
    """Serves `files`, with ranges. Like the Land Registry, it answers 403 for a missing file.

    A fault is a status code, "cut", "cut with no length", "stall", "trickle", "html", "ignore
    range", the headers of a 503, or a function to call before answering.
    Any name under "moved/" redirects to the name itself.
    """

    def __init__(self, files):
        self.files = dict(files)
        self.faults = {}
        self.gives_versions = True
        self.requests = []  # (path, headers)
        self.statuses = []
        self.closing = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.publisher = self

    def url(self, name=""):
        return f"http://127.0.0.1:{self._server.server_port}/{name}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        publisher = self.server.publisher
        publisher.requests.append((self.path, dict(self.headers)))
        name = urlsplit(self.path).path.lstrip("/")
        fault = publisher.faults[name].pop(0) if publisher.faults.get(name) else None
        if callable(fault):
            fault()
        if name.startswith("moved/"):
            self._answer(301, {"Location": publisher.url(name.removeprefix("moved/"))})
        elif isinstance(fault, int) or name not in publisher.files:
            self._answer(fault if isinstance(fault, int) else 403, {"Content-Length": 0})
        elif isinstance(fault, dict):
            self._answer(503, {"Content-Length": 0, **fault})
        elif fault == "trickle":
            self._answer(200, {"Content-Length": len(publisher.files[name])})
            with suppress(OSError):
                for byte in publisher.files[name]:
                    self.wfile.write(bytes([byte]))
                    if publisher.closing.wait(0.02):
                        break
        elif fault == "html":
            self._send_file(b"<!DOCTYPE html>\n<html><body>Please sign in</body></html>", None)
        else:
            self._send_file(publisher.files[name], fault)

    def _send_file(self, body, fault):
        tag = f'"{hashlib.sha256(body).hexdigest()[:16]}"'
        versions = {"ETag": tag, "Last-Modified": LAST_MODIFIED}
        headers, status = versions if self.server.publisher.gives_versions else {}, 200
        if versions is headers and self.headers.get("If-None-Match") == tag:
            self._answer(304, headers)
            return
        wanted = re.fullmatch(r"bytes=(\d+)-", self.headers.get("Range", ""))
        if wanted and self.headers.get("If-Range", tag) == tag and fault != "ignore range":
            start = int(wanted[1])
            if start >= len(body):
                self._answer(416, {"Content-Length": 0})
                return
            headers["Content-Range"] = f"bytes {start}-{len(body) - 1}/{len(body)}"
            status, body = 206, body[start:]
        if fault != "cut with no length":
            headers["Content-Length"] = len(body)
        self._answer(status, headers)
        is_partial = fault in ("cut", "cut with no length", "stall")
        self.wfile.write(body[: len(body) // 2 + 1] if is_partial else body)
        if fault == "stall":
            self.server.publisher.closing.wait()

    def _answer(self, status, headers):
        self.server.publisher.statuses.append(status)
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()

    def log_message(self, *_):
        pass

import gzip
import hashlib
import json
import socket
import time
from email.utils import formatdate

import made_up
import pytest
import requests
from publisher import LAST_MODIFIED, Publisher

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables import download

NAME = "pp-2017.csv"
BODY = made_up.csv_text(made_up.sales(2000, made_up.places())).encode()


@pytest.fixture
def publisher(monkeypatch):
    monkeypatch.setattr(download, "FIRST_WAIT_SECONDS", 0.001)
    for name in ("http_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    with Publisher({NAME: BODY}) as publisher:
        yield publisher


@pytest.fixture
def fetch(publisher, tmp_path):
    def fetch(*faults, url=None):
        publisher.faults[NAME] = list(faults)
        download.fetch(url or publisher.url(NAME), tmp_path / NAME)
        assert sorted(path.name for path in tmp_path.iterdir()) == [NAME, f"{NAME}.json"]
        return (tmp_path / NAME).read_bytes()

    return fetch


def test_a_download_follows_redirects_and_is_recorded_without_its_password(
    fetch, publisher, tmp_path
):
    url = publisher.url(f"moved/{NAME}")
    assert fetch(url=url.replace("://", "://name:made-up@")) == BODY
    assert json.loads((tmp_path / f"{NAME}.json").read_text()) == {
        "url": url,
        "sha256": hashlib.sha256(BODY).hexdigest(),
        "last_modified": LAST_MODIFIED,
        "etag": f'"{hashlib.sha256(BODY).hexdigest()[:16]}"',
        "bytes": len(BODY),
    }


def test_server_errors_are_retried_after_longer_and_longer_waits(fetch, monkeypatch):
    waits = []
    monkeypatch.setattr("tenacity.nap.time.sleep", waits.append)
    assert fetch(500, 503, 429) == BODY
    assert waits == [0.001, 0.002, 0.004]


@pytest.mark.parametrize("fault", ["cut", "stall"])
def test_a_broken_transfer_resumes_where_it_stopped(fault, fetch, publisher, monkeypatch):
    monkeypatch.setattr(download, "STALL_SECONDS", 0.5)
    assert fetch(fault) == BODY
    assert 0 < int(publisher.requests[1][1]["Range"][6:-1]) <= len(BODY) // 2 + 1


def test_a_later_run_resumes_what_an_earlier_one_began(fetch, publisher, tmp_path):
    with pytest.raises(InputError, match="HTTP 500"):
        fetch("cut", *[500] * 9)
    assert all(path.name.startswith(".") for path in tmp_path.iterdir())
    assert fetch() == BODY
    assert "Range" in publisher.requests[-1][1]


@pytest.mark.parametrize("faults", [["cut", "ignore range"], ["cut with no length"], ["cut", 416]])
def test_a_transfer_that_cannot_resume_starts_again(faults, fetch):
    assert fetch(*faults) == BODY


def test_a_server_that_gives_no_versions_is_resumed_while_the_length_holds(fetch, publisher):
    publisher.gives_versions = False
    assert fetch("cut") == BODY
    assert "Range" in publisher.requests[-1][1]
    newer = b"a new first line\n" + BODY
    assert fetch("cut", lambda: publisher.files.update({NAME: newer})) == newer


def test_a_file_replaced_part_way_is_not_spliced(fetch, publisher):
    newer = BODY.replace(b"2017", b"2018")
    assert fetch("cut", lambda: publisher.files.update({NAME: newer})) == newer


@pytest.mark.parametrize(
    ("fault", "cause", "n_requests"),
    [(403, "403.*does not exist", 1), (500, "HTTP 500", 4), ("html", "an HTML page", 1)],
)
def test_a_failure_names_its_cause_and_leaves_nothing(
    fault, cause, n_requests, fetch, publisher, tmp_path
):
    with pytest.raises(InputError, match=cause):
        fetch(*[fault] * 9)
    assert len(publisher.requests) == n_requests
    assert not list(tmp_path.iterdir())


def test_a_gzip_file_cut_with_no_length_is_fetched_again(fetch, publisher):
    publisher.files[NAME] = gzip.compress(BODY)
    assert gzip.decompress(fetch("cut with no length")) == BODY


@pytest.mark.parametrize(
    "body",
    [
        b'{"error": "denied", "code": 7, "at": 1}',
        b"\n" * 2000 + b"<html>",
        b"",
        b"<center>Busy</center>",
        b"\xef\xbb\xbf<BR/>Busy",
        b'<font color="red">Busy',
        "<b>Busy</b>".encode("utf-16"),
    ],
)
def test_an_excuse_sent_with_200_is_not_kept_as_the_file(body, fetch, publisher, tmp_path):
    publisher.files[NAME] = body
    with pytest.raises(InputError, match="not the file"):
        fetch()
    assert not list(tmp_path.iterdir())


def test_a_server_that_always_stalls_times_out(fetch, publisher, monkeypatch):
    monkeypatch.setattr(download, "STALL_SECONDS", 0.1)
    publisher.files[NAME] = BODY[:1000]
    with pytest.raises(InputError, match="timed out"):
        fetch(*["stall"] * 9)


def test_with_no_network_the_ways_forward_are_named(fetch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"no network.\n.*local files.*mirror.*demo"):
            fetch(url=f"http://127.0.0.1:{deaf.getsockname()[1]}/{NAME}")


def test_a_proxy_is_honoured(fetch, publisher, monkeypatch):
    with Publisher({NAME: b"by proxy\n"}) as proxy:
        monkeypatch.setenv("http_proxy", proxy.url())
        assert fetch() == b"by proxy\n"
    assert not publisher.requests


def test_a_proxy_of_no_use_is_blamed_rather_than_the_address(fetch, monkeypatch):
    monkeypatch.setenv("http_proxy", "http://")
    with pytest.raises(InputError, match="the proxy is not"):
        fetch()


def test_a_table_whose_first_heading_is_in_angle_brackets_is_kept(fetch, publisher):
    publisher.files[NAME] = b"<id>,price\n1,2\n"
    assert fetch() == publisher.files[NAME]


def test_the_wait_that_a_server_asks_for_is_kept(fetch, monkeypatch):
    waits = []
    monkeypatch.setattr("tenacity.nap.time.sleep", waits.append)
    asked = ["7", formatdate(time.time() + 100, usegmt=True), "soon"]
    assert fetch(*({"Retry-After": value} for value in asked)) == BODY
    assert waits == [7, pytest.approx(90, abs=10), 0.004]


def test_a_server_that_asks_for_hours_is_not_waited_for(fetch, publisher):
    with pytest.raises(InputError, match="try again in 120 minutes"):
        fetch({"Retry-After": 7200})
    assert len(publisher.requests) == 1


def test_a_connection_that_is_slow_to_open_is_tried_again(fetch, monkeypatch):
    get = requests.get

    def time_out_once(*_, **__):
        monkeypatch.setattr(requests, "get", get)
        raise requests.ConnectTimeout

    monkeypatch.setattr(requests, "get", time_out_once)
    assert fetch() == BODY


def test_a_trickle_is_dropped_for_a_new_connection_but_not_for_ever(fetch, monkeypatch, tmp_path):
    monkeypatch.setattr(download, "STALL_SECONDS", 0.3)
    with pytest.raises(InputError, match=r"too slow|timed out"):
        fetch(*["trickle"] * 9)
    assert fetch("trickle") == BODY


@pytest.mark.parametrize(("gives_versions", "status"), [(True, 304), (False, 200)])
def test_a_file_is_replaced_only_if_it_has_changed(
    gives_versions, status, fetch, publisher, tmp_path
):
    publisher.gives_versions = gives_versions
    fetch()
    written = (tmp_path / NAME).stat().st_mtime_ns
    assert fetch() == BODY
    assert publisher.statuses[-1] == status
    assert (tmp_path / NAME).stat().st_mtime_ns == written
    publisher.files[NAME] = BODY * 2
    assert fetch() == BODY * 2


def test_a_damaged_file_is_fetched_again_and_a_failed_refresh_keeps_the_file(fetch, tmp_path):
    fetch()
    (tmp_path / NAME).write_bytes(BODY[:-9])
    assert fetch() == BODY
    with pytest.raises(InputError, match=r"(?s)HTML.*earlier download is kept"):
        fetch("html")
    assert (tmp_path / NAME).read_bytes() == BODY

import gzip
import re

import pytest

from gpenkf_nb.tables.unpack import plain_tables


@pytest.mark.parametrize(("quiet_seconds", "shown"), [(0, True), (60, False)])
def test_only_slow_unpacking_shows_the_time_left(
    quiet_seconds, shown, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr("gpenkf_nb.tables.progress._QUIET_SECONDS", quiet_seconds)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1,2\n" * 1000))
    assert len(list(plain_tables(tmp_path / "a.gz", tmp_path))) == 1
    assert bool(re.search(r"Unpacking a.gz: 100%.* left", capsys.readouterr().err)) == shown

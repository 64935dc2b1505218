import os
import shutil
from types import SimpleNamespace

import pytest

from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline.kept_inputs import is_copy, keep


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


def test_a_file_rewritten_with_its_size_and_time_gets_a_second_copy(tmp_path, out):
    file, copies = tmp_path / "monthly.csv", []
    for text in ("may", "jun", "may"):
        changed = file.stat().st_ctime_ns if file.exists() else 0
        while not file.exists() or file.stat().st_ctime_ns == changed:
            file.write_text(text)
        os.utime(file, (0, 0))
        copies.append(keep(file, out))
    assert [(out / copy).read_text() for copy in copies] == ["may", "jun", "may"]
    assert copies[0] == copies[2] == keep(out / copies[0], out)


def test_a_folder_is_kept_whole_but_for_what_is_hidden_and_never_inside_itself(tmp_path, out):
    for name in ("Data/CSV/ab.csv", "Doc/licence.txt", ".git/HEAD"):
        (tmp_path / "codepo" / name).parent.mkdir(parents=True)
        (tmp_path / "codepo" / name).write_text(name)
    copy = out / keep(tmp_path / "codepo", out)
    assert {file.read_text() for file in copy.rglob("*") if file.is_file()} == {
        "Data/CSV/ab.csv",
        "Doc/licence.txt",
    }
    assert keep(tmp_path, out) == tmp_path


def test_with_no_room_a_file_is_read_where_it_is(tmp_path, out, monkeypatch, capsys):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10))
    (tmp_path / "all.csv").write_text("1995 to 2025")
    assert not is_copy(keep(tmp_path / "all.csv", out))
    assert "no room" in capsys.readouterr().out


@pytest.mark.parametrize("harm", [os.remove, lambda copy: os.truncate(copy, 4)])
def test_a_damaged_copy_is_made_again_from_any_twin_or_refused_with_the_cure(tmp_path, out, harm):
    (file := tmp_path / "all.csv").write_text("1995 to 2025")
    copy = out / keep(file, out)
    for source in (file, copy):
        harm(copy)
        assert (out / keep(source, out)).read_text() == "1995 to 2025"
    harm(copy)
    twin = file.rename(tmp_path / "renamed.csv")
    with pytest.raises(InputError, match=f"missing or damaged.*Put the file back at {file}"):
        keep(copy, out)
    assert (out / keep(copy, out, spares=[str(twin)])).read_text() == "1995 to 2025"

import pytest

from gpenkf_nb.atomic import atomic_path


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    target = tmp_path / "cube.nc"
    target.write_text("old")
    with pytest.raises(OSError, match="full"), atomic_path(target) as draft:
        draft.write_text("half")
        raise OSError("full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_folder_is_replaced_whole_and_abandoned_drafts_go(tmp_path):
    target = tmp_path / "table[1]"
    (target / "stale").mkdir(parents=True)
    (tmp_path / ".table[1].0badf00d.partial").touch()
    with atomic_path(target) as draft:
        (draft / "fresh").mkdir(parents=True)
        assert (target / "stale").exists()
    assert sorted(tmp_path.rglob("*")) == [target, target / "fresh"]

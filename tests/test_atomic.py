import pytest

from gpenkf_nb import atomic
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


@pytest.mark.parametrize("can_exchange", [True, False])
def test_a_swap_leaves_the_new_folder_under_the_old_name(tmp_path, monkeypatch, can_exchange):
    if not can_exchange:
        monkeypatch.setattr(atomic, "_exchange", lambda *_: False)
    for name in ("old", "new"):
        (tmp_path / name / f"of-{name}").mkdir(parents=True)
    atomic.swap(tmp_path / "new", tmp_path / "old")
    assert sorted(tmp_path.rglob("*")) == [tmp_path / "old", tmp_path / "old" / "of-new"]


def test_without_hard_links_a_link_is_a_copy(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr("os.link", refuse)
    (tmp_path / "a" / "b").mkdir(parents=True)
    (tmp_path / "a" / "b" / "cube.nc").write_text("cube")
    atomic.link(tmp_path / "a", tmp_path / "c")
    assert (tmp_path / "c" / "b" / "cube.nc").read_text() == "cube"

"""Flag "n" replaces the file, as a compaction does."""

import os
import stat

import pytest

import dststore
from tests.damage.specimens import contents


def test_other_handles_move_to_the_empty_store(specimen, path):
    with dststore.open(path) as writer, dststore.open(path, "r") as reader:
        table = writer.table("other")
        with dststore.open(path, "n", index="tst") as fresh:
            assert (contents(reader), reader.index) == ({None: {}}, "tst")
            writer["writer"] = fresh["fresh"] = table["table"] = 1
            expected = {None: {"writer": 1, "fresh": 1}, "other": {"table": 1}}
            assert contents(fresh) == contents(reader) == expected
    assert os.listdir(path.parent) == [path.name]


def test_the_mode_and_a_symlink_are_kept(db, path, tmp_path):
    db["key"] = 1
    path.chmod(0o640)
    link = tmp_path / "link.db"
    link.symlink_to(path)
    dststore.open(link, "n").close()
    assert (link.readlink(), stat.S_IMODE(path.stat().st_mode), len(db)) == (path, 0o640, 0)


def test_a_hard_link_is_refused(db, path, tmp_path):
    db["key"] = 1
    os.link(path, tmp_path / "twin.db")
    with pytest.raises(dststore.Error, match="hard link"):
        dststore.open(path, "n")
    assert db["key"] == 1


@pytest.mark.parametrize("kept", [12, 600, 1100])
def test_a_damaged_store_can_be_started_again(path, kept):
    dststore.open(path).close()
    os.truncate(path, kept)
    with dststore.open(path, "n") as db:
        assert (len(db), db.check()) == (0, [])


def test_a_file_that_is_no_store_is_left_alone(path):
    path.write_text("a letter")
    with pytest.raises(dststore.NotAStoreError):
        dststore.open(path, "n")
    assert path.read_text() == "a letter"
    assert os.listdir(path.parent) == [path.name]

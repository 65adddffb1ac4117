"""Flag "r" needs no right to write, and uses none."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

import dststore
from tests.platforms import IS_WINDOWS
from tests.sharing.actors import in_child

NOBODY = 65534
CONTENT = {f"key {number}": number for number in range(30)}


@pytest.fixture
def folder():
    """Not under tmp_path, which only its owner can enter."""
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def make(path, index, state):
    original = path.with_suffix(".original")
    with dststore.open(original, index=index) as db:
        db.update(CONTENT)
        if state == "copied in mid-transaction":
            with db.transaction():
                db["unfinished"] = db["key 0"] = -1
                shutil.copy(original, path)
    original.rename(path) if state == "closed" else original.unlink()


def read_everything(path):
    with dststore.open(path, "r") as db:
        assert dict(db.items()) == dict(db.snapshot()) == CONTENT
        assert (db.check(), db.stats().keys, len(db.table("missing"))) == ([], 30, 0)
        for write in (db.clear, db.compact, db.popitem, lambda: db.put("key", 1)):
            with pytest.raises(dststore.ReadOnlyError):
                write()
        db.sync()


def read_without_rights(path):
    if os.getuid() == 0:
        os.setgroups([])
        os.setgid(NOBODY)
        os.setuid(NOBODY)
    with pytest.raises(PermissionError):
        dststore.open(path, "w")
    with pytest.raises(PermissionError):
        path.with_name("other").touch()
    read_everything(path)


def traces(path):
    times = [(each.stat().st_mtime_ns, each.stat().st_ctime_ns) for each in (path, path.parent)]
    return os.listdir(path.parent), path.read_bytes(), times


@pytest.mark.parametrize("state", ["closed", "copied in mid-transaction"])
def test_reading_writes_nothing_with_or_without_the_right_to(folder, index, state):
    path = folder / "store.db"
    make(path, index, state)
    before = traces(path)
    read_everything(path)  # Also imports what the child may not be allowed to.
    assert traces(path) == before

    if IS_WINDOWS:  # It has no modes.
        return
    path.chmod(0o444)
    folder.chmod(0o555)
    before = traces(path)
    in_child(read_without_rights, path)
    assert traces(path) == before


def test_a_reader_follows_commits_growth_and_compaction(any_db, path):
    with dststore.open(path, "r") as reader:
        for number in range(4):
            any_db[number] = bytes(100_000)
            assert sorted(reader) == list(range(number + 1))
            assert reader[number] == bytes(100_000)
            if number % 2:
                any_db.compact()


@pytest.mark.parametrize("start", ["empty", "unclean"])
def test_a_reader_of_a_file_that_was_not_ready_sees_later_writes(path, start):
    path.touch() if start == "empty" else make(path, "dst", "copied in mid-transaction")
    with dststore.open(path, "r") as reader:
        before = dict(reader)
        with dststore.open(path) as writer:
            writer["later"] = 1
            assert dict(reader) == before | {"later": 1}

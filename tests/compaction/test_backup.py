import os
import stat

import pytest

import dststore
from dststore import system
from tests.compaction.test_compact import details
from tests.damage.specimens import contents
from tests.sharing.actors import PROCESSES, Child, wait_for


@pytest.fixture
def target(tmp_path):
    return tmp_path / "copy.db"


def contents_of(path):
    with dststore.open(path, "r") as db:
        assert db.check() == []
        return contents(db)


def test_the_copy_has_every_table_index_and_expiry(specimen, path, target):
    with dststore.open(path, "r") as db:
        db.backup(target)
        with dststore.open(target) as copy:
            assert (contents(copy), details(copy)) == (specimen.tables, details(db))
            copy.clear()
    assert path.read_bytes() == specimen.image
    assert sorted(os.listdir(path.parent)) == [target.name, path.name]


def test_each_copy_is_of_one_commit_while_another_process_writes(any_db, target):
    committed, done = PROCESSES.Event(), PROCESSES.Event()

    def write():
        while not done.is_set():
            with any_db.transaction():
                turn = any_db.table("other").incr("turn")
                any_db.update(dict.fromkeys(range(12), (turn, bytes(500))))
            if turn % 3 == 0:
                any_db.compact()
            committed.set()

    turns = []
    with Child(write) as writer:
        for _ in range(5):
            committed.clear()
            wait_for(committed)
            any_db.backup(target)
            copy = contents_of(target)
            turns.append(copy["other"]["turn"])
            assert copy[None] == dict.fromkeys(range(12), (turns[-1], bytes(500)))
        done.set()
        writer.result()
    assert turns == sorted(turns) and turns[0] < turns[-1]


def test_a_snapshot_is_copied_as_it_was(any_db, target):
    any_db["key"] = "then"
    view = any_db.snapshot()
    any_db["key"] = "now"
    any_db.compact()
    view.backup(target)
    assert contents_of(target) == {None: {"key": "then"}}


def test_inside_a_transaction_the_last_commit_is_copied(db, target):
    db["key"] = "committed"
    with db.transaction():
        db["key"] = "unfinished"
        db.backup(target)
    assert contents_of(target) == {None: {"key": "committed"}}


def test_handles_on_a_store_that_it_replaces_follow(db, target):
    db["key"] = "new"
    with dststore.open(target) as old:
        old["old"] = 1
        db.backup(target)
        old["later"] = 2
        assert dict(old) == {"key": "new", "later": 2}


def test_a_private_store_has_a_private_copy(db, path, target):
    path.chmod(0o600)
    db.backup(target)
    assert stat.S_IMODE(target.stat().st_mode) == 0o600


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_the_store_itself_is_refused_by_any_name(db, path, target, link):
    if link:
        link(path, target)
    with pytest.raises(ValueError, match="itself"):
        db.backup(target if link else path)


def test_a_target_that_cannot_be_a_store_is_left_alone(db, path, tmp_path, target):
    target.write_text("a letter")
    with pytest.raises(dststore.NotAStoreError):
        db.backup(target)
    with pytest.raises(IsADirectoryError):
        db.backup(tmp_path)
    with pytest.raises(FileNotFoundError):
        db.backup(tmp_path / "missing" / "copy.db")
    assert target.read_text() == "a letter"
    assert sorted(os.listdir(tmp_path)) == [target.name, path.name]


def test_its_target_can_be_compacted_while_the_copy_is_written(db, target, monkeypatch):
    """If the two needed the same side file, each could wait for the other."""
    db["key"] = "new"
    with dststore.open(target, timeout=0) as old:

        def compact_the_target(*arguments):
            monkeypatch.undo()
            old.compact()
            compactions.append(1)
            system.sync(*arguments)

        compactions = []
        monkeypatch.setattr(system, "sync", compact_the_target)
        db.backup(target)
        assert (compactions, dict(old)) == ([1], {"key": "new"})

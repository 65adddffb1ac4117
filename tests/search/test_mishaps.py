"""Indexes beside damage, a failing disk and a clock that is set back."""

import errno
import logging
import time
from pathlib import Path

import pytest

import dststore
from dststore import system
from dststore.engine import keyspace
from dststore.storage import layout
from tests.format_reader import Reader


def damage(path, needle):
    data = bytearray(Path(path).read_bytes())
    data[data.index(needle)] ^= 1
    Path(path).write_bytes(data)


def test_a_backup_from_inside_the_first_indexing_has_the_new_version(path, tmp_path):
    with dststore.open(path) as db, db.transaction():
        db.create_index("a")
        db.snapshot().backup(tmp_path / "copy")
    assert Reader(tmp_path / "copy").version == 2


def test_a_store_that_is_forgotten_after_its_first_index_is_left_clean(path):
    db = dststore.open(path)
    db.update({key: {"a": bytes(50_000)} for key in range(100)})
    db.create_index("a")
    del db
    assert Reader(path).field("STATE") == layout.CLEAN


@pytest.mark.parametrize("durable", [False, True])
def test_a_commit_whose_rename_is_done_is_not_reported_as_undone(path, monkeypatch, durable):
    def fail(folder):
        raise OSError(errno.EIO, "the disk failed")

    with dststore.open(path, durable=durable) as db:
        said = "was committed"
        with monkeypatch.context() as patched:
            patched.setattr(system, "sync_folder", fail)
            try:
                with db.transaction():
                    db.incr("n")
                    db.create_index("a")
                assert not durable
            except dststore.Error as error:
                said = str(error)
        assert "was committed" in said
        assert (db.incr("n"), len(db.indexes())) == (2, 1)


@pytest.mark.parametrize("remove", [lambda db: db.__delitem__(1), lambda db: db.put(1, {"a": 3})])
def test_a_damaged_value_can_be_replaced(tmp_path, remove):
    with dststore.open(tmp_path / "s") as db:
        db.create_index("a")
        db.update({1: {"a": [1, 2], "b": bytes(9000) + b"NEEDLE"}, 2: {"a": [1]}})
    damage(tmp_path / "s", b"NEEDLE")
    with dststore.open(tmp_path / "s") as db:
        with pytest.raises(dststore.CorruptError):
            db.find(dststore.field("a").has(1)).count()
        remove(db)
        assert list(db.find(dststore.field("a").has(1)).keys()) == [2]
        db.compact()
        assert db.check() == []


@pytest.mark.parametrize("older", ["taken", range(3)])
def test_salvage_keeps_an_older_value_that_a_unique_index_refuses(tmp_path, caplog, older):
    codec = dststore.Codec(pickle=True)
    with dststore.open(tmp_path / "s", codec=codec) as db:
        db.create_index("other")
        db.update({1: {"a": older}, 2: {"a": "taken"}})
        db[1] = {"a": "new", "mark": "NEEDLE"}
        db.create_index("a", unique=True)
    damage(tmp_path / "s", b"NEEDLE")
    with caplog.at_level(logging.WARNING, "dststore"):
        assert dststore.salvage(tmp_path / "s", tmp_path / "saved").keys == 2
    assert "no longer unique" in caplog.text
    with dststore.open(tmp_path / "saved", codec=codec) as db:
        assert db.indexes() == [(("other",), False), (("a",), False)]
        assert 1 in db.find(a=older).keys()  # noqa: SIM118
        assert db.check() == []
    (tmp_path / "s").unlink()


def test_indexes_in_a_file_of_the_first_version_are_not_trusted(tmp_path):
    """An earlier release's salvage makes such a file, if the version is illegible."""
    with dststore.open(tmp_path / "s") as db:
        db[1] = {"a": 1}
        db.create_index("a")
        db._view().volume.set_version(1)
    with dststore.open(tmp_path / "s") as db:
        for call in (db.find(a=1).count, db.compact, lambda: db.put(2, {})):
            with pytest.raises(dststore.CorruptError, match="earlier release"):
                call()
        assert "earlier release" in db.check()[0]
    dststore.salvage(tmp_path / "s", tmp_path / "saved")
    (tmp_path / "s").unlink()
    with dststore.open(tmp_path / "saved") as db:
        assert "index" in db.find(a=1).explain()
        assert db.find(a=1).count() == 1


def test_an_index_that_was_built_while_the_clock_was_ahead(path, monkeypatch):
    with dststore.open(path) as db:
        db.create_index("other")
        db.put(1, {"a": 1}, ttl=100)
        with monkeypatch.context() as patched:
            patched.setattr(keyspace, "time_ns", lambda: time.time_ns() + 200 * 10**9)
            assert 1 not in db
            db.create_index("a")
        assert list(db.find(a=1).keys()) == [1]

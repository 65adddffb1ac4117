import errno
import os
import stat

import pytest

import dststore
from dststore import system
from tests.damage.specimens import FAR_AHEAD, LONG_AGO, contents, table_of
from tests.platforms import IS_ROOT, listing
from tests.sharing.actors import in_child

as_root = pytest.mark.skipif(not IS_ROOT, reason="only root can give a file away")


def details(db):
    tables = {name: table_of(db, name) for name in [None, *db.tables()]}
    return {
        name: (table.index, {key: table.expiry(key) for key in table})
        for name, table in tables.items()
    }


def test_everything_live_is_kept_and_no_side_file_is_left(specimen, path):
    with dststore.open(path) as db:
        db.table("empty", index="sorted")
        before = details(db)
        db.compact()
        assert os.listdir(path.parent) == [path.name]
        assert contents(db) == specimen.tables | {"empty": {}}
        assert details(db) == before


def test_garbage_of_every_kind_is_dropped(any_db, path):
    db, garbage = any_db, b"garbage!" * 5000
    db.update(overwritten=garbage, deleted=garbage)
    db["overwritten"] = "kept"
    del db["deleted"]
    db.table("cleared")["key"] = db.table("dropped")["key"] = garbage
    db.table("cleared").clear()
    db.drop_table("dropped")
    with pytest.raises(KeyError), db.transaction():
        db["rolled back"] = garbage
        raise KeyError
    db.put("expiring", "kept", expires=FAR_AHEAD)
    db.put("expired", garbage, expires=LONG_AGO)
    assert path.read_bytes().count(garbage) == 6

    db.compact()
    assert b"garbage!" not in path.read_bytes()
    assert db.stats().file_bytes == path.stat().st_size <= 64 << 10
    assert contents(db) == {None: {"overwritten": "kept", "expiring": "kept"}, "cleared": {}}


def test_a_table_is_converted_to_each_index_and_the_others_are_not(specimen, path):
    with dststore.open(path) as db, dststore.open(path, "r") as other:
        named = db.table("other").index
        for index in dststore.INDEXES:
            db.compact(index=index)
            assert (other.index, other.table("other").index) == (index, named)
            assert (contents(other), other.check()) == (specimen.tables, [])
        db.table("other").compact(index="tst")
        assert (other.index, other.table("other").index) == (dststore.INDEXES[-1], "tst")


def test_an_unknown_index_is_refused_before_any_work(db, path):
    inode = path.stat().st_ino
    with pytest.raises(ValueError, match="btree"):
        db.compact(index="btree")
    assert path.stat().st_ino == inode


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_the_mode_is_kept(db, path, mode):
    path.chmod(mode)
    db.compact()
    assert stat.S_IMODE(path.stat().st_mode) == mode


@as_root
def test_the_owner_is_kept(db, path):
    os.chown(path, 1234, 5678)
    db.compact()
    assert (path.stat().st_uid, path.stat().st_gid) == (1234, 5678)


def test_a_symlink_stays_a_link_to_the_store(db, path, tmp_path):
    link = tmp_path / "links" / "link.db"
    link.parent.mkdir()
    link.symlink_to(path)
    with dststore.open(link) as linked:
        linked["before"] = 1
        linked.compact()
        linked["after"] = 2
    assert link.readlink() == path
    assert os.listdir(link.parent) == ["link.db"]
    assert dict(db) == {"before": 1, "after": 2}


def test_a_hard_link_is_not_left_behind_with_old_data(db, path, tmp_path):
    twin = tmp_path / "twin.db"
    os.link(path, twin)
    with pytest.raises(dststore.Error, match="hard link"):
        db.compact()
    db["key"] = 1
    assert twin.samefile(path)
    twin.unlink()
    db.compact()
    assert dict(db) == {"key": 1}


def test_other_handles_follow_through_several_compactions(any_db, path):
    def compact_twice():
        for number in range(2):
            any_db[number] = number
            any_db.compact()

    with dststore.open(path) as writer, dststore.open(path, "r") as reader:
        table = writer.table("other")
        in_child(compact_twice)
        table["key"] = 2
        expected = {None: {0: 0, 1: 1}, "other": {"key": 2}}
        assert contents(reader) == contents(any_db) == expected
    with dststore.open(path, "r") as fresh:
        assert contents(fresh) == expected


def test_inside_a_transaction_it_is_refused_and_the_transaction_carries_on(any_db):
    with any_db.transaction():
        any_db["before"] = 1
        with pytest.raises(dststore.Error, match="inside a transaction"):
            any_db.compact()
        any_db["after"] = 2
    assert dict(any_db) == {"before": 1, "after": 2}


def test_a_snapshot_cannot_compact(db):
    with pytest.raises(dststore.ReadOnlyError):
        db.snapshot().compact()


def test_a_file_that_took_the_path_of_a_moved_store_is_not_replaced(db, path, tmp_path):
    path.rename(tmp_path / "moved.db")
    path.write_text("a letter")
    with pytest.raises(dststore.Error, match="moved"):
        db.compact()
    with pytest.raises(dststore.Error, match="moved"):
        db.close()
    assert path.read_text() == "a letter"


def test_the_longest_file_name_will_do(tmp_path):
    path = tmp_path / ("n" * 255)
    with dststore.open(path) as db:
        db["key"] = 1
        db.compact()
        assert db["key"] == 1
    assert os.listdir(tmp_path) == [path.name]


@pytest.mark.parametrize("call", ["allocate", "rename"])
@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()], ids=repr)
def test_a_failure_leaves_the_store_and_no_side_file(db, path, monkeypatch, call, failure):
    def fail(*_):
        raise failure

    db["before"] = 1
    with monkeypatch.context() as patch, pytest.raises(type(failure)):
        patch.setattr(system, call, fail)
        db.compact()
    assert listing(path.parent) == [path.name]
    db["after"] = 2
    with dststore.open(path, "r") as fresh:
        assert dict(fresh) == {"before": 1, "after": 2}


@pytest.mark.leaves_damage
def test_a_damaged_value_stops_it_and_is_not_given_a_fresh_checksum(path):
    with dststore.open(path) as db:
        db["key"] = b"sound" * 1000
    path.write_bytes(path.read_bytes().replace(b"sound", b"wrong", 1))
    with dststore.open(path) as db:
        with pytest.raises(dststore.CorruptError):
            db.compact()
        with pytest.raises(dststore.CorruptError):
            db["key"]
    assert os.listdir(path.parent) == [path.name]

import os

import pytest

import dststore
from dststore.storage.layout import COMMIT_SIZE, TAIL
from tests.crash import seam
from tests.crash.workload import forsake, replace_with_copy, without_total


def leave_unclean(path, index, items):
    with dststore.open(path, index=index) as db:
        db.update(items)
        with db.transaction():
            db["unfinished"] = True
            content = without_total(path.read_bytes())
    replace_with_copy(path, content)
    return content


@pytest.mark.parametrize("flag", ["r", "w"])
def test_a_long_rebuild_says_so(path, flag, caplog):
    with seam.without_syncs():
        leave_unclean(path, "dst", {"large": bytes(17 << 20)})
        dststore.open(path, flag).close()
    starting, done = caplog.records
    assert "rebuilding" in starting.message and "is rebuilt" in done.message
    assert (starting.name, starting.levelname) == ("dststore", "WARNING")
    assert path.name in starting.message
    path.unlink()


def test_a_short_rebuild_is_quiet(path, index, caplog):
    leave_unclean(path, index, {"key": 1})
    with dststore.open(path) as db:
        assert dict(db) == {"key": 1}
    assert not caplog.records


def test_a_read_only_open_rebuilds_privately_and_follows_the_file_once_it_is_rebuilt(path, index):
    content = leave_unclean(path, index, {"key": 1})
    with dststore.open(path, "r") as reader:
        assert dict(reader) == {"key": 1} and reader.check() == []
        reader.sync()
        assert path.read_bytes() == content and os.listdir(path.parent) == [path.name]
        with dststore.open(path) as writer:
            writer["next"] = 2
            assert dict(reader) == {"key": 1, "next": 2}


def test_the_same_file_is_rebuilt_after_a_restart_and_only_then(path, index):
    db = dststore.open(path, index=index)
    db["key"] = 1
    content = path.read_bytes()
    forsake(db)
    db = dststore.open(path)
    assert path.read_bytes() == content
    forsake(db)
    with seam.rebooted(), dststore.open(path) as db:
        assert path.read_bytes() != content
        assert dict(db) == {"key": 1}


def test_a_closed_file_is_not_rebuilt_after_a_restart(path, index):
    with dststore.open(path, index=index) as db:
        db["key"] = 1
    content = path.read_bytes()
    with seam.rebooted(), dststore.open(path) as db:
        assert dict(db) == {"key": 1}
        assert path.read_bytes() == content


def test_a_rollback_that_is_half_on_disk_is_rebuilt_the_same_every_time(path, index):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with dststore.open(path, index=index, durable=True) as db:
        db["kept"] = 1
        with seam.replaced(sync_range=interrupt), pytest.raises(KeyboardInterrupt):
            db["never returned"] = 2
        content = path.read_bytes()
    tail = int.from_bytes(content[TAIL : TAIL + 8], "little") >> 24
    replace_with_copy(path, content[: tail - COMMIT_SIZE].ljust(len(content), b"\0"))

    with dststore.open(path, "r") as db:
        assert db.check() == []
    with dststore.open(path) as db:
        assert db.check() == []
        db["next"] = 3
        first, content = dict(db), path.read_bytes()
    replace_with_copy(path, content)
    with dststore.open(path) as db:
        assert dict(db) == first and first["kept"] == 1

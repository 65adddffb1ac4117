"""Unasked, the file stays within 3 times its compacted size plus 8 MiB."""

import _thread
import errno
import os
import time

import pytest

import dststore
from dststore import system
from tests.damage.specimens import LONG_AGO
from tests.platforms import listing

MIB = 1 << 20
SLACK = 8 * MIB
VALUE = bytes(MIB // 8)
TURNS = 128  # Of one value each: twice the slack.


def bound(db):
    copy = db.path + ".compacted"
    db.backup(copy)
    size = os.path.getsize(copy)
    os.unlink(copy)
    return 3 * size + SLACK


def overwrite(db, turn):
    db[turn % 4] = VALUE


def put_and_delete(db, turn):
    db["key", turn] = VALUE
    db.pop(("key", turn - 4), None)


def expire(db, turn):
    db.put(("key", turn), VALUE, expires=LONG_AGO)


def clear_a_table(db, turn):
    db.table("other")[turn] = VALUE
    if turn % 4 == 0:
        db.table("other").clear()


def roll_back(db, turn):
    with pytest.raises(KeyError), db.transaction():
        db[turn] = VALUE
        raise KeyError


def reopen_and_overwrite(db, turn):
    with dststore.open(db.path) as other:
        overwrite(other, turn)


def largest_size(db, work):
    sizes = []
    for turn in range(TURNS):
        work(db, turn)
        sizes.append(os.path.getsize(db.path))
    return max(sizes)


@pytest.mark.parametrize("work", [overwrite, put_and_delete, expire])
def test_endless_changes_stay_within_the_bound(any_db, work):
    steady = {f"steady {number}": number for number in range(20)}
    any_db.update(steady)
    assert largest_size(any_db, work) <= bound(any_db)
    assert dict(any_db.scan(prefix="steady")) == steady


@pytest.mark.parametrize("work", [clear_a_table, roll_back, reopen_and_overwrite])
def test_other_garbage_stays_within_the_bound(db, work):
    assert largest_size(db, work) <= bound(db)


def test_the_bound_holds_where_the_live_data_outweighs_the_slack(db):
    db.update({("steady", number): bytes(MIB) for number in range(10)})
    sizes = []
    for _ in range(36):
        db["changing"] = bytes(MIB)
        sizes.append(os.path.getsize(db.path))
    assert max(sizes) <= bound(db)
    assert sizes != sorted(sizes)


@pytest.mark.skipif(not dststore.COMPILED, reason="takes 100,000 commits")
def test_tiny_overwrites_stay_within_the_bound(any_db):
    sizes = []
    for turn in range(100_000):
        any_db[turn % 100] = turn
        if turn % 1000 == 0:
            sizes.append(os.path.getsize(any_db.path))
    assert max(sizes) <= bound(any_db)
    assert sizes != sorted(sizes)


@pytest.mark.parametrize("emptying", ["delete", "clear", "drop"])
def test_a_store_that_is_emptied_shrinks(db, emptying):
    table = db.table("other")
    table.update(dict.fromkeys(range(TURNS), VALUE))
    if emptying == "delete":
        for key in table:
            del table[key]
    else:
        table.clear() if emptying == "clear" else db.drop_table("other")
    assert os.path.getsize(db.path) <= bound(db)


def test_keys_that_expired_together_are_given_back_by_plain_writes(db):
    soon = time.time() + 1
    with db.transaction():
        for turn in range(TURNS):
            db.put(("key", turn), VALUE, expires=soon)
    time.sleep(max(soon - time.time(), 0))
    for turn in range(TURNS // 2):  # Each put sweeps two.
        db["plain"] = turn
    assert os.path.getsize(db.path) <= bound(db)


def test_a_store_with_no_garbage_is_not_rewritten(db, monkeypatch):
    monkeypatch.setattr(system, "rename", lambda *_: pytest.fail("it was compacted"))
    db.update(dict.fromkeys(range(TURNS // 2), VALUE))
    for turn in range(TURNS // 2, TURNS):
        db[turn] = VALUE
    assert len(db) == TURNS


def test_it_can_be_turned_off(path):
    with dststore.open(path, auto_compact=False) as db:
        assert largest_size(db, overwrite) > TURNS * len(VALUE) > bound(db)


def test_its_failure_is_logged_and_fails_no_write(db, path, monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.EACCES, "not allowed")

    with monkeypatch.context() as patch:
        patch.setattr(system, "rename", refuse)
        assert largest_size(db, overwrite) > TURNS * len(VALUE)
    assert 0 < caplog.text.count("not allowed") < 10
    assert listing(path.parent) == [path.name]
    largest_size(db, overwrite)
    assert path.stat().st_size <= bound(db)


@pytest.fixture
def pieces(monkeypatch):
    """The ranges, in MiB, whose writing was started on a machine with little memory."""
    started = []

    def note(fd, start, stop):
        started.append((start / MIB, stop / MIB))

    monkeypatch.setattr(system, "memory_limit", lambda: 256 * MIB)
    monkeypatch.setattr(system, "start_writing", note)
    return started


def put_after_32_mib(db, keys):
    db[0] = 0  # A load into an empty table is sent to disk anyway.
    db.update(dict.fromkeys(range(256), VALUE))
    for key in keys:
        db[key] = VALUE


def test_much_garbage_is_sent_to_disk_as_it_grows(path, pieces):
    with dststore.open(path) as db:
        put_after_32_mib(db, range(224))
    assert pieces == [(32, 40), (40, 48), (48, 56)]


def test_a_load_is_sent_to_disk_as_it_grows(path, pieces):
    with dststore.open(path) as db:
        db.update(dict.fromkeys(range(140), VALUE))
    assert pieces == [(4, 8), (8, 12), (12, 16)]


def test_a_failed_flush_beside_a_load_fails_the_next_sync(path, monkeypatch):
    def fail(folder):
        folders.append(folder)
        raise OSError(errno.EIO, "failed")

    folders = []
    monkeypatch.setattr(system, "drain_disk_cache", fail)
    monkeypatch.setattr(_thread, "start_new_thread", lambda run, arguments: run())
    db = dststore.open(path)
    db.update(dict.fromkeys(range(270), VALUE))
    assert folders == [str(path.parent)] * 2
    for call in (db.sync, db.close):
        with pytest.raises(OSError, match="Input/output"):
            call()


def test_a_large_commit_sends_only_its_end_to_disk(path, pieces):
    with dststore.open(path) as db:
        put_after_32_mib(db, range(48))
        db.update(dict.fromkeys(range(224), VALUE))
    assert pieces == [(48, 64)]


def test_new_keys_are_left_to_the_kernel(path, pieces):
    with dststore.open(path) as db:
        put_after_32_mib(db, range(256, 480))
    assert pieces == []


def test_garbage_that_is_little_for_the_machine_is_left_to_the_kernel(path, pieces, monkeypatch):
    monkeypatch.setattr(system, "memory_limit", lambda: 4096 * MIB)
    with dststore.open(path) as db:
        put_after_32_mib(db, range(224))
    assert pieces == []


def test_a_failed_hint_does_not_fail_the_put(path, pieces, monkeypatch):
    def fail(*arguments):
        pieces.append(arguments)
        raise OSError(errno.EIO, "failed")

    monkeypatch.setattr(system, "start_writing", fail)
    with dststore.open(path) as db:
        put_after_32_mib(db, range(224))
        assert pieces and len(db) == 256

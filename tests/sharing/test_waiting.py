"""Who waits for a writer, and how the wait ends."""

import _thread
import signal
import sys
import threading
import time

import pytest

import dststore
from dststore import system
from tests.sharing.actors import (
    PATIENCE,
    PROCESSES,
    STREAK,
    Child,
    in_child,
    open_transaction,
    take_turns,
    wait_for,
)


def test_readers_neither_wait_for_a_writer_nor_see_its_work(any_db, path, tmp_path, actor):
    before = {f"key {number}": number for number in range(20)}
    changes = {f"key {number}": bytes(1000) for number in range(10, 110)}
    any_db.update(before)
    with open_transaction(actor, any_db, changes):
        for flag in "rwc":
            # With no patience, a wait would be a LockTimeout.
            with dststore.open(path, flag, timeout=0) as db:
                assert dict(db.items()) == dict(db.snapshot()) == before
                assert (len(db), db.stats().keys, db.check(), db.tables()) == (20, 20, [], [])
                db.backup(tmp_path / "copy.db")
                db.sync()
        assert dict(any_db.scan()) == before
    assert dict(any_db) == before | changes
    with dststore.open(tmp_path / "copy.db") as copy:
        assert dict(copy) == before


def test_readers_do_not_wait_for_a_compaction(db, path, actor, monkeypatch):
    db["key"] = 1
    rename = system.rename
    renaming, may_rename = PROCESSES.Event(), PROCESSES.Event()

    def slow_rename(source, target):
        renaming.set()
        wait_for(may_rename)
        rename(source, target)

    monkeypatch.setattr(system, "rename", slow_rename)
    with actor(db.compact) as compaction:
        wait_for(renaming)
        try:
            with dststore.open(path, timeout=0) as other:
                assert dict(other) == dict(db) == {"key": 1}
        finally:
            may_rename.set()
        compaction.result()


WRITES = {
    "put": lambda db: db.put("key", "late"),
    "delete": lambda db: db.pop("key"),
    "transaction": lambda db: db.transaction().__enter__(),
    "table": lambda db: db.table("new"),
    "compact": lambda db: db.compact(),
    "start empty": lambda db: dststore.open(db.path, "n", timeout=0.01),
    "back up onto it": lambda db: back_up_onto(db.path),
}


def back_up_onto(path):
    with dststore.open(f"{path}.source", timeout=0.01) as source:
        source.backup(path)


@pytest.mark.parametrize("write", WRITES)
def test_a_second_writer_times_out_and_can_try_again(path, actor, write, streak):
    with dststore.open(path, timeout=0.01) as db:
        db["key"] = "first"
        with open_transaction(actor, db, {"key": "second"}, streak):
            with pytest.raises(dststore.LockTimeout, match="timeout") as caught:
                WRITES[write](db)
            assert str(path) in str(caught.value)
        db["after"] = 1
        assert (dict(db), db.tables()) == ({"key": "second", "after": 1}, [])


def test_two_handles_in_one_thread_exclude_each_other(db, path, streak):
    with dststore.open(path, timeout=0) as other:
        take_turns(db, streak)
        with db.transaction():
            db["key"] = 1
            assert "key" not in other
            with pytest.raises(dststore.LockTimeout):
                other["key"] = 2
        assert other["key"] == 1


def test_closing_another_handle_does_not_release_the_lock(db, path, streak):
    def try_to_write():
        with dststore.open(path, timeout=0) as other, pytest.raises(dststore.LockTimeout):
            other["key"] = 2

    take_turns(db, streak)
    with db.transaction():
        db["key"] = 1
        for flag in "rw":
            dststore.open(path, flag).close()
        in_child(try_to_write)
    assert db["key"] == 1


def test_a_waiting_writer_goes_on_from_the_commit_it_waited_for(db, actor):
    with db.transaction():
        db["count"] = 10
        waiter = actor(db.incr, "count")
        time.sleep(0.05)
        assert not waiter.is_done()
    with waiter:
        assert waiter.result() == db["count"] == 11


def test_ctrl_c_ends_the_wait(path, actor):
    def wait_until_interrupted():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        interrupt = threading.Timer(
            0.1, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)
        )
        with dststore.open(path, timeout=float("inf")) as db:
            with open_transaction(actor, db, {"theirs": 1}), pytest.raises(KeyboardInterrupt):
                interrupt.start()
                db["interrupted"] = 1
            db["later"] = 1
            return dict(db)

    assert in_child(wait_until_interrupted) == {"theirs": 1, "later": 1}


def test_ctrl_c_between_two_tries_ends_the_wait(db, path):
    """Such a signal interrupts no system call, and compiled code does not look for it unasked."""

    def wait_until_interrupted():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with dststore.open(path, timeout=float("inf")) as other, pytest.raises(KeyboardInterrupt):
            threading.Timer(0.1, _thread.interrupt_main).start()
            other["interrupted"] = 1

    with db.transaction():
        in_child(wait_until_interrupted)
    assert "interrupted" not in db


@pytest.mark.parametrize("own_handle", [False, True])
def test_a_waiting_writer_is_not_starved(db, path, actor, own_handle, streak):
    """The other writer takes the lock again the instant that it has let it go."""
    busy, done = PROCESSES.Event(), PROCESSES.Event()

    def hog():
        mine = dststore.open(path) if own_handle else db
        take_turns(mine, streak)
        while True:
            with mine.transaction():
                mine.incr("turns")
                busy.set()
                if done.wait(0.005):
                    return

    with actor(hog) as other:
        try:
            for number in range(3):
                busy.clear()
                wait_for(busy)
                before = db.get("turns", 0)
                with db.transaction():
                    db["mine"] = number
                    assert db["turns"] - before < 200
        finally:
            done.set()
        other.result()
    assert db["mine"] == 2


def test_an_idle_writer_holds_nobody_up(path, actor):
    with dststore.open(path, timeout=0) as first, dststore.open(path, timeout=0) as second:
        for db in (first, second, first, second):
            take_turns(db, STREAK)
            with actor(dststore.open(path, timeout=0).incr, "count") as other:
                other.result()
            db.incr("count")
        assert first["count"] == 8


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the faster way")
def test_a_streak_spares_the_system_calls_of_the_lock(db, monkeypatch):
    """So the tests with a streak do try the faster way."""
    calls, lock_file = [], system.lock_file
    monkeypatch.setattr(system, "lock_file", lambda *call: calls.append(lock_file(*call)))
    db["first"] = 1
    assert calls
    take_turns(db, STREAK)
    calls.clear()
    db["later"] = 2
    assert calls == []


def test_a_writer_killed_between_commits_holds_nobody_up(path, streak):
    idle = PROCESSES.Event()

    def write_then_idle():
        db["theirs"] = 1
        take_turns(db, streak)
        idle.set()
        time.sleep(PATIENCE)

    with dststore.open(path, timeout=0) as db:
        with Child(write_then_idle):
            wait_for(idle)
        take_turns(db, STREAK)
        db["mine"] = 2
        assert dict(db) == {"theirs": 1, "mine": 2}


def test_the_lock_of_a_killed_writer_is_free(db, streak):
    db["key"] = "committed"
    inside = PROCESSES.Event()

    def write_forever():
        take_turns(db, streak)
        with db.transaction():
            db["key"] = "unfinished"
            inside.set()
            time.sleep(PATIENCE)

    with Child(write_forever):
        wait_for(inside)
    db["other"] = 1
    assert dict(db) == {"key": "committed", "other": 1}

import gc
import os
import signal
import threading
import time

import pytest

import dststore
from dststore import system
from tests.sharing.actors import (
    PATIENCE,
    PROCESSES,
    Child,
    Thread,
    in_child,
    open_transaction,
    take_turns,
    wait_for,
)

# Forking beside other threads is the subject here.
pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")


def test_a_handle_works_in_parent_and_child(any_db):
    any_db["parent"] = 1
    table, view, keys = any_db.table("other"), any_db.snapshot(), iter(any_db)

    def use():
        any_db["child"] = bytes(100_000)
        table["child"] = 2
        any_db.compact()
        return dict(view), list(keys)

    assert in_child(use) == ({"parent": 1}, ["parent"])
    any_db["parent"] = 3
    assert (dict(any_db), dict(table)) == ({"parent": 3, "child": bytes(100_000)}, {"child": 2})
    assert list(keys) == ["parent"]


def test_fork_in_the_middle_of_another_threads_transaction(any_db, streak):
    any_db["count"] = 1
    has_looked = PROCESSES.Event()

    def look_then_add():
        seen = dict(any_db)
        has_looked.set()
        return seen, any_db.incr("count")

    with open_transaction(Thread, any_db, {"count": 10, "new": 1}, streak):
        child = Child(look_then_add)
        wait_for(has_looked)
    with child:
        assert child.result() == ({"count": 1}, 11)
    assert dict(any_db) == {"count": 11, "new": 1}


def test_fork_at_any_moment_of_a_busy_thread(db):
    done = PROCESSES.Event()

    def add():
        added = 0
        while not done.wait(0.0001):
            db.incr("count")
            added += 1
            if added % 20 == 0:
                db.compact()
        return added

    with Thread(add) as adder:
        try:
            for _ in range(15):
                in_child(db.incr, "count")
        finally:
            done.set()
        assert adder.result() + 15 == db["count"]


@pytest.mark.parametrize("ending", ["commit", "roll back", "close", "collect"])
def test_a_child_cannot_end_its_parents_transaction(path, ending, streak):
    with dststore.open(path, timeout=0) as db, dststore.open(path, timeout=0) as other:
        take_turns(db, streak)
        transactions = [db.transaction()]
        transactions[0].__enter__()
        db["unfinished"] = 1

        def end():
            assert "unfinished" not in db
            with pytest.raises(dststore.LockTimeout):
                db["child"] = 1
            if ending == "close":
                db.close()
            elif ending == "collect":
                transactions.clear()
                gc.collect()
            else:
                transactions[0].__exit__(None if ending == "commit" else KeyError, None, None)

        in_child(end)
        assert dict(other) == {}
        with pytest.raises(dststore.LockTimeout):
            other["intruder"] = 1
        db["finished"] = 2
        transactions[0].__exit__(None, None, None)
        assert dict(other) == {"unfinished": 1, "finished": 2}


def test_a_parent_that_dies_in_a_transaction_leaves_no_lock_in_its_child(path, streak):
    from_orphan, to_test = PROCESSES.Pipe(duplex=False)
    from_test, to_orphan = PROCESSES.Pipe(duplex=False)

    def orphan(db):
        try:
            to_test.send("alive")
            if from_test.poll(PATIENCE):
                db["orphan"] = 1
                to_test.send(dict(db))
        finally:
            os._exit(0)

    def parent():
        db = dststore.open(path)
        db["committed"] = 1
        take_turns(db, streak)
        with db.transaction():
            db["unfinished"] = bytes(100_000)
            if os.fork() == 0:
                orphan(db)
            time.sleep(PATIENCE)

    with Child(parent) as doomed:
        try:
            assert from_orphan.poll(PATIENCE) and from_orphan.recv() == "alive"
            os.kill(doomed.process.pid, signal.SIGKILL)
            with dststore.open(path) as db:
                db["outsider"] = 1
        finally:
            to_orphan.send("go on")
        assert from_orphan.poll(PATIENCE)
        assert from_orphan.recv() == {"committed": 1, "outsider": 1, "orphan": 1}


def test_a_child_forked_while_another_thread_opens_the_store_inherits_no_lock(path):
    dststore.open(path).close()
    inside = PROCESSES.Event()
    released, release = os.pipe()

    def fork_an_idler():
        if os.fork() == 0:
            os.close(release)
            os.read(released, 1)
            os._exit(0)

    def parent():
        forkers = []

        def open_then_fork(*arguments):
            fd = os.open(*arguments)
            forkers.append(threading.Thread(target=fork_an_idler))
            forkers[-1].start()
            forkers[-1].join(0.1)  # The library may hold the fork back until it is safe.
            return fd

        system.open_file = open_then_fork
        db = dststore.open(path)
        system.open_file = os.open
        for forker in forkers:
            forker.join()
        with db.transaction():
            inside.set()
            time.sleep(PATIENCE)

    try:
        with Child(parent):
            wait_for(inside)
        with dststore.open(path, timeout=10) as db:  # An idler may be slow to start.
            assert db.incr("count") == 1
    finally:
        os.close(release)
        os.close(released)

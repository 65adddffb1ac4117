"""Which calls belong to a transaction, among threads and contexts."""

import contextvars
import gc
import pickle
import threading
import time

import pytest

import dststore
from dststore import system
from tests.crash import seam
from tests.sharing.actors import Failure, Thread, expect_free, wait_for


def in_thread(function, *arguments):
    return Thread(function, *arguments).result()


def in_other_context(function, *arguments):
    return contextvars.Context().run(function, *arguments)


def test_tx_is_the_table_that_began_it_and_leads_to_the_others(db):
    users = db.table("users")
    with users.transaction() as tx:
        tx["ann"] = 1
        tx.table("log")["ann"] = 2
        assert (tx.name, users["ann"], db.table("log")["ann"]) == ("users", 1, 2)
    assert (dict(db), dict(users), dict(db.table("log"))) == ({}, {"ann": 1}, {"ann": 2})


@pytest.mark.parametrize("elsewhere", [in_thread, in_other_context])
def test_calls_on_tx_belong_to_it_from_anywhere(db, elsewhere):
    with pytest.raises(Failure), db.transaction() as tx:
        db["own"] = 1
        assert elsewhere(tx.get, "own") == 1
        elsewhere(tx.put, "put", 2)
        elsewhere(tx.incr, "count")
        elsewhere(lambda: tx.table("log").update(line=3))
        assert elsewhere(dict, tx) == dict(db) == {"own": 1, "put": 2, "count": 1}
        assert elsewhere(dict, db) == {} and elsewhere(db.tables) == []
        raise Failure
    assert dict(db) == {} and db.tables() == []


def test_many_threads_count_through_one_tx(db):
    with db.transaction() as tx:
        threads = [Thread(lambda: [tx.incr("count") for _ in range(100)]) for _ in range(4)]
        counts = [count for thread in threads for count in thread.result()]
    assert sorted(counts) == list(range(1, 401)) and db["count"] == 400


CALLS = {
    "get": lambda tx: tx.get("key"),
    "put": lambda tx: tx.put("key", 2),
    "delete": lambda tx: tx.pop("key"),
    "len": len,
    "iterate": list,
    "get_many": lambda tx: tx.get_many(["key"]),
    "table": lambda tx: tx.table("other"),
    "snapshot": lambda tx: tx.snapshot(),
    "transaction": lambda tx: tx.transaction().__enter__(),
    "sync": lambda tx: tx.sync(),
    "compact": lambda tx: tx.compact(),
    "check": lambda tx: tx.check(),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_after_its_end_tx_is_closed_even_inside_the_next_transaction(db, call):
    with db.transaction() as tx:
        tx["key"] = 1
        log = tx.table("log")
    with pytest.raises(dststore.ClosedError, match="has ended"):
        call(tx)
    with db.transaction(), pytest.raises(dststore.ClosedError, match="has ended"):
        call(log)
    assert dict(db) == {"key": 1}


def test_tx_cannot_be_pickled(db):
    with db.transaction() as tx, pytest.raises(TypeError, match="transaction"):
        pickle.dumps(tx)


def test_a_copied_context_is_a_member_until_the_end_and_then_commits_by_itself(db):
    with pytest.raises(Failure), db.transaction():
        copy = contextvars.copy_context()
        in_thread(copy.run, db.put, "inside", 1)
        assert db["inside"] == 1
        raise Failure
    copy.run(db.put, "after", 2)
    assert dict(db) == {"after": 2}


def test_another_context_of_the_same_thread_is_refused_at_once(path):
    with dststore.open(path, timeout=1000) as db:
        with db.transaction(), pytest.raises(dststore.Error, match="async with"):
            in_other_context(db.put, "key", 1)
        assert dict(db) == {}


@pytest.mark.parametrize("fails", [False, True])
def test_a_block_may_end_in_another_thread(db, path, fails):
    def dependency():
        with db.transaction() as tx:
            yield tx

    generator = dependency()
    tx = in_thread(next, generator)
    in_thread(tx.put, "key", 1)
    assert "key" not in db
    with pytest.raises(Failure if fails else StopIteration):
        in_thread(generator.throw, Failure) if fails else in_thread(next, generator)
    expect_free(path)
    assert dict(db) == ({} if fails else {"key": 1})


def test_a_generator_that_is_dropped_inside_a_block_rolls_back(db, path):
    def writer():
        with db.transaction() as tx:
            tx["key"] = 1
            yield

    generator = writer()
    next(generator)
    del generator
    gc.collect()
    expect_free(path)
    db["later"] = 2
    assert dict(db) == {"later": 2}


def test_a_member_s_savepoint_hides_its_work_from_the_others_and_undoes_none_of_theirs(db):
    inside, may_fail = threading.Event(), threading.Event()

    def nested(tx):
        with pytest.raises(Failure), tx.transaction() as inner:
            inner["nested"] = 1
            inside.set()
            wait_for(may_fail)
            raise Failure

    with db.transaction() as tx:
        tx["before"] = 1
        with Thread(nested, tx) as first:
            wait_for(inside)
            assert dict(tx) == {"before": 1} and "nested" not in tx
            with Thread(tx.put, "meanwhile", 2) as second:
                may_fail.set()
        first.result()
        second.result()
    assert dict(db) == {"before": 1, "meanwhile": 2}


def test_blocks_that_end_out_of_order_commit_nothing(db, path):
    outer, inner = db.transaction(), db.transaction()
    type(outer).__enter__(outer)["outer"] = 1
    type(inner).__enter__(inner)["inner"] = 2
    with pytest.raises(dststore.Error, match="not committed"):
        type(outer).__exit__(outer, None, None, None)
    expect_free(path)
    with pytest.raises(dststore.Error, match="not committed"):
        db["orphan"] = 3
    with pytest.raises(dststore.Error, match="not committed"):
        type(inner).__exit__(inner, None, None, None)
    db["after"] = 4
    assert dict(db) == {"after": 4}


def test_a_timeout_beside_another_thread_s_transaction_points_to_tx(path):
    with (
        dststore.open(path, timeout=0) as db,
        db.transaction(),
        pytest.raises(dststore.LockTimeout, match="as tx"),
    ):
        in_thread(db.put, "key", 1)


def test_a_transaction_takes_in_no_other_store(db, tmp_path):
    with dststore.open(tmp_path / "other.db") as other:
        with pytest.raises(Failure), db.transaction():
            db["key"] = other["key"] = 1
            raise Failure
        assert (dict(db), dict(other)) == ({}, {"key": 1})


def test_a_thread_that_is_slow_to_follow_a_compaction_disturbs_no_transaction(db, path):
    opening, may_go_on = threading.Event(), threading.Event()

    def map_file(*arguments, original=system.map_file):
        if not opening.is_set():
            opening.set()
            wait_for(may_go_on)
        return original(*arguments)

    with dststore.open(path, timeout=0) as other:
        other.compact()
        with seam.replaced(map_file=map_file), Thread(len, db) as reader:
            wait_for(opening)
            with db.transaction():
                db["before"] = 1
                may_go_on.set()
                assert reader.result() == 0
                with pytest.raises(dststore.LockTimeout):
                    other["intruder"] = 0
                db["after"] = 2
    assert dict(db) == {"before": 1, "after": 2}


def test_a_close_by_another_thread_is_never_taken_for_a_failure_of_the_system(path):
    db = dststore.open(path)

    def inode_of(target):
        if not db.closed:
            db._connection.close_unsynced()
        return seam.NATIVE.inode_of(-1)

    with seam.replaced(inode_of=inode_of), pytest.raises(dststore.ClosedError):
        db.sync()


def test_two_threads_that_wait_to_close_both_succeed(db):
    with db.transaction():
        closers = [Thread(db.close), Thread(db.close)]
        time.sleep(0.05)
    assert [closer.result() for closer in closers] == [None, None] and db.closed

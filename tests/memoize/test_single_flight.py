"""Callers of a memoized function that miss at once, and results that cannot be stored."""

import asyncio
import contextlib
import errno
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import trio

import dststore
from dststore.sharing import single_flight
from tests.crash import seam
from tests.platforms import descriptors
from tests.sharing.actors import (
    PATIENCE,
    PROCESSES,
    Child,
    Failure,
    Thread,
    expect_free,
    open_transaction,
    wait_for,
)

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="claims need Linux's locks")


def test_one_caller_runs_the_function_for_all_and_holds_no_lock(db, path, actor):
    inside, may_return = PROCESSES.Event(), PROCESSES.Event()

    @db.memoize(name="slow")
    def slow(number):
        inside.set()
        wait_for(may_return)
        return db.incr("runs")

    with contextlib.ExitStack() as stack:
        callers = [stack.enter_context(actor(slow, 1)) for _ in range(3)]
        wait_for(inside)
        expect_free(path)
        db.compact()
        callers.append(stack.enter_context(actor(slow, 1)))
        time.sleep(0.05)
        may_return.set()
        assert [caller.result() for caller in callers] == [1] * 4


@pytest.mark.parametrize("ending", ["failure", "kill"])
def test_another_takes_over_from_one_that_fails_or_is_killed(db, ending):
    inside, may_fail, stay = PROCESSES.Event(), PROCESSES.Event(), os.pipe()
    parent = os.getpid()

    @db.memoize(name="work")
    def work():
        if os.getpid() == parent:
            return "second"
        if os.fork() == 0:  # A child of the holder must not keep its claim.
            os.read(stay[0], 1)
            os._exit(0)
        inside.set()
        wait_for(may_fail)
        raise Failure

    with Child(work) as first:
        wait_for(inside)
        second = Thread(work)
        time.sleep(0.05)
        assert not second.is_done()
        may_fail.set() if ending == "failure" else first.process.kill()
        assert second.result() == "second"
        os.write(stay[1], b".")


def test_tasks_share_one_run_and_a_cancelled_one_is_replaced(db):
    runs = []

    @db.memoize
    async def fetch(url):
        runs.append(url)
        await asyncio.sleep(PATIENCE if len(runs) == 1 else 0.01)
        return url

    async def main():
        first, *others = [asyncio.create_task(fetch("a")) for _ in range(6)]
        await asyncio.sleep(0.02)
        first.cancel()
        return await asyncio.gather(*others)

    assert asyncio.run(main()) == ["a"] * 5
    assert runs == ["a", "a"] and fetch.cache_info() == (4, 2)


def test_trio_s_tasks_share_one_run(db):
    @db.memoize
    async def fetch():
        await trio.sleep(0.01)

    async def main():
        async with trio.open_nursery() as nursery:
            for _ in range(3):
                nursery.start_soon(fetch)

    trio.run(main)
    assert fetch.cache_info() == (2, 1)


def test_a_recursion_may_be_deep_or_come_back_to_its_own_arguments(db):
    tries = []

    @db.memoize
    def depth(number):
        return depth(number - 1) + 1 if number else len(descriptors())

    @db.memoize
    def retry():
        tries.append(1)
        return "done" if len(tries) == 3 else retry()

    before = len(descriptors())
    assert depth(300) <= 300 + before + 1 and retry() == "done"
    assert len(descriptors()) <= before


def test_a_caller_in_a_transaction_does_not_wait_for_one_who_needs_its_lock(db):
    inside, may_return = PROCESSES.Event(), PROCESSES.Event()

    @db.memoize(name="work", ignore=["is_first"])
    def work(is_first):
        if is_first:
            inside.set()
            wait_for(may_return)
        return 1

    with Thread(work, True):
        wait_for(inside)
        with db.transaction():
            assert work(False) == 1
        may_return.set()


def full_disk(*arguments):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize("is_async", [False, True])
@pytest.mark.parametrize(
    "cause", ["range", "another writer", "No space", "read-only", "size_limit"]
)
def test_a_result_that_cannot_be_stored_is_returned_with_a_warning(db, path, cause, is_async):
    async def compute():
        return result

    result = range(3) if cause == "range" else bytes(100_000)
    flag, limit = "r" if cause == "read-only" else "w", 1000 if cause == "size_limit" else None
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(dststore.open(path, flag, timeout=0.01, size_limit=limit))
        if cause == "another writer":
            stack.enter_context(open_transaction(Child, db, {}))
        if cause == "No space":
            stack.enter_context(seam.replaced(allocate=full_disk))
        memoized = store.memoize(compute if is_async else lambda: result, name="compute")
        with pytest.warns(RuntimeWarning, match=f"not cached.*{cause}"):
            assert (asyncio.run(memoized()) if is_async else memoized()) is result
    assert len(db) == 0


def test_nobody_waits_for_a_task_whose_loop_has_stopped(db):
    @db.memoize(name="slow")
    async def slow(number):
        await asyncio.sleep(0 if db.incr("runs") > 1 else 1000)
        return number

    with contextlib.closing(asyncio.new_event_loop()) as loop:
        pending = loop.create_task(slow(1))
        loop.run_until_complete(asyncio.sleep(0))
        assert asyncio.run(asyncio.wait_for(slow(1), 20)) == 1
        pending.cancel()
        loop.run_until_complete(asyncio.wait([pending]))


def test_a_holder_that_waits_for_the_waiter_is_given_up_on(db, monkeypatch):
    monkeypatch.setattr(single_flight, "_PATIENCE", 0.05)

    @db.memoize(name="work", ignore=["offload"])
    def work(number, offload):
        return pool.submit(work, number, False).result(20) if offload else number

    with ThreadPoolExecutor(1) as pool:
        assert work(7, True) == 7

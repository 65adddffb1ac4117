"""Transactions among the tasks of an event loop."""

import asyncio
import contextlib
import os
import shutil
import threading
import time

import pytest
import trio
from fastapi.concurrency import contextmanager_in_threadpool, run_in_threadpool

import dststore
from dststore import system
from dststore.sharing import waiting
from tests.children import run_python
from tests.crash import seam
from tests.sharing.actors import PATIENCE, Child, Failure, expect_free, open_transaction, wait_for


def run(main):
    return asyncio.run(asyncio.wait_for(main(), PATIENCE))


async def hold(db, inside, may_end, error=None):
    async with db.transaction():
        db["held"] = 1
        inside.set()
        await may_end.wait()
        if error:
            raise error


async def put(db, key, value):
    async with db.transaction():
        db[key] = value


def test_a_failing_task_undoes_only_its_own_writes_and_nobody_reads_them(db):
    async def main():
        inside, may_end = asyncio.Event(), asyncio.Event()
        holder = asyncio.create_task(hold(db, inside, may_end, Failure))
        await inside.wait()
        other = asyncio.create_task(put(db, "other", 2))
        await asyncio.sleep(0.01)
        assert dict(db) == {} and not other.done()
        may_end.set()
        with pytest.raises(Failure):
            await holder
        await other

    run(main)
    assert dict(db) == {"other": 2}


async def hold_plainly(db, inside, may_end):
    with db.transaction():
        db["held"] = 1
        inside.set()
        await may_end.wait()


@pytest.mark.parametrize("holding", [hold, hold_plainly])
def test_a_plain_write_that_would_stop_the_holder_raises_at_once(path, holding):
    async def main():
        inside, may_end = asyncio.Event(), asyncio.Event()
        holder = asyncio.create_task(holding(db, inside, may_end))
        await inside.wait()
        for write in (lambda: db.put("k", 1), lambda: db.incr("k"), lambda: second.put("k", 1)):
            with pytest.raises(dststore.Error, match="async with"):
                write()
        may_end.set()
        await holder

    with dststore.open(path, timeout=1000) as db, dststore.open(path, timeout=1000) as second:
        run(main)
        assert dict(db) == {"held": 1}


def test_tasks_and_threads_started_inside_a_block_belong_to_it(db):
    async def child(key):
        await asyncio.sleep(0)
        db[key] = db["parent"]

    async def main():
        async with db.transaction():
            db["parent"] = 1
            await asyncio.gather(child("a"), child("b"), asyncio.to_thread(db.put, "c", 1))
            assert sorted(db) == ["a", "b", "c", "parent"]
            raise Failure

    with pytest.raises(Failure):
        run(main)
    assert dict(db) == {}


def test_the_savepoints_of_sibling_tasks_take_turns(db):
    async def child(number):
        async with db.transaction():
            count = db.get("count", 0)
            await asyncio.sleep(0)
            db["count"] = count + 1
            db[number] = True
            if number % 2:
                raise Failure

    async def main():
        async with db.transaction():
            await asyncio.gather(*map(child, range(6)), return_exceptions=True)

    run(main)
    assert dict(db) == {"count": 3, 0: True, 2: True, 4: True}


@pytest.mark.parametrize("durable", [False, True])
def test_edits_of_many_tasks_all_count(path, durable):
    async def add(item):
        async with db.edit("cart", []) as cart:
            await asyncio.sleep(0)
            cart.append(item)

    async def main():
        await asyncio.gather(*map(add, range(30)))

    with dststore.open(path, durable=durable) as db:
        run(main)
        assert sorted(db["cart"]) == list(range(30))


def test_an_edit_of_an_absent_key_frees_the_lock(db, path):
    async def main():
        async with db.edit("absent"):
            pass

    with pytest.raises(KeyError):
        run(main)
    expect_free(path)


def test_a_timeout_inside_a_block_rolls_it_back(db, path):
    async def main():
        inside = asyncio.Event()
        holder = asyncio.create_task(hold(db, inside, asyncio.Event()))
        await inside.wait()
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(holder, 0)
        expect_free(path)

    run(main)
    assert dict(db) == {}


def test_the_loop_runs_while_a_task_waits_for_another_process(db, path):
    async def main():
        with open_transaction(Child, db, {"child": 1}):
            cancelled = asyncio.create_task(put(db, "cancelled", 1))
            patient = asyncio.create_task(put(db, "patient", 2))
            await asyncio.sleep(0.02)
            assert not cancelled.done() and not patient.done()
            cancelled.cancel()
        await patient

    run(main)
    expect_free(path)
    assert dict(db) == {"child": 1, "patient": 2}


def test_a_task_that_waits_too_long_gets_a_lock_timeout(path):
    with (
        dststore.open(path, timeout=0.02) as db,
        open_transaction(Child, db, {}),
        pytest.raises(dststore.LockTimeout),
    ):
        run(lambda: put(db, "key", 1))


def test_no_sync_runs_on_the_loop(path):
    threads = set()

    def note(name, call, *arguments):
        if name in seam.SYNCS:
            threads.add(threading.current_thread())
        return call(*arguments)

    with dststore.open(path, durable=True) as db:
        with seam.intercepted(note):
            run(lambda: put(db, "key", 1))
        assert threads and threading.current_thread() not in threads


def test_a_cancellation_during_the_durable_sync_rolls_back(path):
    syncing, may_finish = threading.Event(), threading.Event()
    sync_range = system.sync_range

    def slow(*arguments):
        syncing.set()
        wait_for(may_finish)
        sync_range(*arguments)
        shutil.copy(path, path.with_suffix(".disk"))

    async def main():
        task = asyncio.create_task(put(db, "key", 1))
        await asyncio.to_thread(wait_for, syncing)
        assert dict(db) == {}
        task.cancel()
        await asyncio.sleep(0)
        may_finish.set()
        with pytest.raises(asyncio.CancelledError):
            await task

    with dststore.open(path, durable=True) as db:
        with seam.replaced(sync_range=slow):
            run(main)
        expect_free(path)
        assert dict(db) == {}
        with dststore.open(path.with_suffix(".disk"), "r") as after_power_loss:
            assert dict(after_power_loss) == {}


def test_a_durable_commit_does_not_queue_behind_those_who_wait_for_it(path, monkeypatch):
    async def main():
        await asyncio.gather(*[put(db, number, 1) for number in range(5)])

    monkeypatch.setattr(waiting, "_PAUSE_FURTHER_BACK", 2 * PATIENCE)
    with dststore.open(path, durable=True, timeout=2 * PATIENCE) as db:
        run(main)
        assert len(db) == 5


def test_an_async_memoized_function_waits_to_store_its_result(db):
    @db.memoize
    async def double(number):
        return 2 * number

    async def main():
        inside, may_end = asyncio.Event(), asyncio.Event()
        holder = asyncio.create_task(hold(db, inside, may_end))
        await inside.wait()
        asyncio.get_running_loop().call_later(0.01, may_end.set)
        assert await double(2) == 4
        await holder

    run(main)
    assert len(db) == 2


def test_a_loop_that_outlives_the_main_thread_can_write(path):
    program = """
        import asyncio, sys, threading, dststore

        async def main():
            threading.main_thread().join()
            async with db.transaction():
                db["key"] = 1
            print(db["key"])

        db = dststore.open(sys.argv[1], durable=True)
        threading.Thread(target=asyncio.run, args=[main()]).start()
    """
    assert run_python(program, path) == "1"


@pytest.mark.parametrize("needs_the_loop", [False, True])
def test_a_plain_write_waits_for_a_pool_s_thread_unless_that_needs_the_loop(db, needs_the_loop):
    @contextlib.contextmanager
    def unit_of_work():
        with db.transaction() as tx:
            tx["pool"] = 1
            inside.set()
            yield

    def endpoint():
        with unit_of_work():
            time.sleep(0.05)

    async def main():
        if needs_the_loop:
            async with contextmanager_in_threadpool(unit_of_work()):
                with pytest.raises(dststore.Error, match="async with"):
                    db["loop"] = 2
        else:
            request = asyncio.create_task(run_in_threadpool(endpoint))
            await asyncio.to_thread(wait_for, inside)
            db["loop"] = 2
            await request

    inside = threading.Event()
    run(main)
    assert sorted(db) == (["pool"] if needs_the_loop else ["loop", "pool"])


def test_a_compaction_that_a_task_sets_off_runs_beside_the_loop(db, path):
    async def main():
        for _ in range(8):
            await put(db, "key", bytes(1 << 20))
        while os.path.samestat(before, system.stat(str(path))):
            await asyncio.sleep(0.001)

    renamers = []
    before = path.stat()

    def rename(*paths):
        renamers.append(threading.current_thread())
        os.rename(*paths)

    with seam.replaced(rename=rename):
        run(main)
    assert renamers and threading.current_thread() not in renamers


@pytest.mark.parametrize("durable", [False, True])
def test_trio_tasks_take_turns_and_a_cancelled_one_rolls_back(path, durable):
    async def count():
        async with db.transaction() as tx:
            before = tx.get("count", 0)
            await trio.sleep(0)
            db["count"] = before + 1

    async def cancelled():
        with trio.CancelScope() as scope:
            async with db.transaction():
                db["cancelled"] = True
                scope.cancel()
                await trio.sleep_forever()

    async def main():
        async with trio.open_nursery() as nursery:
            for task in [count, count, cancelled] * 4:
                nursery.start_soon(task)

    with dststore.open(path, durable=durable) as db:
        trio.run(main)
        assert dict(db) == {"count": 8}

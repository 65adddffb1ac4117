import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import dststore
from dststore.queue import ledger


def test_a_wait_ends_with_a_put_a_delay_or_a_lease(db):
    queue = db.queue("q", lease=0.03)
    producer = threading.Timer(0.03, lambda: queue.put("a", delay=0.03))
    producer.start()
    assert [queue.claim().attempt, queue.claim().attempt] == [1, 2]
    producer.join()


def test_an_idle_worker_neither_polls_nor_writes_nor_needs_the_lock(db, path, monkeypatch):
    queue = db.queue("q")
    queue.put("later", delay=1000)
    before, looks, look = path.read_bytes()[4096:], [], ledger.next_jobs
    monkeypatch.setattr(ledger, "next_jobs", lambda *given: looks.append(1) or look(*given))
    with ThreadPoolExecutor() as pool, db.transaction():
        assert pool.submit(queue.claim, 0.1).result(10) is None
    assert len(looks) <= 5
    assert path.read_bytes()[4096:] == before


@pytest.mark.parametrize("timeout", [0, 600])
def test_a_worker_whose_next_jobs_others_took_does_not_wait_for_the_lock(db, timeout):
    with dststore.open(db.path, timeout=timeout) as own:
        queue, others = own.queue("q"), db.queue("q")
        for number in range(10):
            queue.put(number)
        assert [queue.claim().value, queue.claim().value] == [0, 1]
        assert len(list(iter(lambda: others.claim(0), None))) == 8
        with db.transaction():
            assert queue.claim(0) is None


def test_a_claim_that_waits_for_the_lock_takes_a_job_that_falls_due_meanwhile(db):
    queue = db.queue("q", lease=3600)
    queue.put("low")
    queue.put("high", priority=9, delay=0.2)
    with ThreadPoolExecutor() as pool, db.transaction():
        claimed = pool.submit(queue.claim)
        time.sleep(0.3)
    assert claimed.result().value == "high"


def test_closing_the_store_ends_a_wait(db):
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(db.queue("q").claim, 30)
        time.sleep(0.03)
        db.close()
        with pytest.raises(dststore.ClosedError):
            waiting.result(10)


async def work(queue, seen):
    async for job in queue:
        try:
            async with job:
                seen.append((job.value, job.attempt))
                if job.attempt == 1:
                    raise KeyError
        except KeyError:
            pass


async def produce(db, queue, sleep):
    for value in "ab":
        await sleep(0.01)
        async with db.transaction():
            queue.put(value)
    while any(queue.counts()):
        await sleep(0.005)


def test_a_task_of_asyncio_waits_works_and_is_cancelled(db):
    async def main():
        worker = asyncio.create_task(work(queue, seen))
        await asyncio.wait_for(produce(db, queue, asyncio.sleep), 30)
        worker.cancel()
        with pytest.raises(asyncio.CancelledError):
            await worker
        assert await queue.claim_async(0.01) is None

    queue, seen = db.queue("q"), []
    asyncio.run(main())
    assert seen == [("a", 1), ("a", 2), ("b", 1), ("b", 2)]


def test_a_task_of_trio_waits_works_and_is_cancelled(db):
    trio = pytest.importorskip("trio")

    async def main():
        with trio.fail_after(30):
            async with trio.open_nursery() as nursery:
                nursery.start_soon(work, queue, seen)
                await produce(db, queue, trio.sleep)
                nursery.cancel_scope.cancel()

    queue, seen = db.queue("q"), []
    trio.run(main)
    assert seen == [("a", 1), ("a", 2), ("b", 1), ("b", 2)]


def test_a_busy_task_lets_others_run(db):
    async def main():
        worker = asyncio.create_task(work(queue, seen))
        while not seen:
            await asyncio.sleep(0)
        worker.cancel()

    queue, seen = db.queue("q"), []
    for number in range(20):
        queue.put(number)
    asyncio.run(main())
    assert len(seen) < 5

"""Workers that die."""

import multiprocessing
import os
import random
import signal
import time

import pytest

from dststore import LeaseLost

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


def started(work):
    process = multiprocessing.get_context("fork").Process(target=work, daemon=True)
    process.start()
    return process


def test_killed_workers_lose_no_job_and_store_each_result_once(db):
    rng = random.Random(0)
    queue, results = db.queue("q", lease=0.05, attempts=1000), db.table("results")
    with db.transaction():
        for number in range(100):
            queue.put(number, priority=rng.randrange(3))

    def work():
        while job := queue.claim(60):
            time.sleep(0.001)
            try:
                with db.transaction():
                    results.incr(job.value)
                    db.incr("repeats", job.attempt - 1)
                    job.done()
                    time.sleep(0.0005)
            except LeaseLost:
                pass

    workers, deadline = [started(work) for _ in range(3)], time.monotonic() + 60
    try:
        while any(queue.counts()) and time.monotonic() < deadline:
            time.sleep(rng.uniform(0, 0.05))
            victim = workers.pop(rng.randrange(3))
            victim.kill()
            victim.join()
            assert victim.exitcode == -signal.SIGKILL
            workers.append(started(work))
    finally:
        for worker in workers:
            worker.kill()
            worker.join()
    assert dict(results) == dict.fromkeys(range(100), 1)
    assert queue.counts() == (0, 0, 0, 0)
    assert db["repeats"] > 0


def test_a_job_that_kills_its_workers_fails(db, clock):
    queue = db.queue("q", attempts=2)
    queue.put("poison")
    for _ in range(2):
        started(lambda: queue.claim(0) and os.kill(os.getpid(), signal.SIGKILL)).join()
        assert queue.counts() == (0, 0, 1, 0)
        clock.now += 60
    assert queue.claim(0) is None
    assert [(job.value, job.error) for job in queue.failed()] == [("poison", "the lease ran out")]

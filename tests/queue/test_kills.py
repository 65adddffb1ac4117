"""Workers that die."""

import contextlib
import random
import time

import pytest

from dststore import LeaseLost
from tests.platforms import KILLED, PROCESSES, Carried, die

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


def started(work):
    process = PROCESSES.Process(target=Carried(work), daemon=True)
    process.start()
    return process


def test_killed_workers_lose_no_job_and_store_each_result_once(db, tmp_path):
    rng = random.Random(0)
    queue, results = db.queue("q", lease=0.05, attempts=10**6), db.table("results")
    with db.transaction():
        for number in range(100):
            queue.put(number, priority=rng.randrange(3))
    # Random kills may all miss, so these jobs also kill the first worker to reach their moment.
    doomed = dict(zip(rng.sample(range(100), 9), ["claimed", "stored", "done"] * 3, strict=True))
    graves = tmp_path / "graves"
    graves.mkdir()

    def reach(moment, job):
        if doomed.get(job.value) == moment:
            with contextlib.suppress(FileExistsError):
                (graves / str(job.value)).touch(exist_ok=False)
                die()

    def work():
        for job in queue:
            reach("claimed", job)
            time.sleep(0.001)
            with contextlib.suppress(LeaseLost), db.transaction():
                results.incr(job.value)
                db["attempt", job.value] = job.attempt
                reach("stored", job)
                job.done()
                reach("done", job)
                time.sleep(0.0005)

    workers, deadline = [started(work) for _ in range(3)], time.monotonic() + 120
    victims = rng.choices(range(3), k=50)  # They run out, so that a slow machine finishes too.
    try:
        while any(queue.counts()) and time.monotonic() < deadline:
            time.sleep(rng.uniform(0, 0.05))
            if victims:
                workers[victims.pop()].kill()
            for place, worker in enumerate(workers):
                if not worker.is_alive():
                    assert worker.exitcode == KILLED
                    workers[place] = started(work)
    finally:
        for worker in workers:
            worker.kill()
            worker.join()
    assert dict(results) == dict.fromkeys(range(100), 1)
    assert queue.counts() == (0, 0, 0, 0)
    assert {int(grave.name) for grave in graves.iterdir()} == set(doomed)
    assert all(db["attempt", number] > 1 for number in doomed)


def test_a_job_that_kills_its_workers_fails(db, clock):
    queue = db.queue("q", attempts=2)
    queue.put("poison")
    for _ in range(2):
        started(lambda: queue.claim(0) and die()).join()
        assert queue.counts() == (0, 0, 1, 0)
        clock.now += 60
    assert queue.claim(0) is None
    assert [(job.value, job.error) for job in queue.failed()] == [("poison", "the lease ran out")]

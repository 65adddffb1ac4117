"""Jobs through a queue, beside persist-queue and diskcache; a claim's growth; an idle worker."""

import asyncio
import itertools
import os
import shutil
import time
from concurrent.futures import ProcessPoolExecutor

import diskcache
import persistqueue

import dststore
from tools.bench.costs import SPAWN, new_results
from tools.bench.data import hundred_bytes
from tools.bench.work import timed

BATCH = 100  # A worker puts so many jobs, and then finishes as many.
FEW = 1000
CLAIMS = 5000
IDLE_SECONDS = 2
PATIENCE = 600
NORMAL, FULL = 1, 2  # SQLite's levels of `synchronous`.


class Ours:
    def __init__(self, folder, durable):
        self.db = dststore.open(folder / "store", durable=durable, timeout=PATIENCE)
        self.queue = self.db.queue("jobs", lease=PATIENCE)
        self.put, self.close = self.queue.put, self.db.close

    def finish(self):
        job = self.queue.claim(0)
        job.done()
        return job.value

    def left(self):
        return sum(self.queue.counts())


class PersistQueue:
    def __init__(self, folder, durable):
        self.queue = persistqueue.SQLiteAckQueue(str(folder), auto_resume=False, timeout=PATIENCE)
        self.put, self.close = self.queue.put, self.queue.close
        self.sql = self.queue._conn.execute  # It has no arguments for these settings.
        self.sql(f"PRAGMA synchronous={FULL if durable else NORMAL}")
        self.sql(f"PRAGMA mmap_size={1 << 26}")

    def finish(self):
        self.sql("BEGIN IMMEDIATE")  # Or two processes get the same job. `get` commits.
        job = self.queue.get(block=False, raw=True)
        self.queue.ack(id=job["pqid"])
        if job["pqid"] % BATCH == 0:  # Or `get` passes over every job that was ever finished.
            self.queue.clear_acked_data(max_delete=0, keep_latest=0)
        return job["data"]

    def left(self):
        return self.queue.ready_count() + self.queue.unack_count()


class Diskcache:
    def __init__(self, folder, durable):
        self.cache = diskcache.Cache(
            folder,
            timeout=PATIENCE,
            eviction_policy="none",
            cull_limit=0,
            sqlite_auto_vacuum=0,
            sqlite_synchronous=FULL if durable else NORMAL,
        )
        self.put, self.close, self.left = self.cache.push, self.cache.close, self.cache.__len__

    def finish(self):
        return self.cache.pull()[1]


CONTENDERS = {"dststore": Ours, "persist-queue": PersistQueue, "diskcache": Diskcache}


def queues(options):
    return {
        "jobs": throughput(options),
        "sizes": [FEW, options.keys],
        "claims": claims(options),
        "idle": idle(options),
    }


def throughput(options):
    results, names = new_results(), options.only(CONTENDERS)
    for turn, durable, workers in itertools.product(range(options.rounds), (False, True), (1, 4)):
        title = f"{'durable' if durable else 'own commits'}, {workers} worker{'s' * (workers > 1)}"
        batches = max(options.keys // (250 if durable else 25) // BATCH // workers, 1)
        first = turn % len(names)
        for name in [*names[first:], *names[:first]]:
            seconds = time_of_a_job(name, options.scratch / name, durable, workers, batches * BATCH)
            results[title][name].append(seconds)
    return results


def time_of_a_job(name, folder, durable, workers, share):
    """From the start of the first worker to the end of the last, over all their jobs."""
    folder.mkdir()
    CONTENDERS[name](folder, durable).close()
    values = list(map(hundred_bytes, range(workers * share)))
    os.sync()
    with SPAWN.Manager() as manager, ProcessPoolExecutor(workers, SPAWN) as pool:
        barrier = manager.Barrier(workers, timeout=PATIENCE)
        shares = [values[number::workers] for number in range(workers)]
        runs = [pool.submit(work, name, folder, durable, each, barrier) for each in shares]
        starts, ends, finished = zip(*(run.result() for run in runs), strict=True)
    assert sorted(itertools.chain(*finished)) == values, f"{name} lost or repeated a job"
    queue = CONTENDERS[name](folder, durable)
    assert queue.left() == 0
    queue.close()
    shutil.rmtree(folder)
    return (max(ends) - min(starts)) / len(values)


def work(name, folder, durable, values, barrier):
    """No worker takes more jobs than it has put, so there is always one to take."""
    queue, finished = CONTENDERS[name](folder, durable), []
    barrier.wait()
    start = time.monotonic()
    for at in range(0, len(values), BATCH):
        for value in values[at : at + BATCH]:
            queue.put(value)
        finished += [queue.finish() for _ in range(BATCH)]
    end = time.monotonic()
    barrier.wait()  # Closing syncs, which would hold up the others.
    queue.close()
    return start, end, finished


def claims(options):
    results = new_results()
    for state in ("waiting", "delayed", "done"):
        with (
            dststore.open(options.scratch / "small", "n") as small,
            dststore.open(options.scratch / "large", "n") as large,
        ):
            cases = {
                "small": filled(small, state, FEW),
                "large": filled(large, state, options.keys),
            }
            os.sync()
            for _ in range(options.rounds):
                for case, queue in cases.items():
                    results[state][case].append(time_of_a_claim(queue))
    return results


def filled(db, state, count):
    queue = db.queue("jobs", lease=PATIENCE)
    with db.transaction():
        for number in range(count):
            queue.put(hundred_bytes(number), delay=86_400 if state == "delayed" else 0)
    if state == "done":
        for _ in range(count):
            queue.claim(0).done()
    assert queue.counts() == (count * (state == "waiting"), count * (state == "delayed"), 0, 0)
    return queue


def time_of_a_claim(queue):
    """Leaves as many jobs in the queue as it found."""
    total = 0
    for _ in range(CLAIMS // BATCH):
        for number in range(BATCH):
            queue.put(hundred_bytes(number))
        seconds, jobs = timed(list, map(queue.claim, [0] * BATCH))
        total += seconds
        for job in jobs:
            job.done()
    return total / CLAIMS


def idle(options):
    results = {"for": [], "async for": []}
    for _, name in itertools.product(range(options.rounds), results):
        with dststore.open(options.scratch / "idle", "n") as db:
            queue, (ours, theirs) = db.queue("jobs"), SPAWN.Pipe()
            process = SPAWN.Process(target=wait_for_jobs, args=(db.path, name, theirs))
            process.start()
            theirs.close()
            ours.recv()
            readings = []
            for pause in (0.2, IDLE_SECONDS):  # The first wait pays for the imports.
                time.sleep(pause)
                queue.put("read the clocks")
                readings.append(ours.recv())
            queue.put(None)
            process.join()
        busy, passed = (after - before for before, after in zip(*readings, strict=True))
        results[name].append(busy / passed)
    return results


def wait_for_jobs(path, name, pipe):
    def answer(job):
        job.done()
        pipe.send((time.process_time(), time.monotonic()))
        return job.value

    async def main():
        async for job in queue:
            if not answer(job):
                break

    with dststore.open(path) as db:
        queue = db.queue("jobs")
        pipe.send("ready")
        if name == "for":
            all(map(answer, queue))
        else:
            asyncio.run(main())

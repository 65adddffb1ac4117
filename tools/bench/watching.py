"""How soon a watcher in another process wakes, and what it costs while idle and to a writer."""

import asyncio
import multiprocessing
import random
import statistics
import time

import dststore
from tools.bench.caches import put_all
from tools.bench.costs import new_results
from tools.bench.data import random_key
from tools.bench.work import timed

WAKES = 60
IDLE_SECONDS = 2
PUTS = 100_000


def watching(options):
    results = new_results()
    keys = [random_key(number) for number in range(PUTS)]
    context = multiprocessing.get_context("spawn")
    for seed in range(options.rounds):
        for name in ("for", "async for"):
            with dststore.open(options.scratch / "watched", "n") as db:
                ours, theirs = context.Pipe()
                process = context.Process(target=watch, args=(db.path, name, theirs))
                process.start()
                results["share of a core while idle"][name].append(ours.recv())
                rng = random.Random(seed)
                for _ in range(WAKES):
                    time.sleep(rng.expovariate(1 / 0.03))
                    db["time"] = time.monotonic()
                results["median time from a put to the wake"][name].append(ours.recv())
                watched = timed(put_all, db, keys)[0]
                db["time"] = None
                process.join()
            with dststore.open(options.scratch / "watched", "n") as db:
                alone = timed(put_all, db, keys)[0]
            results["time of a put, over that with no watcher"][name].append(watched / alone)
    return results


def watch(path, name, pipe):
    with dststore.open(path, "r") as db, db.watch(prefix="time") as watcher:
        loop = asyncio.new_event_loop()

        def take():
            if name == "for":
                return next(watcher, None)
            return loop.run_until_complete(anext(watcher, None))

        watcher.timeout, started = IDLE_SECONDS, time.process_time()
        assert take() is None
        watcher.timeout = None
        pipe.send((time.process_time() - started) / IDLE_SECONDS)
        delays = [-take().value + time.monotonic() for _ in range(WAKES)]
        pipe.send(statistics.median(delays))
        assert take().value is None

"""What a store costs besides speed: memory, growth, and behaviour under sharing.

Each measure returns figure -> case -> results, as a race does.
"""

import multiprocessing
import os
import time
from collections import defaultdict
from pathlib import Path

import dststore
from tools.bench.contenders import CONTENDERS
from tools.bench.data import Data, hundred_bytes, random_key
from tools.bench.work import Work

SPAWN = multiprocessing.get_context("spawn")
SHARED = ["dststore", "py-lmdb", "sqlite3"]


def new_results():
    return defaultdict(lambda: defaultdict(list))


def loaded(name, count, scratch, kind="bytes", reopen=True):
    data = Data(kind, count)
    work = Work(CONTENDERS[name], data, scratch / f"{name} {count}")
    work.folder.mkdir()
    work.reopen()
    work.store.load(zip(map(data.key, range(count)), map(data.value, range(count)), strict=True))
    work.store.tidy()
    if reopen:
        work.reopen()
    return work


def evict(folder):
    os.sync()
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def scale(options):
    """Ten times the keys: the memory that it takes, and how gets and puts slow down."""
    results, works, peaks = new_results(), {}, []
    for case, count in {"small": options.keys, "large": 10 * options.keys}.items():
        works[case] = Work(CONTENDERS["dststore"], Data("bytes", count), options.scratch / case)
        works[case].folder.mkdir()
        peaks.append(peak_of(load, works[case]))
    for work in works.values():
        work.reopen()
        for seed in range(3):
            work.warm(seed)
    for seed in range(options.rounds):
        for figure in ("get", "put", "delete"):
            for case, work in works.items():
                os.sync()
                results[figure][case].append(getattr(work, figure)(seed))
    for work in works.values():
        work.close()
    peaks.append(peak_of(iterate_and_compact, works["large"]))
    results["peak_memory"]["large"].append(max(peaks))
    return results


def peak_of(function, work):
    child = SPAWN.Process(target=function, args=(work.folder / "store", work.data.count))
    child.start()
    peak = peak_anonymous_memory(child)
    assert child.exitcode == 0
    return peak


def load(path, count):
    with dststore.open(path) as db:
        db.update(zip(map(random_key, range(count)), map(hundred_bytes, range(count)), strict=True))
        db.sync()


def iterate_and_compact(path, count):
    with dststore.open(path) as db:
        assert sum(1 for _ in db.items()) == count
        db.compact()
        assert len(db) == count


def peak_anonymous_memory(process):
    peak = 0
    while process.is_alive():
        for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
            if line.startswith("RssAnon:"):
                peak = max(peak, 1024 * int(line.split()[1]))
        time.sleep(0.005)
    return peak


def sharing(options):
    """Seconds per get for one reader, two readers, one beside a writer, and from a cold cache."""
    results = new_results()
    works = {name: loaded(name, options.keys, options.scratch) for name in SHARED}
    for work in works.values():
        work.close()
    cases = {"one": [read], "two": [read, read], "beside_writer": [read, write]}
    for seed in range(options.rounds):
        for name, work in works.items():
            for case, roles in cases.items():
                os.sync()
                results[case][name].append(together(roles, name, work, seed))
            results["cold"][name].append(read_cold(work, seed))
    return results


def together(roles, name, work, seed):
    start, done, times = SPAWN.Barrier(len(roles)), SPAWN.Event(), SPAWN.SimpleQueue()
    shared = (name, work.data, work.folder, start, done, times)
    processes = [
        SPAWN.Process(target=role, args=(*shared, 10 * seed + place))
        for place, role in enumerate(roles)
    ]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
        assert process.exitcode == 0
    return 1 / sum(1 / times.get() for role in roles if role is read)


def read(name, data, folder, start, done, times, seed):
    work = Work(CONTENDERS[name], data, folder)
    work.reopen()
    work.warm(seed)
    numbers = work.sample(seed)
    start.wait()
    times.put(work.look_up(work.store.get, numbers, data.value))
    done.set()


def write(name, data, folder, start, done, times, seed):
    work = Work(CONTENDERS[name], data, folder)
    work.reopen()
    pairs = work.pairs(work.sample(seed))
    start.wait()
    while pairs and not done.is_set():
        work.store.put_each(pairs[-1000:])
        pairs = pairs[-1000:] + pairs[:-1000]
    work.close()


def read_cold(work, seed):
    """The first 2,000 gets after the file's pages have been dropped."""
    evict(work.folder)
    work.reopen()
    seconds = work.look_up(work.store.get, work.sample(seed)[:2000], work.data.value)
    work.close()
    return seconds

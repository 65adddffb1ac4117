"""The moments at which a store could pay for its whole size: syncs, compactions and cold starts.

Each measure returns figure -> contender -> results, as a race does.
"""

import contextlib
import itertools
import os
import random
import shutil
import subprocess
import time
from array import array
from pathlib import Path

import dststore
from dststore.storage.layout import TOTAL_SEAL
from tools.bench.contenders import CONTENDERS
from tools.bench.costs import SPAWN, evict, loaded, new_results
from tools.bench.data import Data, hundred_bytes, random_key
from tools.bench.work import Work, timed

PEERS = ["dststore", "py-lmdb", "sqlite3", "plyvel"]


def counted(name, process="self"):
    lines = Path(f"/proc/{process}/io").read_text().splitlines()
    return int(dict(line.split(": ") for line in lines)[name])


def in_new_process(function, *arguments):
    with SPAWN.Pool(1) as pool:
        return pool.apply(function, arguments)


# Bytes moved


def bytes_moved(options):
    """What a few puts and a sync write, and what cold reads read, on twice the usual keys."""
    results = new_results()
    for name in options.only(PEERS):
        work = loaded(name, 2 * options.keys, options.scratch, reopen=False)
        results["after a load"][name].append(written_by_a_put(work, 0))
        if name == "dststore":
            work.store.db.compact()
            results["after a compaction"][name].append(written_by_a_put(work, 1))
        work.close()
        evict(work.folder)
        for path in work.folder.rglob("*"):
            if path.is_file():
                path.read_bytes()
        work.reopen()
        results["after reading the file"][name].append(written_by_a_put(work, 2))
        work.close()
        for seed in range(options.rounds):
            evict(work.folder)
            before = counted("read_bytes")
            work.reopen()
            work.look_up(work.store.get, work.sample(seed)[:1], work.data.value)
            results["cold get"][name].append(counted("read_bytes") - before)
            work.close()
        evict(work.folder)
        work.reopen()
        results["cold items"][name].append(work.items(0))
        work.close()
        shutil.rmtree(work.folder)
    return results


def written_by_a_put(work, seed):
    os.sync()
    pairs = work.pairs(work.sample(seed)[:100])
    before = counted("write_bytes")
    work.store.put_each(pairs)
    work.store.sync()
    return (counted("write_bytes") - before) / len(pairs)


# The worst call


def latency(options):
    """Single commits that overwrite random keys, with a reader beside them in another process."""
    results = new_results()
    cases = {
        "1M keys": Data("bytes", options.keys),
        "10M keys": Data("bytes", 10 * options.keys),
        "10,000 of 100 kB": Data("blobs", options.keys // 100),
        "200,000 uneven": Data("uneven", options.keys // 5),
    }
    for title, data in cases.items():
        puts = None
        for name in options.only(["dststore", "plyvel"]):
            work = loaded(name, data.count, options.scratch, data.name)
            if (name, data.name) == ("dststore", "uneven"):
                add_expiring(work)
            os.sync()
            figures, puts = overwrite(name, work, puts)
            for figure, value in figures.items():
                results[f"{title}: {figure}"][name].append(value)
            if name == "dststore":
                results[f"{title}: worst put beside `compact()`"][name].append(beside_compact(work))
            work.close()
            shutil.rmtree(work.folder)
    return results


def add_expiring(work):
    """As much again, in a table that nobody writes to, which expires while the puts are made."""
    rng, data = random.Random(3), work.data
    with work.store.db.table("cache").transaction() as cache:
        for number in range(data.count, 2 * data.count):
            cache.put(data.key(number), data.value(number), ttl=rng.expovariate(1 / 3))


def overwrite(name, work, count):
    """Makes `count` puts, or without that, goes on until a little after the file is replaced."""
    done, worst_get = SPAWN.Event(), SPAWN.SimpleQueue()
    reader = SPAWN.Process(target=read_until, args=(work.data, work.folder, done, worst_get))
    if name == "dststore":  # LevelDB admits one process.
        reader.start()
    rng, times = random.Random(0), array("d")
    inode, before = os.stat(work.store.path).st_ino, counted("write_bytes")
    while count is None or len(times) < count:
        if count is None and os.stat(work.store.path).st_ino != inode:
            count = len(times) + work.data.count // 100
        for pair in work.pairs([rng.randrange(work.data.count) for _ in range(100)]):
            times.append(timed(work.store.put_each, (pair,))[0])
    figures = {"mean put": sum(times) / len(times), "worst put": max(times)}
    figures["bytes written for each put"] = (counted("write_bytes") - before) / len(times)
    if name == "dststore":
        done.set()
        figures["worst get"] = worst_get.get()
        reader.join()
    return figures, len(times)


def read_until(data, folder, done, worst_get):
    work = Work(CONTENDERS["dststore"], data, folder)
    work.reopen()
    rng, worst = random.Random(1), 0
    while not done.is_set():
        for key in work.keys([rng.randrange(data.count) for _ in range(20)]):
            worst = max(worst, timed(work.store.db.get, key)[0])
        time.sleep(0.001)
    worst_get.put(worst)


def beside_compact(work):
    compacting = SPAWN.Process(target=compact, args=(work.store.path,))
    compacting.start()
    rng, worst = random.Random(2), 0
    while compacting.is_alive():
        for pair in work.pairs([rng.randrange(work.data.count) for _ in range(20)]):
            worst = max(worst, timed(work.store.put_each, (pair,))[0])
    assert compacting.exitcode == 0
    return worst


def compact(path):
    with dststore.open(path) as db:
        db.compact()


# Files that were not closed


def recovery(options):
    """A copy of an open file takes the same path as a file after a power loss."""
    results = new_results()
    for data in (Data("bytes", 2 * options.keys), Data("blobs", options.keys // 200)):
        work = loaded("dststore", data.count, options.scratch, data.name)
        work.store.put_each(work.pairs([0]))
        for _ in range(min(options.rounds, 3)):
            for state in ("whole", "torn"):
                for flag in "rw":
                    figures = recover(work, state, flag, is_cold=data.name == "blobs")
                    for figure, value in figures.items():
                        results[f"{data.name} {state} {flag}"][figure].append(value)
        work.close()
        shutil.rmtree(work.folder)
    return results


def recover(work, state, flag, is_cold):
    folder = work.folder / "copy"
    folder.mkdir()
    copy = shutil.copy(work.store.path, folder / "store")
    if state == "torn":
        with open(copy, "r+b") as file:
            file.seek(TOTAL_SEAL)
            file.write(bytes(8))
    evict(folder) if is_cold else os.sync()
    figures = in_new_process(open_unclean, copy, flag, work.data)
    shutil.rmtree(folder)
    return figures


def open_unclean(path, flag, data):
    before = counted("read_bytes")
    seconds, db = timed(dststore.open, path, flag)
    assert len(db) == data.count and db[data.key(7)] == data.value(7)
    status = Path("/proc/self/status").read_text().split()
    return {
        "seconds": seconds,
        "file": os.path.getsize(path),
        "read": counted("read_bytes") - before,
        "memory": 1024 * int(status[status.index("VmHWM:") + 1]),
    }


# Space


def space(options):
    """Expired keys, and overwrites on a small volume, which needs root to mount."""
    results = new_results()
    path = options.scratch / "expired"
    with dststore.open(path) as db:
        soon = time.time() + 15
        with db.transaction() as tx:
            for number in range(options.keys // 10):
                tx.table("cache").put(random_key(number), hundred_bytes(number) * 10, expires=soon)
        results["expired"]["before"].append(path.stat().st_size)
        time.sleep(soon - time.time())  # Raises if the keys expired while they were put.
        puts = 0
        while path.stat().st_size > 1 << 20:
            db["live"] = puts = puts + 1
        results["expired"]["after"].append(path.stat().st_size)
        results["expired"]["puts"].append(puts)
    if os.geteuid() == 0:
        with small_volume(options.scratch, 256 << 20) as folder:
            results["volume"]["puts"].append(overwrite_on(folder))
    return results


@contextlib.contextmanager
def small_volume(scratch, size):
    image, folder = scratch / "image", scratch / "volume"
    folder.mkdir()
    with image.open("wb") as file:
        file.truncate(size)
    subprocess.run(["mkfs.ext4", "-q", "-m", "0", image], check=True)
    subprocess.run(["mount", "-o", "loop", image, folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def overwrite_on(folder):
    """Fills two fifths of the volume, overwrites it three times, and empties it when it is full."""
    value, rng = bytes(1000), random.Random(0)
    keys = shutil.disk_usage(folder).total * 2 // 5 // len(value)
    with dststore.open(folder / "store") as db:
        db.update((key, value) for key in range(keys))
        for _ in range(3 * keys):
            db[rng.randrange(keys)] = value
        with contextlib.suppress(OSError):
            for key in itertools.count(keys):
                db[key] = value
        db.clear()
        assert shutil.disk_usage(folder).used < 1 << 20
    return 3 * keys

"""What a store costs besides speed: memory, growth, start-up, and behaviour under sharing.

Each measure returns figure -> case -> results, as a race does.
"""

import compileall
import multiprocessing
import os
import shutil
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import dststore
from tools.bench.contenders import CONTENDERS
from tools.bench.data import Data, hundred_bytes, random_key
from tools.bench.race import TOP
from tools.bench.work import Work, timed

SPAWN = multiprocessing.get_context("spawn")
SHARED = ["dststore", "py-lmdb", "sqlite3"]


def new_results():
    return defaultdict(lambda: defaultdict(list))


def loaded(name, count, scratch, kind="bytes", reopen=True):
    data = Data(kind, count)
    work = Work(CONTENDERS[name], data, scratch / f"{name} {count}")
    work.folder.mkdir()
    work.reopen()
    work.store.load((data.key(number), data.value(number)) for number in range(count))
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
    results = new_results()
    sizes = {"small": options.keys, "large": 10 * options.keys}
    works = {case: loaded("dststore", count, options.scratch) for case, count in sizes.items()}
    for work in works.values():
        for seed in range(3):
            work.warm(seed)
    for seed in range(options.rounds):
        for figure in ("get", "put", "delete"):
            for case, work in works.items():
                os.sync()
                results[figure][case].append(getattr(work, figure)(seed))
    for work in works.values():
        work.close()
        shutil.rmtree(work.folder)

    path = options.scratch / "memory.db"
    child = SPAWN.Process(target=load_iterate_compact, args=(path, sizes["large"]))
    child.start()
    results["peak_memory"]["large"].append(peak_anonymous_memory(child))
    assert child.exitcode == 0
    return results


def load_iterate_compact(path, count):
    with dststore.open(path) as db:
        db.update((random_key(number), hundred_bytes(number)) for number in range(count))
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


def start_up(options):
    results = new_results()
    sizes = {"small": 1000, "large": options.keys}
    works = {case: loaded("dststore", count, options.scratch) for case, count in sizes.items()}
    paths = {case: work.store.path for case, work in works.items()}
    works["large"].store.db["greeting"] = "hello"
    for work in works.values():
        work.close()

    def open_and_get(path, key):
        with dststore.open(path, "r") as db:
            return db[key]

    for number in range(100 * options.rounds):
        for case, path in paths.items():
            seconds, value = timed(open_and_get, path, random_key(number % 1000))
            assert value == hundred_bytes(number % 1000)
            results["open_and_get"][case].append(seconds)

    compileall.compile_dir(TOP / "dststore", quiet=1)  # As pip does when it installs.
    script = "import sys; from dststore.cli import main; sys.exit(main())"
    commands = {
        "dststore": (["-c", script, "get", paths["large"], "greeting"], b"hello\n"),
        "baseline": (["-c", "import click, msgpack"], b""),
    }
    for _ in range(20 * options.rounds):
        for case, (arguments, expected) in commands.items():
            seconds, output = timed(run_python, arguments)
            assert output == expected
            results["command"][case].append(seconds)
    return results


def run_python(arguments):
    return subprocess.check_output([sys.executable, *arguments], cwd=TOP)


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

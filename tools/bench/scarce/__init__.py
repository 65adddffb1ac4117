"""Stores of four times the memory that their process may use."""

import contextlib
import os
import shutil
import signal
import sys
import time

from tools.bench.contenders import CONTENDERS
from tools.bench.costs import SPAWN, evict
from tools.bench.data import Data
from tools.bench.moments import counted
from tools.bench.scarce.group import limited
from tools.bench.scarce.phases import PHASES, STORES, load
from tools.bench.work import Work

TIMES_THE_MEMORY = 4
BYTES_OF_A_KEY = 144  # In the smallest of the files, which is SQLite's.
FIGURES = ("done", "seconds", "read")


def scarce_memory(options):
    memory = options.memory << 20
    data = Data("bytes", TIMES_THE_MEMORY * memory // BYTES_OF_A_KEY)
    with contextlib.ExitStack() as stack:
        try:
            group = stack.enter_context(limited(memory))
        except OSError as error:
            cause = error.strerror or error
            return {"skipped": f"the machine allows no memory control group ({cause})"}
        results = {"keys": data.count, "memory": memory, "version": group.version, "files": {}}
        results["phases"] = {phase.__name__: {} for phase in PHASES}
        for name in options.only(STORES):
            measure(results, name, Work(CONTENDERS[name], data, options.scratch / name), group)
    return results


def measure(results, name, work, group):
    """`work` is for what is done outside the limit: finishing the load, and checking."""
    work.folder.mkdir()
    for phase, seconds in PHASES.items():
        evict(work.folder)  # A cached page counts only for the group that read it.
        run = run_phase(phase, seconds, Work(STORES[name], work.data, work.folder), group)
        results["phases"][phase.__name__][name] = run
        print(name, phase.__name__, run, file=sys.stderr)
        if phase is load:
            finish_load(work, run["done"])
            results["files"][name] = work.file_bytes(0)
    work.reopen()
    work.look_up(work.store.get, work.sample(0)[:10_000], work.data.value)
    work.close()
    shutil.rmtree(work.folder)


def finish_load(work, done):
    rest = range(done, work.data.count)
    work.reopen()
    work.store.load(zip(map(work.data.key, rest), map(work.data.value, rest), strict=True))
    work.close()


def run_phase(phase, seconds, work, group):
    progress, ready = SPAWN.RawArray("d", len(FIGURES)), SPAWN.Event()
    child = SPAWN.Process(target=inside, args=(group, phase, work, progress, ready))
    kills = group.kills()
    child.start()
    try:
        while child.is_alive() and not ready.wait(0.1):
            pass
        started = time.monotonic()
        child.join(seconds)
        wall, is_late = time.monotonic() - started, child.is_alive()
        if is_late and not progress[0]:  # Its reading is the only sign of how far it came.
            progress[2] = counted("read_bytes", child.pid)
    finally:
        child.kill()
        child.join()
    if child.exitcode == 0:
        end = "finished"
    elif child.exitcode == -signal.SIGKILL and group.kills() > kills:
        end = "killed"
    elif is_late:
        end = "stopped"
    else:
        raise RuntimeError(f"{phase.__name__} of {work.folder.name} failed")
    run = dict(zip(FIGURES, progress, strict=True))
    return run | {"done": int(run["done"]), "wall": wall, "end": end}


def inside(group, phase, work, progress, ready):
    os.sync()
    group.join()
    before = counted("read_bytes")
    work.reopen()
    ready.set()
    for count, seconds in phase(work):
        progress[:] = progress[0] + count, progress[1] + seconds, counted("read_bytes") - before
    work.close()

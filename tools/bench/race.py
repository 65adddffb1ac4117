"""Runs contenders in turn, each in a process of its own, one at a time."""

import gc
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import dststore
from tools.bench.contenders import CONTENDERS
from tools.bench.data import Data
from tools.bench.work import Work

TOP = Path(__file__).resolve().parents[2]

# Whether glibc returns a large value's memory, to fault it in again, is otherwise a matter of luck.
STEADY_MALLOC = {"MALLOC_TRIM_THRESHOLD_": str(1 << 30), "MALLOC_MMAP_THRESHOLD_": str(32 << 20)}


class Runner:
    """A contender's process, which does one piece of work when asked."""

    def __init__(self, name, data, scratch):
        self.folder = scratch / f"{name} {data.name} {data.count}"
        arguments = json.dumps([name, data.name, data.count, str(self.folder)])
        self.process = subprocess.Popen(
            [sys.executable, "-m", "tools.bench.race", arguments],
            cwd=uncompiled_copy(scratch) if "uncompiled" in name else TOP,
            env=os.environ | STEADY_MALLOC,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def ask(self, work, seed):
        print(work, seed, file=self.process.stdin, flush=True)

    def answer(self):
        line = self.process.stdout.readline()
        if not line:
            raise RuntimeError(f"the process for {self.folder.name} failed")
        return json.loads(line)

    def do(self, work, seed):
        self.ask(work, seed)
        return self.answer()

    def close(self):
        self.process.communicate()
        shutil.rmtree(self.folder, ignore_errors=True)


def uncompiled_copy(scratch):
    top = scratch / "uncompiled"
    for source in (Path(dststore.__file__).parent, TOP / "tools"):
        ignore = shutil.ignore_patterns("*.so")
        shutil.copytree(source, top / source.name, ignore=ignore, dirs_exist_ok=True)
    return top


def race(data, rows, rounds, scratch, once=()):
    """`rows` maps each piece of work to its contenders. Returns work -> contender -> results.

    The work in `once` is done only in the first round.
    """
    runners = {name: Runner(name, data, scratch) for name in rows["load"]}
    results = {work: {name: [] for name in names} for work, names in rows.items()}
    try:
        for runner in runners.values():
            runner.ask("prepare", 0)  # All at once, since it is not timed.
        for runner in runners.values():
            runner.answer()
        for round_number in range(rounds):
            for work, names in rows.items():
                if round_number and work in once:
                    continue
                turn = round_number % len(names)
                for name in [*names[turn:], *names[:turn]]:
                    os.sync()  # So that no one's time includes another's writing.
                    results[work][name].append(runners[name].do(work, round_number))
            print(f"{data.name}: round {round_number + 1} of {rounds}", file=sys.stderr)
    finally:
        for runner in runners.values():
            runner.close()
    return results


def serve(name, data_name, count, folder):
    gc.disable()  # Its passes over the test data would be charged to whoever allocates.
    work = Work(CONTENDERS[name], Data(data_name, count), Path(folder))
    for line in sys.stdin:
        method, seed = line.split()
        print(json.dumps(getattr(work, method)(int(seed))), flush=True)
    work.close()


if __name__ == "__main__":
    serve(*json.loads(sys.argv[1]))

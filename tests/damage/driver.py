"""Damages files and examines them, in a child process so that a crash or a hang is reported.

A case's number decides its store, its damage and its calls, so one case can be run again alone.
"""

import faulthandler
import random
import signal
import traceback
from collections import Counter

import dststore
from tests.damage.calls import examine
from tests.damage.injuries import injure, targets
from tests.damage.rescue import Ledger, examine_salvage
from tests.damage.specimens import Specimen
from tests.platforms import IS_WINDOWS, PROCESSES

CASES_PER_SPECIMEN = 20
_WRITES = (16, 16, 40, 160)  # The largest gives the default index a directory.
_CPU_SECONDS_OF_A_HANG = 30
_HUNG = 1 if IS_WINDOWS else -signal.SIGPROF


def index_of(case):
    return dststore.INDEXES[case // CASES_PER_SPECIMEN % len(dststore.INDEXES)]


def run(cases, folder):
    """Returns counts of what happened, and a description of each failure."""
    counts, failures = Counter(), []
    cases = list(cases)
    while cases:
        receiver, sender = PROCESSES.Pipe(duplex=False)
        child = PROCESSES.Process(target=_work, args=(cases, folder, sender), daemon=True)
        child.start()
        sender.close()
        try:
            while cases:
                case_counts, failure = receiver.recv()
                counts += case_counts + Counter(files=1)
                failures += [failure] if failure else []
                del cases[0]
        except EOFError:
            child.join()
            ending = "hung" if child.exitcode == _HUNG else f"died ({child.exitcode})"
            counts["files"] += 1
            failures.append(f"case {cases.pop(0)} {ending}")
        finally:
            child.kill()
            child.join()
            receiver.close()
    return counts, failures


def _end_a_hang():
    """Even a loop in compiled code."""
    if IS_WINDOWS:
        faulthandler.dump_traceback_later(_CPU_SECONDS_OF_A_HANG, exit=True)
    else:
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, _CPU_SECONDS_OF_A_HANG)


def _work(cases, folder, sender):
    path = folder / "damaged.db"
    group = None
    for case in cases:
        _end_a_hang()
        for leftover in folder.glob("damaged.*"):
            leftover.unlink()
        if group != case // CASES_PER_SPECIMEN:
            group = case // CASES_PER_SPECIMEN
            writes = _WRITES[group % len(_WRITES)]
            kind = {"compacted": group % 3 == 2, "indexed": group % 7 in (1, 4)}
            specimen = Specimen(path, index_of(case), group, writes, **kind)
            ledger, aims = Ledger(specimen), targets(specimen.image)
        chance = random.Random(case)
        image, story = injure(specimen.image, aims, chance)
        path.write_bytes(image)
        try:
            counts = examine_salvage(specimen, ledger, path) + examine(specimen, path, chance)
            counts["files with field indexes"] += bool(specimen.field_indexes)
            sender.send((counts, None))
        except Exception:
            failure = f"case {case} ({specimen.index}; {story})\n{traceback.format_exc()}"
            sender.send((Counter(), failure))

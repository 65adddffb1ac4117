"""Run a crash suite for as long as asked, over every index in turn, and print its totals.

    python -m tools.soak kills 2000
    python -m tools.soak power 20000 --seed 7

The suites are the drivers in tests/crash. To soak the compiled core, run this in the folder that
`python -m tools.build` makes.
"""

import argparse
import itertools
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import dststore
from tests.crash import faults, interrupts, kills, power, sigint

# The driver of one round, and the total that the count refers to.
SUITES = {
    "kills": (kills.run, "kills"),
    "sigint": (sigint.run, "signals"),
    "interrupts": (interrupts.run, "interrupts"),
    "power": (power.run, "images"),
    "faults": (faults.run, "faults"),
}


def soak(
    suite: str, count: int, first_seed: int, parent: str | None, in_steps: bool
) -> Counter[str]:
    run, unit = SUITES[suite]
    totals: Counter[str] = Counter()
    for seed in itertools.count(first_seed):
        if totals[unit] >= count:
            break
        index = dststore.INDEXES[seed % len(dststore.INDEXES)]
        folder = Path(tempfile.mkdtemp(prefix="dststore-soak-", dir=parent)).resolve()
        try:
            found = run(folder, index, seed, **({"in_steps": True} if in_steps else {}))
        except Exception:
            print(f"failed with --seed {seed} on {index}; see {folder}", file=sys.stderr)
            raise
        shutil.rmtree(folder)
        totals += found
        totals[f"{unit} on {index}"] += found[unit]
    return totals


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("count", type=int, help="at least this many kills, images and so on")
    parser.add_argument("--seed", type=int, default=0, help="of the first round; each adds 1")
    parser.add_argument("--folder", help="where to put the stores, to try a file system")
    parser.add_argument("--in-steps", action="store_true", help="replace files as Windows may")
    options = parser.parse_args()
    if not __debug__:
        parser.error("the suites check with assert; run Python without -O")
    if options.in_steps and options.suite not in ("kills", "power"):
        parser.error("--in-steps is for kills and power")
    if options.suite == "interrupts" and dststore.COMPILED:
        parser.error("compiled code has no lines to trace; run this suite in the checkout")

    build = "compiled" if dststore.COMPILED else "source"
    print(f"{options.suite}: {build} build, seed {options.seed}", flush=True)
    started = time.monotonic()
    totals = soak(options.suite, options.count, options.seed, options.folder, options.in_steps)
    for name, number in sorted(totals.items()):
        print(f"{number:>10,}  {name}")
    print(f"no failure, in {time.monotonic() - started:.0f} s")


if __name__ == "__main__":
    main()

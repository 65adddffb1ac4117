"""Damage closed stores of every index, and hold each call, `check` and `salvage` to account.

    python -m tools.damage [--files 20000] [--first 0]

A failure names its case: `--first CASE --files 1` runs that one again. The files go to TMPDIR.
To run the compiled core, `python -m tools.build` and start this in build/compiled.
"""

import argparse
import logging
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import dststore
from tests.damage.driver import run

FILES_BETWEEN_REPORTS = 1000


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--files", type=int, default=20_000, help="how many files to damage")
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    options = parser.parse_args()
    if options.files < 1 or options.first < 0:
        parser.error("--files must be 1 or more, and --first 0 or more")
    if not __debug__:
        parser.error("the checks are assertions, so run this without -O")
    print(f"dststore: {'compiled' if dststore.COMPILED else 'source'} build", flush=True)

    logging.getLogger("dststore").setLevel(logging.ERROR)  # Damage often stops a compaction.
    cases = range(options.first, options.first + options.files)
    totals: Counter[str] = Counter()
    failed = 0
    started = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        for start in range(0, len(cases), FILES_BETWEEN_REPORTS):
            counts, failures = run(cases[start : start + FILES_BETWEEN_REPORTS], Path(folder))
            totals += counts
            failed += len(failures)
            progress = f"{totals['files']:,} files, {failed} failed"
            print(*failures, progress, sep="\n", file=sys.stderr, flush=True)
    for name, count in sorted(totals.items()):
        print(f"{count:>12,} {name}")
    print(f"{failed:>12,} failures, in {time.monotonic() - started:.0f} s")
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()

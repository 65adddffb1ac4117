"""Run the benchmark, from a compiled mirror of the checkout:

    python -m tools.build && cd build/compiled
    python -m tools.bench --page ../../docs/benchmarks.md

Run nothing else meanwhile. Results are kept by section, so that one can be run again alone.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import dststore
from tools.bench import (
    caches,
    compression,
    costs,
    drop_in,
    finding,
    moments,
    queues,
    report,
    scarce,
    sections,
    start,
    values,
    watching,
)

SECTIONS = {
    "main": sections.main_data,
    "other": sections.other_data,
    "values": values.values,
    "ordered": sections.ordered_data,
    "text": sections.text_queries,
    "slow": sections.slow_contenders,
    "scale": costs.scale,
    "start": start.start_up,
    "scarce": scarce.scarce_memory,
    "sharing": costs.sharing,
    "moved": moments.bytes_moved,
    "latency": moments.latency,
    "recovery": moments.recovery,
    "space": moments.space,
    "caches": caches.caches,
    "diskcache": drop_in.drop_in,
    "finding": finding.finding,
    "watching": watching.watching,
    "queues": queues.queues,
    "compression": compression.compression,
}


class Options(argparse.Namespace):
    def only(self, names):
        return [name for name in names if name not in self.without]

    @property
    def few_rounds(self):
        """For work that takes a slow peer long, and whose ratio is far from 1."""
        return min(self.rounds, 3)


def main():
    parser = argparse.ArgumentParser(prog="python -m tools.bench", description=__doc__)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("--run", nargs="*", choices=SECTIONS, default=SECTIONS, metavar="SECTION")
    parser.add_argument("--keys", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--without", nargs="*", default=[], metavar="PEER")
    parser.add_argument("--folder", help="where the stores go; it should be on a real disk")
    parser.add_argument("--memory", type=int, default=128, metavar="MIB", help="for `scarce`")
    parser.add_argument("--release", type=Path, help="a folder from tools.bench.start.release")
    parser.add_argument("--results", type=Path, default=Path("build/benchmark.json"))
    parser.add_argument("--page", type=Path, help="rewrite this page's tables and its chart")
    options = parser.parse_args(namespace=Options())
    if not dststore.COMPILED:
        parser.error(f"{dststore.__file__} is not compiled")
    if options.release and not start.is_built(options.release):
        parser.error(f"{options.release} was not made by python -m tools.bench.start.release")

    results = json.loads(options.results.read_text()) if options.results.exists() else {}
    durations = {}
    for name in options.run:
        started = time.monotonic()
        with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
            options.scratch = Path(scratch).resolve()
            results[name] = SECTIONS[name](options)
        options.results.parent.mkdir(exist_ok=True)
        options.results.write_text(json.dumps(results))
        durations[name] = time.monotonic() - started
        print(f"## {name}, in {durations[name]:.0f} s\n")
        print(report.section(name, results), end="\n\n", flush=True)
    for name, seconds in (durations | {"in all": sum(durations.values())}).items():
        print(f"{seconds:6.0f} s  {name}")
    if options.page:
        report.rewrite(options.page, results)


if __name__ == "__main__":
    main()

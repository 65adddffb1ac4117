"""Run the experiments of "On Digital Search Trees" on dststore's trees, and check the depth bounds.

Prints the tables of docs/experiments.md and docs/indexes.md, and exits with 1 if a depth is out of
bounds. The word lists are Debian's wamerican and wamerican-insane. To rewrite both pages and the
plot (needs matplotlib):

    python -m tools.build && (cd build/compiled && python -m tools.trees --docs ../../docs)
"""

from __future__ import annotations

import argparse
import importlib.util
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import dststore
from tools.trees import experiments, keys, page, paper, stores
from tools.trees.counts import Counts

_FEWEST_KEYS = 100


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m tools.trees", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    sizes = {"type": int, "nargs": "+", "metavar": "N"}
    option = parser.add_argument
    option("--integers", **sizes, default=[100_000, 300_000], help="sizes of I1 to I3")
    option("--strings", **sizes, default=[10_000, 100_000], help="sizes of S1 to S3")
    option("--words", type=Path, default=keys.WORDS, help="the list for S4, a word a line")
    option("--many-words", type=Path, default=keys.MANY_WORDS, help="the list for real stores")
    option("--docs", type=Path, help="the folder whose pages and plot are rewritten")
    option("--counts", type=Path, help="a file that keeps the baselines' depths between runs")
    option("--counts-only", action="store_true", help="only fill that file; nothing is timed")
    options = parser.parse_args()

    if min(options.integers + options.strings) < _FEWEST_KEYS:
        parser.error(f"a size is at least {_FEWEST_KEYS}")
    if options.counts_only and (options.docs or not options.counts):
        parser.error("--counts-only needs --counts, and rewrites no page")
    for path in (options.words, options.many_words):
        if not path.is_file():
            parser.error(f"no word list at {path}; try: apt install wamerican wamerican-insane")
    if options.docs:
        for name in page.PAGES:
            if not (options.docs / name).is_file():
                parser.error(f"{options.docs} has no {name}")
        if not dststore.COMPILED:
            parser.error("the page's times are the compiled build's; see --help")
        if importlib.util.find_spec("matplotlib") is None:
            parser.error("the plot needs matplotlib")
    return options


def run_trials(options: argparse.Namespace) -> Iterator[experiments.Trial]:
    counts, indexes = Counts(options.counts), () if options.counts_only else dststore.INDEXES
    for size in options.integers:
        yield from experiments.random_trials("I", keys.random_integers, size, counts, indexes)
    for size in options.strings:
        yield from experiments.random_trials("S", keys.random_strings, size, counts, indexes)
    if not options.counts_only:
        yield experiments.dictionary_trial(keys.read_words(options.words))


def failures(trials: list[experiments.Trial], survey: stores.Survey) -> Iterator[str]:
    for (run, tree), gap in experiments.gaps(trials).items():
        if gap > paper.TOLERANCE:
            yield f"{run}, {tree}: the mean depth ratio is {gap:.3f} from the paper's"
    for bound in stores.bounds(survey):
        if bound.measured > bound.limit:
            yield f"out of bounds: {bound}"


def rewrite(docs: Path, sections: dict[str, str], trials: list[experiments.Trial]) -> None:
    from tools.trees import plot

    page.rewrite(docs, sections)
    (docs / "images").mkdir(exist_ok=True)
    plot.draw(trials, docs / "images" / "indexes.svg")


def report(progress: str) -> None:
    print(f"{time.process_time():4.0f} s  {progress}", file=sys.stderr)


def main() -> None:
    options = parse_options()
    report(f"{page.BUILD} build in {Path(dststore.__file__).parent}")
    trials = []
    for trial in run_trials(options):
        trials.append(trial)
        report(f"{trial.run}, {trial.size:,} keys")
    if options.counts_only:
        return
    survey = stores.survey(keys.read_words(options.many_words))
    report("real stores")

    sections = page.sections(trials, survey)
    for name, text in sections.items():
        print(f"## {name}\n\n{text}\n")
    if options.docs:
        rewrite(options.docs, sections, trials)
    sys.exit("\n".join(failures(trials, survey)) or None)


if __name__ == "__main__":
    main()

"""The paper's runs I1 to I3 and S1 to S4."""

from __future__ import annotations

import gc
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

import dststore
from tools.trees import paper
from tools.trees.bare import Depths
from tools.trees.counts import Counts
from tools.trees.keys import misspelt
from tools.trees.phases import SEARCHES, Searches, run_phases


@dataclass(frozen=True)
class Trial:
    """One run at one size."""

    run: str
    size: int
    depths: dict[str, Depths]  # Of the baselines and our trees.
    times: dict[str, dict[str, float]]  # For each of our trees and phase, nanoseconds a call.


def random_trials(
    letter: str,
    make_keys: Callable[[int, random.Random], list[bytes]],
    size: int,
    counts: Counts | None = None,
    indexes: Sequence[str] = dststore.INDEXES,
) -> Iterator[Trial]:
    """Runs 1, 2 and 3: the same keys in random, ascending and descending order."""
    rng, counts = random.Random(f"{letter}{size}"), counts or Counts()
    keys = make_keys(size + min(size, SEARCHES), rng)
    keys, absent = keys[:size], keys[size:]
    yield _trial(f"{letter}1", keys, absent, rng, counts, indexes)
    keys = [bytes(bytearray(key)) for key in sorted(keys)]  # Copies, to be read in memory order.
    yield _trial(f"{letter}2", keys, absent, rng, counts, indexes)
    yield _trial(f"{letter}3", keys[::-1], absent, rng, counts, indexes)


def dictionary_trial(words: Sequence[str]) -> Trial:
    rng = random.Random("S4")
    keys = [word.encode() for word in words]
    return _trial("S4", keys, misspelt(keys, rng), rng, Counts(), dststore.INDEXES)


def _trial(
    run: str,
    keys: list[bytes],
    absent: list[bytes],
    rng: random.Random,
    counts: Counts,
    indexes: Sequence[str],
) -> Trial:
    plain = ["plain BST"] if "plain BST" in paper.RATIOS[run] else []
    depths = counts.depths(keys, ["AVL", "red-black", *plain])
    searches = Searches(keys, absent, rng)
    times = {}
    for index in indexes:
        depths[index], times[index] = run_phases(index, keys, searches)
        gc.collect()  # Or a tree's memory could outlast the building of the next.
    return Trial(run, len(keys), depths, times)


def ratios(trials: Sequence[Trial], run: str, tree: str) -> tuple[float, float]:
    """Mean and greatest depth over AVL's, averaged over the run's sizes."""
    of_run = [trial.depths for trial in trials if trial.run == run]
    return (
        fmean(depths[tree].mean / depths["AVL"].mean for depths in of_run),
        fmean(depths[tree].greatest / depths["AVL"].greatest for depths in of_run),
    )


def largest(trials: Sequence[Trial], run: str) -> Trial:
    return max((trial for trial in trials if trial.run == run), key=lambda trial: trial.size)


def gaps(trials: Sequence[Trial]) -> dict[tuple[str, str], float]:
    """How far each mean ratio that should match the paper's is from it."""
    return {
        (run, tree): abs(ratios(trials, run, tree)[0] - published)
        for run in paper.REPRODUCIBLE
        for tree, (published, _) in paper.RATIOS[run].items()
    }

"""Depths in real stores, on keys as programs have them, and the bounds that must hold there."""

from __future__ import annotations

import math
import random
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import dststore
from dststore.upkeep.shape import Stats
from tools.trees import keys as key_sets

COUNT = 100_000

Survey = Mapping[str, Mapping[str, Stats]]  # By set of keys, then by index.


@dataclass(frozen=True)
class Bound:
    index: str
    keys: str
    measure: str
    measured: float
    limit: float


def survey(words: Sequence[str], count: int = COUNT) -> Survey:
    named_keys = {
        "counters": key_sets.counters(count),
        "URLs": key_sets.urls(count),
        "paths": key_sets.paths(count),
        "ascending integers": range(count),
        "words, shuffled": random.Random(1).sample(words, len(words)),
    }
    found = {
        name: {index: _stats(index, keys) for index in dststore.INDEXES}
        for name, keys in named_keys.items()
    }
    return {**found, "words, sorted": {"tst": _stats("tst", sorted(words))}}


def _stats(index: str, keys: Sequence[str | int]) -> Stats:
    with (
        tempfile.TemporaryDirectory() as folder,
        dststore.open(Path(folder, "keys.db"), index=index, auto_compact=False) as db,
    ):
        db.update((key, None) for key in keys)
        return db.stats()


def bounds(found: Survey) -> Iterator[Bound]:
    for name in ("counters", "URLs", "paths"):
        stats = found[name]["dst"]
        yield Bound("dst", name, "greatest depth", stats.max_depth, 2 * math.log2(stats.keys))
    name = "ascending integers"
    yield Bound("sorted", name, "greatest depth", found[name]["sorted"].max_depth, 40)
    yield Bound("tst", "URLs", "mean depth", found["URLs"]["tst"].mean_depth, 35)
    for name in ("words, shuffled", "words, sorted"):
        stats = found[name]["tst"]
        yield Bound("tst", name, "mean depth", stats.mean_depth, 35)
        yield Bound("tst", name, "nodes per key", stats.nodes / stats.keys, 2.1)

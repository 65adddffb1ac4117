"""Bounded tables and memoized functions, beside diskcache and an exact LRU."""

import collections
import dataclasses
import functools
import itertools
import os
import random

import diskcache

import dststore
from tools.bench.costs import new_results
from tools.bench.data import hundred_bytes, random_key
from tools.bench.work import timed

LIMIT = 16_000_000


def caches(options):
    results = new_results()
    evicting(results, options)
    memoized(results, options)
    for title, trace in (("Zipf", zipf), ("Zipf with scans", with_scans)):
        for name, rate in hit_rates(trace(random.Random(0), options.keys), options.scratch).items():
            results[f"hit rate, {title}"][name].append(rate)
    return results


def put_all(store, keys):
    value = hundred_bytes(0)
    for key in keys:
        store[key] = value


def evicting(results, options):
    """Both stores are full before the clock starts, so each put evicts."""
    ours = dststore.open(options.scratch / "bounded", size_limit=LIMIT)
    theirs = diskcache.Cache(options.scratch / "diskcache", size_limit=LIMIT)
    keys = map(random_key, itertools.count())
    for store, transaction in ((ours, ours.transaction), (theirs, theirs.transact)):
        with transaction():
            put_all(store, itertools.islice(keys, LIMIT // 150))
    for _ in range(options.rounds):
        for name, store, count in (("dststore", ours, 200_000), ("diskcache", theirs, 5000)):
            batch = list(itertools.islice(keys, count))
            os.sync()
            results["put that evicts"][name].append(timed(put_all, store, batch)[0] / count)
            assert len(store) < LIMIT // 150
    with dststore.open(ours.path) as unbounded:
        stored = list(ours)
        for seed in range(4 * options.rounds):
            for name, store in (("dststore", ours), ("with no limit", unbounded)):
                batch = random.Random(seed).choices(stored, k=100_000)
                seconds, found = timed(list, map(store.get, batch))
                assert None not in found
                results["get"][name].append(seconds / len(batch))
    ours.close()
    theirs.close()


def describe(number, label):
    return {"number": number, "label": label}


def describe_in(number, label, language="en", width=80):
    return {"number": number, "label": label}


def describer(suffix, log):
    def describe(number, label):
        log.append(number)
        return {"number": number, "label": label + suffix}

    return describe


def describe_record(number, label):
    return {"number": number, "label": label["text"][0]}


@dataclasses.dataclass
class Item:
    number: int
    label: str


def describe_item(item):
    return {"number": item.number, "label": item.label}


# A function, and how it is called with a number and a text.
HITS = {
    "`memoize` hit": (describe, lambda call, number, text: call(number, text)),
    "hit with defaults": (describe_in, lambda call, number, text: call(number, text)),
    "hit with keywords": (describe_in, lambda call, n, text: call(n, label=text, width=60)),
    "hit of a closure": (describer("!", []), lambda call, number, text: call(number, text)),
    "hit with a dict": (describe_record, lambda call, n, text: call(n, {"text": [text], "n": n})),
    "hit with a dataclass": (describe_item, lambda call, n, text: call(Item(n, text))),
}


def memoized(results, options):
    with (
        dststore.open(options.scratch / "memoized") as ours,
        diskcache.Cache(options.scratch / "memoized diskcache") as theirs,
    ):
        pairs = [(number, f"label {number}") for number in range(5000)]
        for title, (plain, spell) in HITS.items():
            functions = {"dststore": ours.memoize(plain), "diskcache": theirs.memoize()(plain)}
            expected = [spell(plain, *pair) for pair in pairs]
            for turn in range(options.rounds + 1):
                for name, function in functions.items():
                    calls = itertools.starmap(functools.partial(spell, function), pairs)
                    seconds, found = timed(list, calls)
                    assert found == expected
                    if turn:
                        results[title][name].append(seconds / len(pairs))


def zipf(rng, count):
    weights = list(itertools.accumulate(1 / rank**0.9 for rank in range(1, count // 5)))
    return rng.choices(range(len(weights)), cum_weights=weights, k=count)


def with_scans(rng, count):
    """A fifth of the requests come in runs of keys that are asked for only once."""
    trace, once = zipf(rng, count), iter(range(count, 2 * count))
    for start in range(0, count, count // 20):
        trace[start : start + count // 100] = itertools.islice(once, count // 100)
    return trace


def hit_rates(trace, scratch):
    hits, lru, value = collections.Counter(), collections.OrderedDict(), hundred_bytes(0)
    keys = list(map(random_key, trace))
    with dststore.open(scratch / "traced", "n", size_limit=len(trace) * 3) as db:
        for key in keys:
            if db.get(key) is None:
                db[key] = value
            else:
                hits["dststore"] += 1
        entries = len(db)
    for key in keys:
        hits["exact LRU"] += lru.pop(key, False)
        lru[key] = True
        if len(lru) > entries:
            lru.popitem(last=False)
    return {name: hits[name] / len(keys) for name in ("dststore", "exact LRU")}

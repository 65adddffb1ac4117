"""Who is compared on what."""

from tools.bench.data import Data, words
from tools.bench.race import race

QUICKEST = ["dststore", "py-lmdb", "py-lmdb writemap"]
ORDERED = ["dststore tst", *QUICKEST[1:]]
FAST = [*QUICKEST, "libmdbx", "libmdbx writemap", "sqlite3", "plyvel", "rocksdict"]
SLOW = ["dststore", "dststore uncompiled", "py-lmdb", "diskcache", "diskcache-rs", "sqlitedict"]
NEVER_DURABLE = ["diskcache-rs"]


def every_call(names, in_memory):
    reads = ["warm", "get", "get_missing", "get_many", "items"]
    return {
        "load": names + in_memory,
        "file_bytes": names,
        **dict.fromkeys([*reads, "put", "delete"], names + in_memory),
        "put_durable": [name for name in names if name not in NEVER_DURABLE],
    }


def main_data(options):
    rows = every_call(options.only(FAST), ["dict"])
    rows["put_threads"] = rows["put_durable"]
    return race(Data("bytes", options.keys), rows, options.rounds, options.scratch)


def slow_contenders(options):
    """On a tenth of the keys, or it would take an hour."""
    rows = every_call(options.only(SLOW), [])
    return race(Data("bytes", options.keys // 10), rows, options.few_rounds, options.scratch)


# Each data set, with its share of the usual number of keys.
OTHER_DATA = {"dicts": 1, "rich": 1, "150 kB": 1 / 150, "8 MB": 1 / 8000, "words": 1, "urls": 1}
ORDERED_DATA = ("ids", "urls", "integers")


def other_data(options):
    results = {}
    for name, share in OTHER_DATA.items():
        count = min(options.keys, len(words())) if name == "words" else int(options.keys * share)
        rows = dict.fromkeys(["load", "warm", "get"], options.only(QUICKEST))
        results[name] = race(Data(name, max(count, 5)), rows, options.rounds, options.scratch)
    return results


def ordered_data(options):
    rows = dict.fromkeys(["load", "warm", "get", "items"], options.only(ORDERED))
    return {
        name: race(Data(name, options.keys), rows, options.rounds, options.scratch)
        for name in ORDERED_DATA
    }


def text_queries(options):
    stores = ORDERED
    rows = {
        "load": [*stores, "marisa-trie", "rapidfuzz"],
        "warm": stores,
        "get": stores,
        "prefix_items": stores,
        "prefix_keys": [*stores, "marisa-trie"],
        "near": ["dststore tst", "rapidfuzz"],
    }
    data = Data("words", min(options.keys, len(words())))
    return race(data, rows, options.rounds, options.scratch, once=["load", "warm"])

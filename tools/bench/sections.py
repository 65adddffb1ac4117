"""Who is compared on what."""

from tools.bench.data import Data, words
from tools.bench.race import race

QUICKEST = ["dststore", "py-lmdb", "py-lmdb writemap"]
FAST = [*QUICKEST, "sqlite3", "plyvel", "rocksdict"]
SLOW = ["dststore", "dststore uncompiled", "py-lmdb", "diskcache", "sqlitedict"]


def every_call(names, in_memory):
    reads = ["warm", "get", "get_missing", "get_many", "items"]
    return {
        "load": names + in_memory,
        "file_bytes": names,
        **dict.fromkeys([*reads, "put", "delete"], names + in_memory),
        "put_durable": names,
    }


def main_data(options):
    rows = every_call(options.only(FAST), ["dict"])
    return race(Data("bytes", options.keys), rows, options.rounds, options.scratch)


def slow_contenders(options):
    """On a tenth of the keys, or it would take an hour."""
    rows = every_call(options.only(SLOW), [])
    return race(Data("bytes", options.keys // 10), rows, options.rounds, options.scratch)


def other_data(name):
    def run(options):
        count = min(options.keys, len(words())) if name == "words" else options.keys
        rows = dict.fromkeys(["load", "warm", "get"], options.only([*QUICKEST, "dict"]))
        return race(Data(name, count), rows, options.rounds, options.scratch)

    return run


def text_queries(options):
    stores = ["dststore tst", "tst, not compacted", "py-lmdb", "py-lmdb writemap"]
    rows = {
        "load": [*stores, "marisa-trie", "rapidfuzz"],
        "warm": stores,
        "get": stores,
        "prefix_items": stores,
        "prefix_keys": [*stores, "marisa-trie"],
        "near": ["dststore tst", "rapidfuzz"],
    }
    data = Data("words", min(options.keys, len(words())))
    return race(data, rows, options.rounds, options.scratch)

"""Prints, as JSON, the sizes and times of a compressed table beside a plain one and its peers."""

import gc
import json
import os
import shutil
import sys
import tracemalloc
from pathlib import Path

import dststore
from tools.bench.compression import corpora
from tools.bench.contenders import Dststore, Lmdb, Plyvel
from tools.bench.costs import new_results
from tools.bench.work import Work, timed

MOST_LOOKUPS = 20_000
PLAIN = "plain table"


class Compressed(Dststore):
    def open(self, durable):
        self.db = dststore.open(self.path, compress=True)


class Viewed(Dststore):
    def get(self, keys):
        return list(map(self.db.view, keys))


class Snappy(Plyvel):
    def open(self, durable):
        import plyvel

        self.db = plyvel.DB(self.path, create_if_missing=True, compression="snappy")


class Trial(Work):
    def __init__(self, kind, corpus, scratch):
        super().__init__(kind, corpus, scratch / kind.__name__)
        self.lookups = min(corpus.count, MOST_LOOKUPS)

    def all_pairs(self):
        """Not cached, so that a corpus is freed when its turn is over."""
        return self.pairs(range(self.data.count))

    def closed_bytes(self):
        self.close()
        os.sync()
        return self.file_bytes(0)

    def warm_get(self, seed):
        self.reopen()
        self.get(seed)
        return self.get(seed)

    def put_singly(self, seed):
        """Fills a new store, and returns the time of each put."""
        self.remove()
        self.folder.mkdir()
        self.reopen()
        put = self.store.db.put
        times = [timed(put, key, value)[0] for key, value in self.all_pairs()]
        self.get(seed)  # It checks the answers.
        return times

    def remove(self):
        self.close()
        shutil.rmtree(self.folder, ignore_errors=True)


def in_turn(trials, seed):
    """The first to go changes with each round."""
    pairs = list(trials.items())
    for pair in pairs[seed % len(pairs) :] + pairs[: seed % len(pairs)]:
        os.sync()
        yield pair


def compare(results, title, corpus, scratch, rounds):
    ours = {"dststore": Trial(Compressed, corpus, scratch), PLAIN: Trial(Dststore, corpus, scratch)}
    readers = ours | {"py-lmdb": Trial(Lmdb, corpus, scratch)}
    files, times = results["files"][title], results["times"]
    readers["py-lmdb"].load(0)
    if corpus.serializer:
        leveldb = Trial(Snappy, corpus, scratch)
        leveldb.load(0)
        leveldb.get(0)
        files["plyvel"] = [leveldb.closed_bytes()] * rounds  # It is the same each time.
        leveldb.remove()
    for seed in range(rounds):
        for name, trial in in_turn(ours, seed):
            times[f"{title}: load, synced"][name].append(trial.load(seed))
            files["plain" if name == PLAIN else "loaded"].append(trial.closed_bytes())
        for name, trial in in_turn(readers, seed):
            times[f"{title}: get"][name].append(trial.warm_get(seed))
        for name, trial in in_turn(ours, seed):
            puts = trial.put_singly(seed)
            times[f"{title}: put, own commit"][name].append(sum(puts) / len(puts))
            results["worst"][f"{title}: worst put"][name].append(max(puts))
            files["plain put" if name == PLAIN else "put"].append(trial.closed_bytes())
    for trial in readers.values():
        trial.remove()
    print(f"{title}: {corpus.count:,} values", file=sys.stderr)


def views(results, scratch, rounds):
    corpus = corpora.noise(8_000_000, 200_000_000)
    trials = {"dststore": Trial(Viewed, corpus, scratch), "py-lmdb": Trial(Lmdb, corpus, scratch)}
    for trial in trials.values():
        trial.load(0)
        trial.get(0)
    for seed in range(rounds):
        for name, trial in in_turn(trials, seed):
            results["times"]["8 MB: `view`"][name].append(trial.get(seed))
            with trial.store.reading():
                keys = trial.keys([seed % corpus.count])
                results["allocated"][name].append(peak_allocation(trial.store.get, keys))
    for trial in trials.values():
        trial.remove()


def peak_allocation(call, *arguments):
    tracemalloc.start()
    call(*arguments)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def main(scratch, rounds):
    gc.disable()  # Its passes over the test data would be charged to whoever allocates.
    results = {name: new_results() for name in ("files", "times", "worst")}
    results["allocated"] = {"dststore": [], "py-lmdb": []}
    compare(results, "packages", corpora.packages(), scratch, rounds)
    compare(results, "pages", corpora.pages(scratch), scratch, rounds)
    compare(results, "operations", corpora.operations(scratch), scratch, rounds)
    for size in (1000, 100_000):
        corpus = corpora.noise(size, 20_000_000)
        compare(results, f"random {size // 1000} kB", corpus, scratch, rounds)
    views(results, scratch, rounds)
    print(json.dumps(results))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))

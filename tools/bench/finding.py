"""Searches by value, beside SQLite with JSON values and indexes on expressions."""

import json
import multiprocessing
import os
import random
import sqlite3

import dststore
from dststore import field
from tools.bench.costs import new_results, peak_anonymous_memory
from tools.bench.work import timed

QUERIES = 2000
SIZES_FOR_A_RECORD = 1000
WIDTH = 100 * SIZES_FOR_A_RECORD  # Of a range that holds about 100.
RECORDS_FOR_AN_OWNER = 10


def records(count):
    rng = random.Random(0)
    return [
        (
            f"{rng.getrandbits(64):016x}",
            {
                "name": f"package-{number}",
                "owner": f"owner{rng.randrange(count // RECORDS_FOR_AN_OWNER)}@example.org",
                "size": rng.randrange(count * SIZES_FOR_A_RECORD),
                "score": rng.random(),
                "section": f"section{int(rng.paretovariate(1)) % 60}",
            },
        )
        for number in range(count)
    ]


class Ours:
    def __init__(self, path):
        self.db = dststore.open(path)
        self.db.create_index("owner")
        self.db.create_index("size")

    def load(self, pairs):
        self.db.update(pairs)

    def owned(self, owner):
        return list(self.db.find(owner=owner))

    def sized(self, size):
        return list(self.db.find(size=size))

    def between(self, low):
        return list(self.db.find(field("size") >= low, field("size") < low + WIDTH))

    def scored(self, score):
        return list(self.db.find(field("score") < score))

    def largest(self, below):
        return list(self.db.find(field("size") < below).order_by("size", reverse=True).limit(10))

    def counted(self, low):
        return [self.db.find(field("size") >= low, field("size") < low + WIDTH).count()]


class Sqlite:
    OWNER, SIZE, SCORE = (f"json_extract(v, '$.{name}')" for name in ("owner", "size", "score"))

    def __init__(self, path):
        self.db = sqlite3.connect(path)
        for pragma in ("journal_mode=WAL", "synchronous=NORMAL", "mmap_size=2000000000"):
            self.db.execute(f"PRAGMA {pragma}")
        self.db.execute("PRAGMA cache_size=-500000")
        self.db.execute("CREATE TABLE t (k TEXT PRIMARY KEY, v TEXT) WITHOUT ROWID")
        self.db.execute(f"CREATE INDEX owners ON t ({self.OWNER})")
        self.db.execute(f"CREATE INDEX sizes ON t ({self.SIZE})")

    def load(self, pairs):
        with self.db:
            rows = ((key, json.dumps(value)) for key, value in pairs)
            self.db.executemany("INSERT OR REPLACE INTO t VALUES (?, ?)", rows)

    def select(self, where, *arguments):
        rows = self.db.execute(f"SELECT k, v FROM t WHERE {where}", arguments)
        return [(key, json.loads(value)) for key, value in rows]

    def owned(self, owner):
        return self.select(f"{self.OWNER} = ?", owner)

    def sized(self, size):
        return self.select(f"{self.SIZE} = ?", size)

    def between(self, low):
        return self.select(f"{self.SIZE} >= ? AND {self.SIZE} < ?", low, low + WIDTH)

    def scored(self, score):
        return self.select(f"{self.SCORE} < ?", score)

    def largest(self, below):
        return self.select(f"{self.SIZE} < ? ORDER BY {self.SIZE} DESC, k DESC LIMIT 10", below)

    def counted(self, low):
        query = f"SELECT count(*) FROM t WHERE {self.SIZE} >= ? AND {self.SIZE} < ?"
        return list(self.db.execute(query, (low, low + WIDTH)).fetchone())


def finding(options):
    results = new_results()
    for count in (options.keys, options.keys // 10):
        pairs = records(count)
        for load in range(options.few_rounds):
            seeds = range(load, options.rounds, options.few_rounds)
            load_and_search(results, pairs, options.scratch / f"{count}-{load}", seeds)
        path = options.scratch / f"{count}.plain"
        with dststore.open(path) as db:
            db.update(pairs)
        process = multiprocessing.get_context("spawn").Process(target=build_index, args=[path])
        process.start()
        results["memory"][f"{count:,}"].append(peak_anonymous_memory(process))
        assert process.exitcode == 0
    return results


def build_index(path):
    with dststore.open(path) as db:
        db.create_index("owner")


def load_and_search(results, pairs, folder, seeds):
    folder.mkdir()
    stores = {"dststore": Ours(folder / "ours"), "sqlite3": Sqlite(folder / "theirs")}
    for name, store in stores.items():
        os.sync()
        seconds = timed(store.load, pairs)[0] / len(pairs)
        results[f"{len(pairs):,}: load with two indexes, per record"][name].append(seconds)
    os.sync()
    for seed in seeds:
        one_round(results, pairs, stores, seed)
    for store in stores.values():
        store.db.close()
    for file in folder.iterdir():
        file.unlink()


def one_round(results, pairs, stores, seed):
    values = [value for _, value in random.Random(seed).choices(pairs, k=QUERIES)]
    sizes = [value["size"] for value in values]
    works = {
        "equality, about 10 entries": ("owned", [value["owner"] for value in values]),
        "equality, 1 entry": ("sized", sizes),
        "range of about 100": ("between", sizes),
        "the 10 largest below a bound": ("largest", sizes),
        "count of about 100": ("counted", sizes),
        "condition with no index": ("scored", [0.001]),
    }
    for title, (method, arguments) in works.items():
        answers = []
        for name, store in stores.items():
            search = getattr(store, method)
            seconds, _ = timed(sum, map(len, map(search, arguments)))
            results[f"{len(pairs):,}: {title}"][name].append(seconds / len(arguments))
            answers.append([sorted(search(argument)) for argument in arguments[:50]])
        assert answers[0] == answers[1]

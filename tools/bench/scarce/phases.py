"""The stores as they are set for little memory, and the work that each does under the limit.

A phase yields how many keys it has dealt with and the seconds that took, a batch at a time.
"""

import itertools
import os
import random

from tools.bench.contenders import Dststore, Lmdb, Sqlite
from tools.bench.work import BATCH, timed

TRANSACTION = 10_000  # py-lmdb keeps a transaction's pages in memory.


class ScarceDststore(Dststore):
    def compact(self):
        self.db.compact()


class ScarceLmdb(Lmdb):
    readahead = False

    def compact(self):
        folder = f"{self.path} copy"
        os.mkdir(folder)
        self.db.copy(folder, compact=True)
        with open(f"{folder}/data.mdb", "rb") as file:
            os.fsync(file.fileno())
        os.replace(f"{folder}/data.mdb", f"{self.path}/data.mdb")


class ScarceSqlite(Sqlite):
    memory = ("mmap_size=0", "cache_size=-32000")

    def compact(self):
        self.db.execute(f"PRAGMA temp_store_directory='{os.path.dirname(self.path)}'")
        self.db.execute("VACUUM")
        self.sync()


STORES = {"dststore": ScarceDststore, "py-lmdb": ScarceLmdb, "sqlite3": ScarceSqlite}


def load(work):
    for start in range(0, work.data.count, TRANSACTION):
        pairs = work.pairs(range(start, min(start + TRANSACTION, work.data.count)))
        yield len(pairs), timed(work.store.put_together, pairs)[0]
    yield 0, timed(work.store.sync)[0]


def get(work):
    rng = random.Random(0)
    for _ in range(work.lookups // 100):
        numbers = rng.sample(range(work.data.count), 100)
        yield 100, 100 * work.look_up(work.store.get, numbers, work.data.value)


def items(work):
    count = 0
    with work.store.reading():
        pairs = work.store.items()
        while True:
            seconds, batch = timed(list, itertools.islice(pairs, BATCH))
            if not batch:
                break
            assert batch[0] == work.pairs([int(batch[0][1][:10])])[0]
            count += len(batch)
            yield len(batch), seconds
    assert count == work.data.count


def compaction(work):
    yield work.data.count, timed(work.store.compact)[0]


# Each with the seconds after which it is stopped.
PHASES = {load: 20, get: 8, items: 10, compaction: 30}

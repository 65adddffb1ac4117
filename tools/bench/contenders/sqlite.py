"""SQLite, and the libraries that are built on it."""

import contextlib
import copy
import os
import sqlite3

from tools.bench.contenders.base import Contender
from tools.bench.data import as_bytes


class Sqlite(Contender):
    is_slow = True
    memory = ("mmap_size=2000000000", "cache_size=-500000")

    def open(self, durable):
        self.durable = durable
        self.db = sqlite3.connect(self.path, isolation_level=None, timeout=600)
        for pragma in ("journal_mode=WAL", *self.memory):
            self.db.execute(f"PRAGMA {pragma}")
        self.db.execute(f"PRAGMA synchronous={'FULL' if durable else 'NORMAL'}")
        self.db.execute("CREATE TABLE IF NOT EXISTS t (k BLOB PRIMARY KEY, v BLOB) WITHOUT ROWID")

    def for_a_thread(self):
        own = copy.copy(self)
        own.open(self.durable)
        return contextlib.closing(own)

    def put_together(self, pairs):
        self.db.execute("BEGIN")
        self.put_each(pairs)
        self.db.execute("COMMIT")

    def sync(self):
        self.db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    @contextlib.contextmanager
    def reading(self):
        self.db.execute("BEGIN")
        yield
        self.db.execute("COMMIT")

    def get(self, keys):
        execute = self.db.cursor().execute
        rows = [execute("SELECT v FROM t WHERE k = ?", (key,)).fetchone() for key in keys]
        return self.unpacked([row and row[0] for row in rows])

    def get_many(self, keys):
        marks = ",".join("?" * len(keys))
        return self.db.execute(f"SELECT k, v FROM t WHERE k IN ({marks})", keys).fetchall()

    def put_each(self, pairs):
        self.db.executemany("INSERT OR REPLACE INTO t VALUES (?, ?)", self.packed(pairs))

    def delete_each(self, keys):
        self.db.executemany("DELETE FROM t WHERE k = ?", zip(keys))

    def items(self):
        return self.db.execute("SELECT k, v FROM t")


class Diskcache(Contender):
    def open(self, durable):
        import diskcache

        self.db = diskcache.Cache(
            self.path, eviction_policy="none", cull_limit=0, sqlite_synchronous=2 if durable else 1
        )

    def load(self, pairs):
        with self.db.transact():
            self.put_each(pairs)

    def items(self):
        return ((key, self.db[key]) for key in self.db)


class DiskcacheRs(Contender):
    """It takes only text as keys, and has no setting that syncs each put."""

    def open(self, durable):
        import diskcache_rs

        assert not durable
        self.db = diskcache_rs.Cache(self.path, size_limit=1 << 40, max_entries=1 << 40)

    @classmethod
    def key(cls, key):
        return as_bytes(key).decode()

    def put_together(self, pairs):
        self.db.set_many(self.packed(pairs))

    def sync(self):
        with open(f"{self.path}/index.sqlite3-wal", "rb") as log:
            os.fsync(log.fileno())

    def items(self):
        """Its own `items` does the same, but builds a list before the clock would start."""
        yield from ((key, self.db.get(key)) for key in self.db)


class Sqlitedict(Contender):
    def open(self, durable):
        import sqlitedict

        self.db = sqlitedict.SqliteDict(
            self.path, journal_mode="WAL", encode=bytes, decode=bytes, outer_stack=False
        )
        self.db.conn.execute(f"PRAGMA synchronous={'FULL' if durable else 'OFF'}")

    def load(self, pairs):
        self.db.update(self.packed(pairs))
        self.db.commit()

    def put_each(self, pairs):
        for key, value in self.packed(pairs):
            self.db[key] = value
            self.db.commit()

    def delete_each(self, keys):
        for key in keys:
            del self.db[key]
            self.db.commit()

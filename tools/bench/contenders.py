"""Each store behind the same calls, written in the fastest ordinary way that it offers.

A store is opened with syncing off for single commits, or with `durable`, on. A load always ends
on disk. Peers get raw bytes as values, and msgpack or pickle only where the values need it.
"""

import contextlib
import pickle
import sqlite3

import msgpack

import dststore
from tools.bench.data import as_bytes


class Contender:
    takes_only_bytes = True

    def __init__(self, folder, data, durable):
        self.path = str(folder / "store")
        self.serializer = data.serializer if self.takes_only_bytes else None
        self.open(durable)

    @classmethod
    def key(cls, key):
        return as_bytes(key) if cls.takes_only_bytes else key

    def packed(self, pairs):
        if not self.serializer:
            return pairs
        pack = msgpack.Packer().pack if self.serializer == "msgpack" else pickle.dumps
        return ((key, pack(value)) for key, value in pairs)

    def unpacked(self, values):
        unpack = {"msgpack": msgpack.unpackb, "pickle": pickle.loads}.get(self.serializer)
        return list(map(unpack, values) if unpack else values)

    def reading(self):
        """A context around a run of reads."""
        return contextlib.nullcontext()

    def get(self, keys):
        return self.unpacked(map(self.db.get, keys))

    def get_many(self, keys):
        return self.get(keys)

    def put_each(self, pairs):
        db = self.db
        for key, value in self.packed(pairs):
            db[key] = value

    def delete_each(self, keys):
        db = self.db
        for key in keys:
            del db[key]

    def items(self):
        return iter(self.db.items())

    def tidy(self):
        """Untimed, after a load: finish background work, so that reads are at their best."""

    def close(self):
        self.db.close()


class Dststore(Contender):
    takes_only_bytes = False
    index = "dst"
    is_compiled = True

    def open(self, durable):
        assert self.is_compiled == dststore.COMPILED, f"wrong build: {dststore.__file__}"
        self.db = dststore.open(self.path, index=self.index, durable=durable)

    def load(self, pairs):
        self.db.update(pairs)
        self.db.sync()

    def get_many(self, keys):
        return self.db.get_many(keys)

    def sync(self):
        self.db.sync()


class Uncompiled(Dststore):
    is_compiled = False


class Trie(Dststore):
    index = "tst"

    def prefix_items(self, prefix):
        return list(self.db.scan(prefix=prefix))

    def prefix_keys(self, prefix):
        return list(self.db.scan_keys(prefix=prefix))

    def near(self, text):
        return list(self.db.near(text))


class Lmdb(Contender):
    writemap = False

    def open(self, durable):
        import lmdb

        self.db = lmdb.open(
            self.path, map_size=1 << 36, sync=durable, metasync=durable, writemap=self.writemap
        )

    def load(self, pairs):
        with self.db.begin(write=True) as transaction:
            transaction.cursor().putmulti(self.packed(pairs))
        self.sync()

    def sync(self):
        self.db.sync(True)

    @contextlib.contextmanager
    def reading(self):
        with self.db.begin() as self.transaction:
            self.cursor = self.transaction.cursor()
            yield

    def get(self, keys):
        return self.unpacked(map(self.transaction.get, keys))

    def get_many(self, keys):
        return self.cursor.getmulti(keys)

    def put_each(self, pairs):
        begin = self.db.begin
        for key, value in self.packed(pairs):
            with begin(write=True) as transaction:
                transaction.put(key, value)

    def delete_each(self, keys):
        begin = self.db.begin
        for key in keys:
            with begin(write=True) as transaction:
                transaction.delete(key)

    def items(self):
        return iter(self.transaction.cursor())

    def prefix_items(self, prefix):
        found = []
        if self.cursor.set_range(prefix):
            for item in self.cursor:
                if not item[0].startswith(prefix):
                    break
                found.append(item)
        return found

    def prefix_keys(self, prefix):
        found = []
        if self.cursor.set_range(prefix):
            for key in self.cursor.iternext(values=False):
                if not key.startswith(prefix):
                    break
                found.append(key)
        return found


class LmdbWritemap(Lmdb):
    writemap = True


class Sqlite(Contender):
    def open(self, durable):
        self.db = sqlite3.connect(self.path, isolation_level=None)
        for pragma in ("journal_mode=WAL", "mmap_size=2000000000", "cache_size=-500000"):
            self.db.execute(f"PRAGMA {pragma}")
        self.db.execute(f"PRAGMA synchronous={'FULL' if durable else 'NORMAL'}")
        self.db.execute("CREATE TABLE IF NOT EXISTS t (k BLOB PRIMARY KEY, v BLOB) WITHOUT ROWID")

    def load(self, pairs):
        self.db.execute("BEGIN")
        self.db.executemany("INSERT OR REPLACE INTO t VALUES (?, ?)", self.packed(pairs))
        self.db.execute("COMMIT")
        self.sync()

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


class Plyvel(Contender):
    def open(self, durable):
        import plyvel

        self.durable = durable
        self.db = plyvel.DB(
            self.path,
            create_if_missing=True,
            compression=None,
            bloom_filter_bits=10,
            write_buffer_size=64 << 20,
            lru_cache_size=512 << 20,
        )

    def load(self, pairs):
        with self.db.write_batch(sync=True) as batch:
            put = batch.put
            for key, value in self.packed(pairs):
                put(key, value)

    def sync(self):
        self.db.write_batch(sync=True).write()

    def tidy(self):
        self.db.compact_range(start=b"", stop=b"\xff" * 8)

    def put_each(self, pairs):
        put, durable = self.db.put, self.durable
        for key, value in self.packed(pairs):
            put(key, value, sync=durable)

    def delete_each(self, keys):
        delete = self.db.delete
        for key in keys:
            delete(key)

    def items(self):
        return self.db.iterator()


class Rocksdict(Contender):
    def open(self, durable):
        import rocksdict

        table = rocksdict.BlockBasedOptions()
        table.set_bloom_filter(10, False)
        table.set_block_cache(rocksdict.Cache(512 << 20))
        options = rocksdict.Options(raw_mode=True)
        options.create_if_missing(True)
        options.set_compression_type(rocksdict.DBCompressionType.none())
        options.set_block_based_table_factory(table)
        self.db = rocksdict.Rdict(self.path, options)
        writing = rocksdict.WriteOptions()
        writing.sync = durable
        self.db.set_write_options(writing)

    def load(self, pairs):
        import rocksdict

        batch = rocksdict.WriteBatch(raw_mode=True)
        for key, value in self.packed(pairs):
            batch[key] = value
        self.db.write(batch)
        self.db.flush_wal(True)

    def tidy(self):
        self.db.compact_range(None, None)

    def get_many(self, keys):
        return self.unpacked(self.db.get(keys))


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


class InMemory(Contender):
    """A structure that outlives `close`, since it has no file to come back from."""

    takes_only_bytes = False
    db = None

    def open(self, durable):
        pass

    def close(self):
        pass


class Dict(InMemory):
    def load(self, pairs):
        type(self).db = dict(pairs)


class Marisa(InMemory):
    def load(self, pairs):
        import marisa_trie

        type(self).db = marisa_trie.Trie(key for key, _ in pairs)

    def prefix_keys(self, prefix):
        return self.db.keys(prefix)


class Rapidfuzz(InMemory):
    def load(self, pairs):
        type(self).db = sorted(key for key, _ in pairs)

    def near(self, text):
        from rapidfuzz import distance, process

        scorer = distance.Levenshtein.distance
        hits = process.extract(text, self.db, scorer=scorer, score_cutoff=1, limit=None)
        return [hit[0] for hit in hits]


CONTENDERS = {
    "dststore": Dststore,
    "dststore uncompiled": Uncompiled,
    "dststore tst": Trie,
    "py-lmdb": Lmdb,
    "py-lmdb writemap": LmdbWritemap,
    "sqlite3": Sqlite,
    "plyvel": Plyvel,
    "rocksdict": Rocksdict,
    "diskcache": Diskcache,
    "sqlitedict": Sqlitedict,
    "dict": Dict,
    "marisa-trie": Marisa,
    "rapidfuzz": Rapidfuzz,
}

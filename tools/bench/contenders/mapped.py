"""The memory-mapped B-trees."""

import contextlib

from tools.bench.contenders.base import Contender


class Lmdb(Contender):
    writemap = False
    readahead = True

    def open(self, durable):
        import lmdb

        self.db = lmdb.open(
            self.path,
            map_size=1 << 36,
            sync=durable,
            metasync=durable,
            writemap=self.writemap,
            readahead=self.readahead,
        )

    def put_together(self, pairs):
        with self.db.begin(write=True) as transaction:
            transaction.cursor().putmulti(self.packed(pairs))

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


class Mdbx(Contender):
    is_slow = True
    flags = ()
    without_sync = "MDBX_SAFE_NOSYNC"

    def open(self, durable):
        import clibmdbx

        names = self.flags if durable else (*self.flags, self.without_sync)
        flags = sum(getattr(clibmdbx, name) for name in names)
        geometry = (-1, -1, 1 << 36, -1, -1, -1)  # Only the greatest size is set.
        self.db = clibmdbx.Environment(self.path, flags=flags, geometry=geometry)

    def load(self, pairs):
        with self.db.write() as transaction:
            transaction.put_many(self.packed(pairs))
        self.db.sync(force=True)

    @contextlib.contextmanager
    def reading(self):
        with self.db.read() as self.transaction:
            yield

    def get(self, keys):
        return self.unpacked(map(self.transaction.get, keys))

    def get_many(self, keys):
        return self.unpacked(self.transaction.get_many(keys))

    def put_each(self, pairs):
        write = self.db.write
        for key, value in self.packed(pairs):
            with write() as transaction:
                transaction.put(key, value)

    def delete_each(self, keys):
        write = self.db.write
        for key in keys:
            with write() as transaction:
                transaction.delete(key)

    def items(self):
        return self.transaction.cursor()


class MdbxWritemap(Mdbx):
    is_slow = False
    flags = ("MDBX_WRITEMAP",)
    without_sync = "MDBX_UTTERLY_NOSYNC"

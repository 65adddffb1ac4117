"""The calls that every contender answers."""

import contextlib
import pickle

import msgpack

from tools.bench.data import as_bytes


class Contender:
    takes_only_bytes = True
    is_slow = False  # If so, it is timed on a part of the single commits and of the searches.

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

    def load(self, pairs):
        self.put_together(pairs)
        self.sync()

    def reading(self):
        """A context around a run of reads."""
        return contextlib.nullcontext()

    def get(self, keys):
        return self.unpacked(map(self.db.get, keys))

    get_many = None  # The store's batch call, if it has one.

    def for_a_thread(self):
        """A context with the store as one of several threads should use it."""
        return contextlib.nullcontext(self)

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

"""dststore, in its builds and with its indexes."""

import dststore
from tools.bench.contenders.base import Contender


class Dststore(Contender):
    takes_only_bytes = False
    index = "dst"
    is_compiled = True

    def open(self, durable):
        assert self.is_compiled == dststore.COMPILED, f"wrong build: {dststore.__file__}"
        self.db = dststore.open(self.path, index=self.index, durable=durable)

    def put_together(self, pairs):
        self.db.update(pairs)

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

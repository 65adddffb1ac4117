"""Each store behind the same calls, written in the fastest ordinary way that it offers.

A store is opened with syncing off for single commits, or with `durable`, on. A load always ends
on disk. Peers get raw bytes as values, and msgpack or pickle only where the values need it.
"""

from tools.bench.contenders.in_memory import Dict, Marisa, Rapidfuzz
from tools.bench.contenders.mapped import Lmdb, LmdbWritemap, Mdbx, MdbxWritemap
from tools.bench.contenders.merged import Plyvel, Rocksdict
from tools.bench.contenders.ours import Dststore, Trie, Uncompiled
from tools.bench.contenders.sqlite import Diskcache, DiskcacheRs, Sqlite, Sqlitedict

CONTENDERS = {
    "dststore": Dststore,
    "dststore uncompiled": Uncompiled,
    "dststore tst": Trie,
    "py-lmdb": Lmdb,
    "py-lmdb writemap": LmdbWritemap,
    "libmdbx": Mdbx,
    "libmdbx writemap": MdbxWritemap,
    "sqlite3": Sqlite,
    "plyvel": Plyvel,
    "rocksdict": Rocksdict,
    "diskcache": Diskcache,
    "diskcache-rs": DiskcacheRs,
    "sqlitedict": Sqlitedict,
    "dict": Dict,
    "marisa-trie": Marisa,
    "rapidfuzz": Rapidfuzz,
}

"""All the tables of a store at one moment.

The catalog is a binary digital search tree of descriptors, on the hash of the table's name. Its
root is the unnamed table, whose name is empty. A dropped table keeps its node, with index code 0.

A table that has had a size limit has a companion: a dropped table, under a name that is no text.
It tells compaction to keep the order of the records, and its node holds the eviction's cursor.
The tables that hold field indexes have such names too.
"""

from __future__ import annotations

from dststore.codec import libraries
from dststore.codec.values import Packed
from dststore.engine.cursor import Records, records_of
from dststore.engine.eviction import Hits, make_room, refuse_too_large
from dststore.engine.keyspace import Keyspace, cursor_in, open_keyspace
from dststore.errors import corrupt
from dststore.index.kinds import INDEXES
from dststore.index.query import Query
from dststore.primitives.strings import keyed_hash
from dststore.storage.layout import COMMITTED, DEFINITIONS, NODE_SIZE, TABLE, VERSION
from dststore.storage.log import Record, length_of, record_size
from dststore.storage.nodes import Node, Nodes
from dststore.storage.volume import Volume

FIELD_INDEXES = "dststore.engine.field_indexes"  # Imported only for a store that has had one.
SETTINGS = "dststore.engine.settings"
COMPRESSION = "dststore.engine.compression"
TABLE_BYTES = 80  # A record and two nodes.


class View:
    """Owns the catalog of tables at one moment, and passes each call to the table's `Keyspace`.

    It never changes, unless `nodes` are the writer's. A `now` of 0 means the present.
    """

    def __init__(self, volume: Volume, nodes: Nodes, root: int) -> None:
        self.volume = volume
        self.nodes = nodes
        self.root = root
        self.growth = 0  # Of the live bytes, through changes flushed since this was last reset.
        self.is_private = False  # Whether this process recovered it, so the header may differ.
        self.keeps_definitions = False  # A view that copies or replays takes records as they are.
        self._opened: dict[bytes, Keyspace] = {}
        self._recent: Keyspace | None = None  # One of those.
        self._written: list[Keyspace] = []

    def keyspace(self, name: bytes) -> Keyspace | None:
        keyspace = self._if_open(name)
        if keyspace is not None or not self.root:
            return keyspace
        descriptor = self.nodes.blank()
        if self._search(name, descriptor) >= 0 or not descriptor.tag:
            return None
        return self._open(name, descriptor)

    def _if_open(self, name: bytes) -> Keyspace | None:
        keyspace = self._recent
        if keyspace is None or keyspace.name is not name:
            keyspace = self._opened.get(name)
            if keyspace is not None:
                keyspace.name, self._recent = name, keyspace
        return keyspace

    def find(self, name: bytes, key: bytes, now: int) -> Record | None:
        keyspace = self.keyspace(name)
        return None if keyspace is None else keyspace.find(key, now)

    def is_behind(self, name: bytes) -> bool:
        """Whether a search would first have to change the table's tree."""
        keyspace = self.keyspace(name)
        return keyspace is not None and keyspace.is_behind

    def find_unchanged(self, name: bytes, key: bytes) -> Record | None:
        """Only in a table that is open, since opening one would follow its anchor's history."""
        keyspace = self._if_open(name)
        return None if keyspace is None else keyspace.find_unchanged(key)

    def index_code(self, name: bytes) -> int:
        """0 for a table that does not exist."""
        keyspace = self.keyspace(name)
        return 0 if keyspace is None else keyspace.index_code

    def count(self, name: bytes, now: int) -> int:
        keyspace = self.keyspace(name)
        return 0 if keyspace is None else keyspace.count(now)

    def instant(self, name: bytes, now: int) -> int:
        keyspace = self.keyspace(name)
        return now if keyspace is None else keyspace.instant(now)

    def warm_many(self, name: bytes, keys: list[bytes]) -> None:
        keyspace = self.keyspace(name)
        if keyspace is not None:
            keyspace.warm_many(keys)

    def records(
        self, name: bytes, now: int, query: Query | None, in_order: bool, reverse: bool
    ) -> Records | None:
        keyspace = self.keyspace(name)
        return None if keyspace is None else records_of(keyspace, now, query, in_order, reverse)

    def longest_prefix(self, name: bytes, key: bytes, now: int) -> Record | None:
        keyspace = self.keyspace(name)
        return None if keyspace is None else keyspace.longest_prefix(key, now)

    def any_record(self, name: bytes) -> Record | None:
        keyspace = self.keyspace(name)
        return None if keyspace is None else keyspace.any_record()

    def has_definitions(self) -> bool:
        return self.keyspace(_DEFINITIONS) is not None

    def is_compressed(self, name: bytes) -> bool:
        return self.has_definitions() and libraries.load(SETTINGS).settings_of(self, name).compress

    def stored_limit(self, name: bytes) -> int:
        return (
            libraries.load(SETTINGS).settings_of(self, name).limit if self.has_definitions() else 0
        )

    def version(self) -> int:
        """Of the format that a copy needs. In a transaction, it may be above that of the file."""
        volume = self.volume
        if volume.version() == VERSION or not self.has_definitions():
            return volume.version()
        if committed_view(volume, volume.header.get(COMMITTED)).has_definitions():
            cause = "an earlier release has copied its field indexes or settings, and ignores them"
            raise corrupt(volume.memory.path, cause)
        return VERSION

    def keeps_age(self, name: bytes) -> bool:
        return self._search(companion_of(name), self.nodes.blank()) < 0

    def names(self) -> list[bytes]:
        """Of every table, the unnamed one included, in order."""
        names = []
        log = self.nodes.log
        node = self.nodes.blank()
        pending = [self.root]
        while pending:
            link = pending.pop()
            if link:
                self.nodes.load(node, link)
                pending += [node.links[0], node.links[1]]
                if node.tag:
                    names.append(log.key(log.read(node.entry)))
        return sorted(names)

    def tables(self) -> list[tuple[bytes, Keyspace]]:
        found = [(name, self.keyspace(name)) for name in self.names()]
        return [(name, keyspace) for name, keyspace in found if keyspace is not None]

    def _search(self, name: bytes, node: Node) -> int:
        """Move `node` to the descriptor and return -1, or to its parent and return the side."""
        self.nodes.load(node, self.root)
        code = keyed_hash(name, self.volume.seed)
        while name and (node.number == self.root or not self._is_named(node, name)):
            side = code & 1
            if not node.links[side]:
                return side
            self.nodes.load(node, node.links[side])
            code >>= 1
        return -1

    def _is_named(self, node: Node, name: bytes) -> bool:
        return self.nodes.log.matching(node.entry, name, 0) is not None

    def _open(self, name: bytes, descriptor: Node) -> Keyspace:
        if descriptor.tag > len(INDEXES):
            raise corrupt(self.nodes.memory.path, "a table has an unknown index")
        keyspace = open_keyspace(self.nodes, self.volume.seed, descriptor, name)
        self._opened[name] = self._recent = keyspace
        return keyspace

    # Only for the writer's view.

    def at(self, horizon: int) -> View:
        """The tables as they were at a savepoint."""
        return View(self.volume, Nodes(self.nodes.log, horizon), self.root)

    def has_any(self, name: bytes, query: Query) -> bool:
        keyspace = self.keyspace(name)
        if keyspace is None:
            return False
        keyspace.catch_up()
        return records_of(keyspace, 0, query, False, False).next() is not None

    def put(
        self,
        name: bytes,
        index_code: int,
        key: bytes,
        value: Packed,
        expiry: int,
        replace: bool,
        limit: int,
        hits: Hits | None,
        is_one_of_many: bool,
    ) -> bool:
        """Returns whether the value was stored. A missing table is created with `index_code`.

        `limit` is that of the caller's handle, or 0.
        """
        if self.keyspace(name) is None:
            self.reset(name, index_code)
        keyspace = self.writable(name)
        packed = value
        if keyspace.skips_left and length_of(value) <= keyspace.longest_skipped:
            keyspace.skips_left -= 1
        elif keyspace.compressor is not None:
            value = keyspace.compressor.stored(self, keyspace, packed)
            self.writable(name)
        is_limited = limit > 0 or keyspace.limit > 0
        if is_limited and not keyspace.age_node:
            self.keep_age(name)
            self.writable(name)
        size = live_size(name, key, value, expiry) if is_limited else 0
        if is_limited:
            refuse_too_large(size, keyspace, limit)
        if not replace and keyspace.find(key, 0) is not None:
            return False
        if keyspace.indexes is not None:
            keyspace.indexes.vet(keyspace, key, packed)
        if keyspace.deadlines.root:
            keyspace.sweep()
        if is_limited:
            make_room(keyspace, limit, hits, key, size + len(name) + _TABLE_BYTES)
        if is_one_of_many and not is_limited and keyspace.indexes is None:
            keyspace.put_later(key, value, expiry)
        else:
            keyspace.put(key, value, expiry)
        return True

    def keep_age(self, name: bytes) -> None:
        """Give the table its companion, and have it keep its cursor there."""
        keyspace = self.keyspace(name)
        if keyspace is None or keyspace.age_node:
            return
        node = self.nodes.blank()
        if self._search(companion_of(name), node) >= 0:
            self.reset(companion_of(name), 0)
            self._search(companion_of(name), node)
        self.volume.medium.is_frugal = True
        keyspace.age_node = node.number
        keyspace.oldest_from = max(keyspace.oldest_from, cursor_in(node))

    def delete(self, name: bytes, key: bytes) -> bool:
        return self.keyspace(name) is not None and self.writable(name).delete(key)

    def writable(self, name: bytes) -> Keyspace:
        """A table that exists, noted for the next flush."""
        keyspace = self.keyspace(name)
        if keyspace is None:
            raise corrupt(self.nodes.memory.path, "a record belongs to a table that was dropped")
        if not keyspace.is_defined:
            if self._may_be_defined(name):
                libraries.load(FIELD_INDEXES).define(self, keyspace)
            keyspace.is_defined = True
        if not keyspace.is_noted:
            self._written.append(keyspace)
            keyspace.is_noted = True
        return keyspace

    def _may_be_defined(self, name: bytes) -> bool:
        return self.keeps_definitions and not is_internal(name) and self.has_definitions()

    def reopen(self, name: bytes) -> None:
        """Call when the table has gained or lost a field index or a setting."""
        self.flush()
        keyspace = self.keyspace(name)
        if keyspace is not None:
            keyspace.is_defined = False

    def reset(self, name: bytes, index_code: int) -> None:
        """Make the table an empty one with this index, or with code 0, drop it."""
        log = self.nodes.log
        self.describe(log.read(log.append(TABLE, 0, 0, name, bytes([index_code]))))
        if self._may_be_defined(name):
            libraries.load(FIELD_INDEXES).reset_with(self, name, not index_code)

    def describe(self, record: Record) -> None:
        """Bring the catalog into line with a table record."""
        nodes = self.nodes
        name = nodes.log.key(record)
        self.flush()
        old = self.keyspace(name)
        self.growth -= 0 if old is None else old.live_bytes
        self._opened.pop(name, None)
        self._recent = None

        node = nodes.blank()
        side = self._search(name, node) if self.root else 0
        descriptor = node if side < 0 else nodes.blank()
        descriptor.entry = record.at
        descriptor.tag = nodes.log.memory.byte(record.value_at)
        descriptor.links[2] = 0 if is_companion(name) else nodes.add(nodes.blank())
        descriptor.links[3] = 0
        if side < 0:
            nodes.save(descriptor)
        elif self.root:
            nodes.relink(node.number, side, nodes.add(descriptor))
        else:
            self.root = self.volume.root = nodes.add(descriptor)
        if descriptor.tag:
            self._open(name, descriptor)

    def flush(self) -> None:
        while self._written:
            keyspace: Keyspace = self._written.pop()
            keyspace.is_noted = False
            self.growth += keyspace.flush()


def companion_of(name: bytes) -> bytes:
    return b"\xff" + name if len(name) < 65535 else b"\xfe" + name[1:]


def is_companion(name: bytes) -> bool:
    return len(name) > 0 and name[0] >= 0xFE


def is_internal(name: bytes) -> bool:
    return len(name) > 0 and name[0] >= 0xFD


def live_size(name: bytes, key: bytes, value: Packed, expiry: int) -> int:
    """What the put adds to its table's live bytes."""
    return record_size(len(name) > 0, expiry != 0, len(key), length_of(value)) + NODE_SIZE


def committed_view(volume: Volume, committed: int) -> View:
    return View(volume, Nodes(volume.log, committed), volume.root_at(committed))


def writer_view(volume: Volume) -> View:
    return View(volume, volume.nodes, volume.root)


def encode_name(name: object) -> bytes:
    if not isinstance(name, str):
        raise TypeError(f"a table's name is a str, not {type(name).__name__}")
    encoded = str.encode(name, "utf-8", "surrogatepass")
    if not 0 < len(encoded) <= 65535:
        raise ValueError(f"a table's name takes 1 to 65,535 bytes, not {len(encoded):,}")
    return encoded


def decode_name(name: bytes) -> str | None:
    try:
        return name.decode("utf-8", "surrogatepass") or None
    except UnicodeDecodeError:
        return name.decode("utf-8", "replace")


_TABLE_BYTES, _DEFINITIONS = TABLE_BYTES, DEFINITIONS

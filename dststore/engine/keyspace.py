"""One table in one view: its records, its tree, and its deadlines. Keys and values are bytes."""

from __future__ import annotations

from time import time_ns

from dststore.codec.values import Packed
from dststore.engine.backlog import Backlog
from dststore.errors import corrupt
from dststore.hints import Any
from dststore.index.deadlines import Deadlines
from dststore.index.kinds import empty_tree
from dststore.index.tree import Loader, Tree
from dststore.primitives.memory import Words
from dststore.primitives.process import breathe
from dststore.storage.layout import DELETE, HALF_MASK, NODE_SIZE, PUT
from dststore.storage.log import Log, Record
from dststore.storage.nodes import Node, Nodes

BEFORE_ANY_EXPIRY = -1  # As a `now`, it shows the expired keys too.

# Each put removes this many expired keys, so a cache cleans up faster than it fills.
_SWEPT_PER_PUT = 2
_CURSOR_LAG = 1024


def clock() -> int:
    """Microseconds of Unix time."""
    return time_ns() // 1000


class Keyspace:
    """Owns one table's tree and deadlines, and keeps them in step with its records in the log.

    A table is found through two nodes. Its descriptor has the table record as entry, the index's
    code as tag, and links to its anchor (2) and deadlines (3). The anchor holds what changes with
    nearly every write, the live bytes in place of an entry. Changes reach both only in `flush`.
    """

    def _open(self, nodes: Nodes, seed: int, descriptor: Node, name: bytes) -> None:
        self.log: Log = nodes.log
        self.name = name
        self.table = descriptor.entry if name else 0  # What its records carry.
        self.made_at = descriptor.entry  # By the table record there.
        self.index_code = descriptor.tag
        self.tree = empty_tree(descriptor.tag, nodes, seed)
        self.deadlines = Deadlines(nodes, descriptor.links[3])
        self.oldest_from = self.made_at  # No current record of the table lies before this.
        self.age_node = 0  # Where that is stored, once `View.keep_age` has been called.
        self.is_changed = False
        self.is_noted = False  # By its view, for the next flush.
        self.is_behind = False  # Whether the tree lacks the puts in the backlog.
        self.indexes: Any = None  # Its field indexes, if it has any and its view keeps them.
        self.limit = 0  # The one that is stored, if its view keeps that.
        self.compressor: Any = None
        self.is_defined = False  # Whether those three have been read.
        # The compressor does not want to see so many more values of up to that length.
        self.skips_left = self.longest_skipped = 0
        self._backlog: Backlog | None = None
        self._unchanged: Tree | None = None  # The tree, cut off at nodes that have since changed.
        self._nodes = nodes
        self._descriptor = descriptor.number
        self._stored_deadlines = descriptor.links[3]
        self._anchor = nodes.read(descriptor.links[2])
        self.tree.load_anchor(self._anchor)
        if max(self.tree.count * NODE_SIZE, self._anchor.entry) > nodes.horizon:
            raise corrupt(nodes.memory.path, "a table counts more than the file can hold")
        self.live_bytes = self._anchor.entry  # The tree's records, and a node for each.

    def find(self, key: bytes, now: int) -> Record | None:
        """The key's record, unless it had expired by `now`, where 0 means the present."""
        if self.is_behind:
            self.catch_up()
        record = self.tree.find(key)
        return None if record is None or has_expired(record, now) else record

    def find_unchanged(self, key: bytes) -> Record | None:
        """The key's record, if later commits have surely left it alone."""
        if not self.tree.shows_every_change() or self._nodes.has_changed(self._descriptor):
            return None
        unchanged = self._unchanged
        if unchanged is None:
            nodes = Nodes(self.log, self._nodes.horizon)
            nodes.hides_changes = True
            unchanged = empty_tree(self.index_code, nodes, self.tree.seed)
            unchanged.load_anchor(self._anchor)
            self._unchanged = unchanged
        record = unchanged.find(key)
        return None if record is None or has_expired(record, 0) else record

    def instant(self, now: int) -> int:
        """One time for many searches. The clock is not read where no key can expire."""
        return now or (clock() if self.deadlines.root else 0)

    def warm_many(self, keys: list[bytes]) -> None:
        self.tree.warm_many(keys)

    def longest_prefix(self, key: bytes, now: int) -> Record | None:
        for length in reversed(self.tree.prefix_lengths(key)):
            record = self.find(key[:length], now)
            if record is not None:
                return record
        return None

    def any_record(self) -> Record | None:
        """Some record of the tree, expired or not."""
        entry = self.tree.any_entry()
        if not entry:
            return None
        record = self.tree.find(self.log.key(self.log.read(entry)))
        if record is None:
            raise corrupt(self.log.memory.path, "its index holds a key that a search does not find")
        return record

    def count(self, now: int) -> int:
        if not self.deadlines.root:
            return self.tree.count
        return max(self.tree.count - self.deadlines.count_expired(now or clock()), 0)

    def more_bytes_a_key(self) -> int:
        """The most that a compacted copy takes, beside the one node that `live_bytes` counts."""
        for_tree = NODE_SIZE // 3 if self.index_code == 1 else NODE_SIZE * (self.index_code == 2)
        return for_tree + (NODE_SIZE if self.deadlines.root else 0)

    def footprint(self) -> int:
        """The most that a compacted copy takes, with the field indexes that its view keeps."""
        size = self.live_bytes + self.more_bytes_a_key() * (self.tree.count + self.puts_behind())
        return size if self.indexes is None else size + self.indexes.footprint()

    def delete_expired(self) -> int:
        self.catch_up()
        now, count = clock(), 0
        while entry := self.deadlines.first_expired(now):
            self.evict(self.log.key(self.log.read(entry)))
            count += 1
            breathe(count)
        return count

    def expect(self, count: int) -> None:
        self.is_changed = True
        self.tree.expect(count)

    def prepare(self, most: int) -> int:
        self.is_changed = True
        count: int = self.tree.prepare(most)
        return count

    def put(self, key: bytes, value: Packed, expiry: int) -> None:
        self.catch_up()
        self.tree.warm(key)
        at = self.log.append(PUT, self.table, expiry, key, value)
        replaced = self.link(key, at, self.log.tail, expiry)
        if self.indexes is not None:
            self.indexes.replace(key, replaced, self.log.read(at))

    def put_later(self, key: bytes, value: Packed, expiry: int) -> None:
        """As `put`, but the tree is changed only when it is next needed. Not with `indexes`."""
        if self._backlog is None:
            self._backlog = Backlog(self.tree)
        at = self.log.append(PUT, self.table, expiry, key, value)
        end = self.log.tail
        self.is_behind = True
        is_full = self._backlog.add(key, at, end)
        self._count_in(at, end, expiry)
        if is_full:
            self.catch_up()

    def puts_behind(self) -> int:
        return 0 if self._backlog is None else self._backlog.count()

    def catch_up(self) -> None:
        while self.is_behind and self._backlog is not None:
            replaced = Words()
            self.is_behind = self._backlog.index(replaced)
            while replaced.count:
                self._forget(self.log.read(replaced.pop()))

    def delete(self, key: bytes) -> bool:
        """Returns whether the key was there and had not expired."""
        record = self.unlink(key)
        if record is None:
            return False
        self.log.append(DELETE, self.table, 0, key, b"")
        return not has_expired(record, 0)

    def evict(self, key: bytes) -> None:
        count = self.tree.count
        self.delete(key)
        if self.tree.count == count:
            raise corrupt(self.log.memory.path, "its index holds a key that a search does not find")

    def sweep(self) -> None:
        for _ in range(_SWEPT_PER_PUT):
            entry = self.deadlines.first_expired(clock())
            if not entry:
                break
            if self.is_behind:  # That record may have been replaced.
                self.catch_up()
            else:
                self.delete(self.log.key(self.log.read(entry)))

    def link(self, key: bytes, at: int, end: int, expiry: int) -> Record | None:
        """Index the record that lies from `at` to `end`, and return the one that it replaces."""
        replaced = self.tree.insert(key, at)
        self._forget(replaced)
        self._count_in(at, end, expiry)
        return replaced

    def load(self, loader: Loader, key: bytes, value: bytes, expiry: int) -> None:
        """As `put`, for a new key, through the tree's loader."""
        at = self.log.append(PUT, self.table, expiry, key, value)
        end = self.log.tail
        loader.add(key, at)
        self._count_in(at, end, expiry)

    def _count_in(self, at: int, end: int, expiry: int) -> None:
        self.is_changed = True
        self.live_bytes += end - at + NODE_SIZE
        if expiry:
            self.deadlines.insert(at, expiry)

    def unlink(self, key: bytes) -> Record | None:
        self.catch_up()
        record = self.tree.delete(key)
        self._forget(record)
        if self.indexes is not None and record is not None:
            self.indexes.replace(key, record, None)
        return record

    def _forget(self, record: Record | None) -> None:
        if record is not None:
            self.is_changed = True
            self.live_bytes = max(self.live_bytes - (record.end - record.at + NODE_SIZE), 0)
            if record.expiry:
                self.deadlines.delete(record.at)

    def flush(self) -> int:
        """Store what has changed. Returns by how much the live bytes have grown."""
        if not self.is_changed:
            return 0
        self.catch_up()
        growth = self.live_bytes - self._anchor.entry
        self.tree.fill_anchor(self._anchor)
        self._anchor.entry = self.live_bytes
        self._nodes.save(self._anchor)
        if self.deadlines.root != self._stored_deadlines:
            self._nodes.relink(self._descriptor, 3, self.deadlines.root)
            self._stored_deadlines = self.deadlines.root
        if self.age_node:
            self._store_cursor()
        if self.indexes is not None:
            growth += self.indexes.flush()
        self.is_changed = False
        return growth

    def _store_cursor(self) -> None:
        """It may lag a little, which costs the next writer less than a before-image would."""
        node = self._nodes.read(self.age_node)
        if not 0 <= self.oldest_from - cursor_in(node) < _CURSOR_LAG:
            node.links[2], node.links[3] = (
                self.oldest_from & HALF_MASK,
                1 + (self.oldest_from >> 32),
            )
            self._nodes.save(node)


def open_keyspace(nodes: Nodes, seed: int, descriptor: Node, name: bytes) -> Keyspace:
    """Each read after a commit comes here, and an `__init__` would not be compiled with types."""
    keyspace: Keyspace = Keyspace.__new__(Keyspace)
    keyspace._open(nodes, seed, descriptor, name)
    return keyspace


def cursor_in(age_node: Node) -> int:
    """A rebuild leaves 0 in the last link. The other may then hold an anchor, and is ignored."""
    high = age_node.links[3] & 0x1FF
    return (high - 1) << 32 | age_node.links[2] & HALF_MASK if high else 0


def has_expired(record: Record, now: int) -> bool:
    return record.expiry != 0 and record.expiry <= (now or clock())

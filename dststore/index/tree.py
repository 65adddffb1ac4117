"""What every index offers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from dststore.index.query import Query
from dststore.primitives.memory import Words
from dststore.storage.log import Log, Record
from dststore.storage.nodes import Node, Nodes


class Walk:
    """Goes through a tree's entries a batch at a time."""

    def fill(self, entries: Words, wanted: int) -> None:
        """Push about `wanted` more record offsets. Pushes none only at the end."""
        raise NotImplementedError


class Part:
    """Some of a tree's entries, and the position of the part after them, or 0 if none follows."""

    def __init__(self, walk: Walk, next_position: int) -> None:
        self.walk = walk
        self.next_position = next_position


class Loader:
    """Adds new keys to a tree, which is not to be used until `finish`."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree

    def add(self, key: bytes, entry: int) -> None:
        self.tree.insert(key, entry)

    def finish(self) -> None:
        pass


class Tree:
    """A set of records, found by their keys. Keys are never empty."""

    def __init__(self, nodes: Nodes, seed: int) -> None:
        self.nodes = nodes
        self.log: Log = nodes.log
        self.seed = seed
        self.root = 0
        self.count = 0

    def find(self, key: bytes) -> Record | None:
        raise NotImplementedError

    def insert(self, key: bytes, entry: int) -> Record | None:
        """Point `key` at the record at `entry`. Returns the record that this replaces."""
        raise NotImplementedError

    def delete(self, key: bytes) -> Record | None:
        raise NotImplementedError

    def is_ordered(self) -> bool:
        return False

    def walk(self, query: Query | None, reverse: bool) -> Walk:
        """The entries that pass `query`, in key order if the tree `is_ordered`."""
        raise NotImplementedError

    def shows_every_change(self) -> bool:
        """Whether a stored key cannot change without a change to a node that its search visits."""
        return False

    def has_parts(self) -> bool:
        return self.is_ordered()

    def part(self, position: int, count: int) -> Part:
        """About `count` entries or more, from a position that stays valid as the tree changes.

        The first position is 0. In an ordered tree, a record's offset is the one after its key.
        """
        after = Query(self.log.key(self.log.read(position)) + b"\0", None) if position else None
        return Part(self.walk(after, False), 0)

    def attach(self, parent: int, side: int, child: int) -> None:
        """Set a link. The root is the only link of parent 0."""
        if parent:
            self.nodes.relink(parent, side, child)
        else:
            self.root = child

    def hang(self, parent: Node, side: int, child: int) -> None:
        """As `attach`, for a parent that is at hand."""
        if parent.number:
            parent.links[side] = child
            self.nodes.save(parent)
        else:
            self.root = child

    # What a tree knows besides its nodes is kept in one more node, its anchor.

    def load_anchor(self, anchor: Node) -> None:
        self.root = anchor.links[0]
        self.count = anchor.links[1]

    def fill_anchor(self, anchor: Node) -> None:
        anchor.links[0] = self.root
        anchor.links[1] = self.count

    # Short cuts that a tree may have.

    def expect(self, count: int) -> None:
        """Say that this empty tree is about to get `count` keys, after calls of `prepare`."""

    def prepare(self, most: int) -> int:
        """Make up to `most` of the nodes that `expect` called for, and return how many."""
        return 0

    def is_past_the_end(self, key: bytes) -> bool:
        """Whether the key sorts after all in this ordered tree, so that a loader can go on."""
        entries = Words()
        self.walk(None, True).fill(entries, 1)
        return not entries.count or self.log.compare(key, self.log.read(entries.at(0))) > 0

    def loader(self, is_ascending: bool) -> Loader:
        return Loader(self)

    def warm(self, key: bytes) -> None:
        """Start to fetch what a search for `key` reads first."""

    def warm_many(self, keys: list[bytes]) -> None:
        """Fetch what searches for `keys` will read, with their cache misses overlapped."""

    def prefix_lengths(self, key: bytes) -> Sequence[int]:
        """Every length at which a prefix of `key` may be stored, ascending."""
        return range(1, len(key) + 1)

    def any_entry(self) -> int:
        """The offset of some record, or 0 if there is none."""
        entries = Words()
        self.walk(None, False).fill(entries, 1)
        return entries.at(0) if entries.count else 0

    # The shape, for those who measure, draw or check it.

    def edges(self) -> tuple[str, ...]:
        """A name for each link that leads to a child."""
        return ("0", "1")

    def tops(self) -> Iterator[int]:
        """The nodes at which a search can start."""
        return iter([self.root] if self.root else [])

    def holds_key(self, node: Node) -> bool:
        return node.entry != 0

    def label(self, node: Node) -> bytes:
        """The part of a key that the node stands for, where that is not a whole key."""
        return b""

    def faults(self) -> Iterator[str]:
        """Broken invariants, other than a key that cannot be found or is out of order."""
        return iter(())

    def visits(self) -> Iterator[tuple[Node, int]]:
        """Every node, with how many nodes a search visits to reach it. The `Node` is reused."""
        node = self.nodes.blank()
        sides = range(len(self.edges()))
        for top in self.tops():
            pending = [(top, 1)]
            while pending:
                number, depth = pending.pop()
                self.nodes.load(node, number)
                for side in sides:
                    if node.links[side]:
                        pending.append((node.links[side], depth + 1))
                yield node, depth

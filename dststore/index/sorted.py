"""The sorted DST: a digital search tree on the key's bits that is also a binary search tree."""

from __future__ import annotations

from dststore.index.query import Query
from dststore.index.tree import Tree, Walk
from dststore.primitives.memory import Words
from dststore.primitives.strings import keyed_hash
from dststore.storage.layout import TAG_MASK
from dststore.storage.log import Record
from dststore.storage.nodes import Node, Nodes

_LEFT = 0
_RIGHT = 1


class SortedTree(Tree):
    def find(self, key: bytes) -> Record | None:
        return self._search(key, self.nodes.blank(), None)

    def _search(self, key: bytes, node: Node, path: Words | None) -> Record | None:
        """Move `node` to the key. `path` receives the parent and side of the link to it."""
        tag = self._tag(key)
        link = self.root
        parent = side = depth = 0
        while link:
            self.nodes.load(node, link)
            if node.tag == tag:
                record = self.log.matching(node.entry, key, min(depth >> 3, len(key)))
                if record is not None:
                    if path is not None:
                        path.push(parent)
                        path.push(side)
                    return record
            parent, side = link, _bit(key, depth)
            link = node.links[side]
            depth += 1
        return None

    def insert(self, key: bytes, entry: int) -> Record | None:
        node = self.nodes.blank()
        link = self.root
        side = depth = 0
        while link:
            self.nodes.load(node, link)
            resident = self.log.read(node.entry)
            order = self.log.compare(key, resident)
            if order == 0:
                node.entry = entry
                self.nodes.save(node)
                return resident
            if (order > 0) != (_bit(key, depth) == _RIGHT):
                # The key's bit would put it on the wrong side of the resident: exchange them.
                entry, node.entry = node.entry, entry
                node.tag = self._tag(key)
                self.nodes.save(node)
                key = self.log.key(resident)
            side = _bit(key, depth)
            link = node.links[side]
            depth += 1

        leaf = self.nodes.blank()
        leaf.entry = entry
        leaf.tag = self._tag(key)
        self.hang(node, side, self.nodes.add(leaf))
        self.count += 1
        return None

    def delete(self, key: bytes) -> Record | None:
        node = self.nodes.blank()
        path = Words()
        record = self._search(key, node, path)
        if record is None:
            return None
        side = path.pop()
        parent = path.pop()
        while node.links[_LEFT] or node.links[_RIGHT]:
            # Move the successor in, or else the predecessor, and delete that one in its turn.
            parent, side = node.number, _RIGHT if node.links[_RIGHT] else _LEFT
            inward = 1 - side
            heir = self.nodes.blank()
            heir.hops = node.hops
            self.nodes.load(heir, node.links[side])
            while heir.links[inward]:
                parent, side = heir.number, inward
                self.nodes.load(heir, heir.links[inward])
            node.entry = heir.entry
            node.tag = heir.tag
            self.nodes.save(node)
            node = heir
        self.attach(parent, side, 0)
        self.count -= 1
        return record

    def _tag(self, key: bytes) -> int:
        return keyed_hash(key, self.seed) & TAG_MASK

    def is_ordered(self) -> bool:
        return True

    def walk(self, query: Query | None, reverse: bool) -> Walk:
        return SortedWalk(self.nodes, self.root, query, reverse)


def _bit(key: bytes, depth: int) -> int:
    """A short key counts as padded with zeros."""
    if depth >= 8 * len(key):
        return 0
    return (key[depth >> 3] >> (7 - (depth & 7))) & 1


class SortedWalk(Walk):
    """An in-order walk, from one of the query's bounds to the other."""

    def __init__(self, nodes: Nodes, root: int, query: Query | None, reverse: bool) -> None:
        self._nodes = nodes
        self._query = query
        self._reverse = reverse
        self._node = nodes.blank()
        self._pending = Words()  # For each node passed on the way down: its entry, its far link.
        self._descend(root, query is not None)

    def fill(self, entries: Words, wanted: int) -> None:
        query = self._query
        while self._pending.count and entries.count < wanted:
            far = self._pending.pop()
            entry = self._pending.pop()
            if query is not None and self._is_outside(entry, self._reverse):
                self._pending.clear()
                return
            if query is None or query.admits(self._nodes.log, entry):
                entries.push(entry)
            self._descend(far, False)

    def _descend(self, link: int, seeking: bool) -> None:
        node = self._node
        near = _RIGHT if self._reverse else _LEFT
        while link:
            self._nodes.load(node, link)
            if seeking and self._is_outside(node.entry, not self._reverse):
                link = node.links[1 - near]
            else:
                self._pending.push(node.entry)
                self._pending.push(node.links[1 - near])
                link = node.links[near]

    def _is_outside(self, entry: int, below: bool) -> bool:
        """Whether the entry's key is below the query's start, or else at or past its stop."""
        query = self._query
        log = self._nodes.log
        if query is None:
            return False
        if below:
            return log.compare(query.start, log.read(entry)) > 0
        return query.stop is not None and log.compare(query.stop, log.read(entry)) <= 0

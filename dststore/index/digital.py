"""The digital search tree: every node holds a key, and the key's digits choose the path.

A node's tag is 15 bits of its key's hash, so a search reads almost no record but the right one.
"""

from __future__ import annotations

from dststore.index.digits import Digits
from dststore.index.query import Query
from dststore.index.tree import Tree, Walk
from dststore.primitives.memory import Words
from dststore.primitives.process import breathe
from dststore.primitives.strings import keyed_hash
from dststore.storage.layout import TAG_MASK
from dststore.storage.log import Record
from dststore.storage.nodes import Node, Nodes

_NODES_FETCHED_FROM_DISK = 2048


class DigitalTree(Tree):
    def __init__(self, nodes: Nodes, seed: int, digits: Digits) -> None:
        Tree.__init__(self, nodes, seed)
        self.digits = digits

    def start(self, node: Node, code: int) -> int:
        """Move `node` to what holds the link where a search starts, and return that link's depth.

        Here that is the root, which stands in a node numbered 0 that is never stored.
        """
        node.number = 0
        node.links[0] = self.root
        return 0

    def find(self, key: bytes) -> Record | None:
        code = keyed_hash(key, self.seed)
        node = self.nodes.blank()
        depth = self.start(node, code)
        side = self.side(key, code, depth)
        while side >= 0 and node.links[side]:
            self.nodes.load(node, node.links[side])
            record = self.match(node, key, code, depth)
            if record is not None:
                return record
            side = self.digits.at(key, code, depth)
            depth += 1
        return None

    def insert(self, key: bytes, entry: int) -> Record | None:
        code = keyed_hash(key, self.seed)
        node = self.nodes.blank()
        depth = self.start(node, code)
        side = self.side(key, code, depth)
        while node.links[side]:
            self.nodes.load(node, node.links[side])
            replaced = self.match(node, key, code, depth)
            if replaced is not None:
                node.entry = entry
                self.nodes.save(node)
                return replaced
            side = self.digits.at(key, code, depth)
            if side < 0:
                # Nebel's rule: the key that has run out stays here, and the longer one goes on.
                entry, node.entry = node.entry, entry
                node.tag = code & TAG_MASK
                self.nodes.save(node)
                key = self.log.key(self.log.read(entry))
                code = keyed_hash(key, self.seed)
                side = max(self.digits.at(key, code, depth), 0)
            depth += 1

        leaf = self.nodes.blank()
        leaf.entry = entry
        leaf.tag = code & TAG_MASK
        self.hang(node, side, self.nodes.add(leaf))
        self.count += 1
        self.grew()
        return None

    def grew(self) -> None:
        """Called after each new key."""

    def delete(self, key: bytes) -> Record | None:
        code = keyed_hash(key, self.seed)
        node = self.nodes.blank()
        depth = self.start(node, code)
        side = self.side(key, code, depth)
        while side >= 0 and node.links[side]:
            parent = node.number
            self.nodes.load(node, node.links[side])
            record = self.match(node, key, code, depth)
            if record is not None:
                self._swap_with_leaf(node, parent, side)
                self.count -= 1
                return record
            side = self.digits.at(key, code, depth)
            depth += 1
        return None

    def _swap_with_leaf(self, node: Node, parent: int, side: int) -> None:
        """Give `node` the key of a leaf below it, whose path it is on, and unlink that leaf."""
        leaf = self.nodes.read(node.number)
        while (below := _first_child(leaf)) >= 0:
            parent, side = leaf.number, below
            self.nodes.load(leaf, leaf.links[side])
        if leaf.number != node.number:
            node.entry = leaf.entry
            node.tag = leaf.tag
            self.nodes.save(node)
        self.attach(parent, side, 0)

    def side(self, key: bytes, code: int, depth: int) -> int:
        """The link that leads to `depth`."""
        return self.digits.at(key, code, depth - 1) if depth else 0

    def match(self, node: Node, key: bytes, code: int, depth: int) -> Record | None:
        if node.tag != code & TAG_MASK:
            return None
        return self.log.matching(node.entry, key, self.digits.bytes_known(depth))

    def walk(self, query: Query | None, reverse: bool) -> Walk:
        walk = DigitalWalk(self.nodes, query)
        if self.root:
            walk.add_run(self.root, self.root + 1)
        return walk


def _first_child(node: Node) -> int:
    side = 0
    while side < 4 and not node.links[side]:
        side += 1
    return side if side < 4 else -1


class DigitalWalk(Walk):
    """Visits nodes in waves, so that each is fetched while the wave before it is read."""

    def __init__(self, nodes: Nodes, query: Query | None) -> None:
        self._nodes = nodes
        self._query = query
        self._node = nodes.blank()
        self._runs = Words()  # Start and stop of each run of top nodes still to visit.
        self._pending = Words()
        self._wave = Words()
        self._unfetched = 0

    def add_run(self, start: int, stop: int) -> None:
        """Visit the nodes from `start` to `stop`, and all below, before the runs added so far."""
        if start < stop:
            self._runs.push(start)
            self._runs.push(stop)

    def fill(self, entries: Words, wanted: int) -> None:
        nodes = self._nodes
        node = self._node
        while not entries.count and self._next_wave(wanted):
            while self._wave.count:
                if nodes.is_on_disk():
                    self._fetch_ahead()
                nodes.load(node, self._wave.pop())
                breathe(node.hops)
                for side in range(4):
                    if node.links[side]:
                        nodes.prefetch(node.links[side])
                        self._pending.push(node.links[side])
                if node.entry and (
                    self._query is None or self._query.admits(nodes.log, node.entry)
                ):
                    entries.push(node.entry)

    def _fetch_ahead(self) -> None:
        """Keep the disk busy with the nodes that come next."""
        wave = self._wave
        while self._unfetched > max(wave.count - _NODES_FETCHED_FROM_DISK, 0):
            self._unfetched -= 1
            self._nodes.fetch(wave.at(self._unfetched))

    def _next_wave(self, size: int) -> bool:
        wave = self._wave
        while wave.count < size and self._pending.count:
            wave.push(self._pending.pop())
        if wave.count < size and self._runs.count:
            stop = self._runs.pop()
            start = self._runs.pop()
            middle = min(start + size // 4 + 1, stop)
            for number in range(middle - 1, start - 1, -1):
                wave.push(number)
            self._nodes.prefetch(middle + size)
            self.add_run(middle, stop)
        if self._nodes.is_on_disk():
            wave.sort()
        self._unfetched = wave.count
        return wave.count > 0

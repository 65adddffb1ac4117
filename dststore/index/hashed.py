"""The default index: a 4-ary digital search tree on a keyed hash, with its top levels cut off.

On hashed keys the top levels of the tree are full, so a search need not walk them. A directory
stands in for them: a run of nodes without keys, where the node at the number that the hash's first
digits spell holds the four links for the next digit. It deepens as the tree grows, a few nodes
with each insert, so that no put waits for a rehash.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator

from dststore.errors import corrupt
from dststore.index.digital import DigitalTree, DigitalWalk
from dststore.index.digits import Digits
from dststore.index.query import Query
from dststore.index.tree import Part, Walk
from dststore.primitives.memory import Words
from dststore.primitives.strings import keyed_hash
from dststore.storage.layout import TAG_MASK
from dststore.storage.nodes import Node, Nodes

_FEWEST_KEYS = 64  # Below this, a directory saves nothing.
_DEEPEST = 14  # The largest level that fits in one slab.
_HASH_DIGITS = Digits()


class HashedTree(DigitalTree):
    """With a directory, `root` is the first node of its level, which resolves `depth` digits.

    The first `ready` nodes of that level are in use. For the other hashes, the level before it,
    which starts at `previous`, still is.
    """

    def __init__(self, nodes: Nodes, seed: int) -> None:
        DigitalTree.__init__(self, nodes, seed, _HASH_DIGITS)
        self.depth = 0
        self.ready = 0
        self.previous = 0

    def start(self, node: Node, code: int) -> int:
        if not self.depth:
            return DigitalTree.start(self, node, code)
        number = self._directory_node(code)
        self.nodes.load(node, number)
        return self.depth if number >= self.root else self.depth - 1

    def _directory_node(self, code: int) -> int:
        slot = (code >> 2) >> (64 - 2 * self.depth)  # In two steps, as C cannot shift by 64.
        return self.root + slot if slot < self.ready else self.previous + (slot >> 2)

    def grew(self) -> None:
        if self.ready < _level_size(self.depth):
            self._split_next()
        elif self._wants_deeper(self.count):
            self.previous = self.root
            self.depth += 1
            self.root = self.nodes.reserve(_level_size(self.depth))
            self.ready = 0
            self._split_next()

    def _wants_deeper(self, count: int) -> bool:
        return count > max(3 * _level_size(self.depth + 1), _FEWEST_KEYS) and self.depth < _DEEPEST

    def _split_next(self) -> None:
        """Move the subtrees of one node of the previous level under nodes of the new level."""
        if self.depth == 1:
            self._split(self.previous)
            return
        above = self.nodes.read(self.previous + (self.ready >> 2))
        self._warm_split(above)
        for side in range(4):
            self._split(above.links[side])

    def _warm_split(self, above: Node) -> None:
        """Ask for all that four splits will read, rather than wait for each part in turn."""
        node = self.nodes.blank()
        for side in range(4):
            self.nodes.prefetch(above.links[side])
        for side in range(4):
            if above.links[side]:
                self.nodes.load(node, above.links[side])
                self.log.prefetch(node.entry)
                for below in range(4):
                    self.nodes.prefetch(node.links[below])

    def _split(self, top: int) -> None:
        """Give the links of `top` to the next directory node, and hang `top` below as a leaf."""
        node = self.nodes.read(top) if top else self.nodes.blank()
        entry, tag = node.entry, node.tag
        node.number = self.root + self.ready
        node.entry = node.tag = 0
        self.nodes.occupy(node)
        self.ready += 1
        if not top:
            return
        key = self.log.key(self.log.read(entry))
        code = keyed_hash(key, self.seed)
        depth = self.depth
        side = self.side(key, code, depth)
        while node.links[side]:
            self.nodes.load(node, node.links[side])
            depth += 1
            side = self.side(key, code, depth)
        leaf = self.nodes.blank()
        leaf.number, leaf.entry, leaf.tag = top, entry, tag
        self.nodes.save(leaf)
        self.hang(node, side, top)

    def expect(self, count: int) -> None:
        while self._wants_deeper(count):
            self.depth += 1
        if self.depth:
            self.root = self.nodes.reserve(_level_size(self.depth))

    def prepare(self, most: int) -> int:
        count = 0 if self.count else min(most, _level_size(self.depth) - self.ready)
        for _ in range(count):
            self._split(0)
        return count

    def add_leaf(self, number: int, code: int, entry: int) -> bool:
        """As `insert`, in reserved space and by the hash alone, unless the key may be there."""
        node = self.nodes.blank()
        depth = self.start(node, code)
        side = self.side(b"", code, depth)
        while node.links[side]:
            self.nodes.load(node, node.links[side])
            if node.tag == code & TAG_MASK:
                return False
            depth += 1
            side = self.side(b"", code, depth)
        leaf = self.nodes.blank()
        leaf.number, leaf.entry, leaf.tag = number, entry, code & TAG_MASK
        self.nodes.occupy(leaf)
        self.hang(node, side, number)
        self.count += 1
        self.grew()
        return True

    def shows_every_change(self) -> bool:
        """No key is at the root then. A subtree that moves to a deeper level changes at its top."""
        return self.depth > 0

    def has_parts(self) -> bool:
        return True

    def part(self, position: int, count: int) -> Part:
        """A position is the first 32 bits of a hash. Keys stay under their directory node."""
        if not self.depth:
            return Part(self.walk(None, False), 0)
        first, shift, stop = self.root, 34 - 2 * self.depth, self.ready
        if position >> shift >= self.ready:
            first, shift, stop = self.previous, shift + 2, _level_size(self.depth - 1)
        start = position >> shift
        stop = min(stop, start + 1 + (count << (32 - shift)) // max(self.count, 1))
        walk = DigitalWalk(self.nodes, None)
        walk.add_run(first + start, first + stop)
        return Part(walk, stop << shift & _DIGITS_MASK)

    def load_anchor(self, anchor: Node) -> None:
        DigitalTree.load_anchor(self, anchor)
        self.ready = anchor.links[2]
        self.previous = anchor.links[3]
        self.depth = min(anchor.tag, _DEEPEST)
        size = _level_size(self.depth)
        if self.ready > size or not self.nodes.could_hold(size):
            raise corrupt(self.log.memory.path, "a directory is larger than the file")

    def fill_anchor(self, anchor: Node) -> None:
        DigitalTree.fill_anchor(self, anchor)
        anchor.links[2] = self.ready
        anchor.links[3] = self.previous
        anchor.tag = self.depth

    def warm(self, key: bytes) -> None:
        if self.depth:
            self.nodes.prefetch(self._directory_node(keyed_hash(key, self.seed)))

    def warm_many(self, keys: list[bytes]) -> None:
        # Each search takes one step a round, and asks for the node of its next step.
        searches = Words()  # Three words each: what is left of the hash, its tag, the next node.
        node = self.nodes.blank()
        if self.depth:
            for key in keys:
                code = keyed_hash(key, self.seed)
                number = self._directory_node(code)
                self.nodes.prefetch(number)
                skipped = self.depth - 1 if number >= self.root else self.depth - 2
                searches.push((code >> (32 - 2 * skipped)) & _DIGITS_MASK)
                searches.push(code & TAG_MASK)
                searches.push(number)
        for shift in range(30, 18, -2):
            for at in range(0, searches.count, 3):
                if not searches.at(at + 2):
                    continue
                node.hops = 0
                self.nodes.load(node, searches.at(at + 2))
                number = node.links[searches.at(at) >> shift & 3]
                if node.entry and node.tag == searches.at(at + 1):
                    self.log.prefetch(node.entry)
                    number = 0
                self.nodes.prefetch(number)
                searches.put(at + 2, number)

    def walk(self, query: Query | None, reverse: bool) -> Walk:
        walk = DigitalWalk(self.nodes, query)
        for run in reversed(self._top_runs()):
            walk.add_run(run.start, run.stop)
        return walk

    def any_entry(self) -> int:
        # From a random place, or emptying the tree would pass the same empty nodes each time.
        walk = DigitalWalk(self.nodes, None)
        place = int.from_bytes(os.urandom(4), "little")
        for run in self._top_runs():
            middle = run.start + place % max(len(run), 1)
            walk.add_run(run.start, middle)
            walk.add_run(middle, run.stop)
        entries = Words()
        walk.fill(entries, 1)
        return entries.at(0) if entries.count else 0

    def _top_runs(self) -> list[range]:
        if not self.depth:
            return [range(self.root, self.root + 1)] if self.root else []
        older = range(self.previous + self.ready // 4, self.previous + _level_size(self.depth - 1))
        return [range(self.root, self.root + self.ready), older]

    def edges(self) -> tuple[str, ...]:
        return ("0", "1", "2", "3")

    def tops(self) -> Iterator[int]:
        return itertools.chain(*self._top_runs())


def _level_size(depth: int) -> int:
    return (1 << (2 * depth)) >> 2


_DIGITS_MASK = (1 << 32) - 1

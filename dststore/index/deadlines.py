"""The records that expire: a digital search tree on their offsets, kept as a heap on their expiry.

A DST lets any key of a subtree sit at its top, so the earliest can. The expired records are then
those nearest the root, and counting them costs no more than their number.
"""

from __future__ import annotations

from collections.abc import Iterator

from dststore.primitives.memory import Words
from dststore.storage.layout import LINK_MASK, MIXER, WORD_MASK
from dststore.storage.nodes import Node, Nodes

_PLACE_BITS = 32
PLACES = 1 << 32
_PLACES = PLACES


class Deadlines:
    """Links 0 and 1 of a node are its children; 2 and 3 hold its expiry."""

    def __init__(self, nodes: Nodes, root: int) -> None:
        self.nodes = nodes
        self.root = root

    def insert(self, entry: int, expiry: int) -> None:
        node = self.nodes.blank()
        link = self.root
        side = depth = 0
        while link:
            self.nodes.load(node, link)
            if expiry < _expiry(node):
                later_entry, later = node.entry, _expiry(node)
                _hold(node, entry, expiry)
                self.nodes.save(node)
                entry, expiry = later_entry, later
            side = _bit(entry, depth)
            link = node.links[side]
            depth += 1
        leaf = self.nodes.blank()
        _hold(leaf, entry, expiry)
        self._attach(node.number, side, self.nodes.add(leaf))

    def delete(self, entry: int) -> None:
        node = self.nodes.blank()
        link = self.root
        parent = side = depth = 0
        while link:
            self.nodes.load(node, link)
            if node.entry == entry:
                self._pull_up(node, parent, side)
                return
            parent, side = link, _bit(entry, depth)
            link = node.links[side]
            depth += 1

    def _pull_up(self, node: Node, parent: int, side: int) -> None:
        """Fill `node` from its earlier child, and that one likewise, until a leaf goes."""
        child = self.nodes.blank()
        while node.links[0] or node.links[1]:
            parent, side = node.number, self._earlier_side(node)
            self.nodes.load(child, node.links[side])
            _hold(node, child.entry, _expiry(child))
            self.nodes.save(node)
            self.nodes.load(node, child.number)
        self._attach(parent, side, 0)

    def _earlier_side(self, node: Node) -> int:
        if not node.links[0] or not node.links[1]:
            return 0 if node.links[0] else 1
        left = self.nodes.read(node.links[0])
        return 0 if _expiry(left) <= _expiry(self.nodes.read(node.links[1])) else 1

    def _attach(self, parent: int, side: int, child: int) -> None:
        if parent:
            self.nodes.relink(parent, side, child)
        else:
            self.root = child

    def first_expired(self, now: int) -> int:
        """The offset of the record that expired first, or 0 if none has."""
        if not self.root:
            return 0
        top = self.nodes.read(self.root)
        return top.entry if _expiry(top) <= now else 0

    def count_expired(self, now: int) -> int:
        count = 0
        node = self.nodes.blank()
        pending = Words()
        pending.push(self.root)
        while pending.count:
            link = pending.pop()
            if link:
                self.nodes.load(node, link)
                if _expiry(node) <= now:
                    count += 1
                    pending.push(node.links[0])
                    pending.push(node.links[1])
        return count

    def list_expired(self, now: int, start: int, most: int, entries: Words) -> int:
        """Push the expired records from the place `start` on, visiting about `most` nodes.

        Returns the place before which all were pushed. Some from later places may be among them.
        A record keeps its place however the heap changes, so a listing can be made in parts.
        """
        node = self.nodes.blank()
        pending = Words()  # Two words each: a link with its depth, and the first place below it.
        pending.push(self.root << 8)
        pending.push(0)
        while pending.count:
            first, step = pending.pop(), pending.pop()
            link, depth = step >> 8, step & 0xFF
            if not link or first + (_PLACES >> depth) <= start:
                continue
            if node.hops >= most and first > start:
                return first
            self.nodes.load(node, link)
            if _expiry(node) <= now:
                if place_of(node.entry) >= start:
                    entries.push(node.entry)
                for side in range(1, -1, -1):
                    pending.push(node.links[side] << 8 | min(depth + 1, _PLACE_BITS))
                    pending.push(first + side * (_PLACES >> (depth + 1)))
        return _PLACES

    def visits(self) -> Iterator[tuple[int, int, bool]]:
        """Each node's entry and expiry, and whether it is where it should be."""
        node = self.nodes.blank()
        pending = [(self.root, 0, 0, 0)] if self.root else []
        while pending:
            link, earliest, depth, path = pending.pop()
            self.nodes.load(node, link)
            is_on_path = depth > 63 or (_scattered(node.entry) >> 1) >> (63 - depth) == path
            yield node.entry, _expiry(node), is_on_path and _expiry(node) >= earliest
            for side in range(2):
                if node.links[side]:
                    pending.append((node.links[side], _expiry(node), depth + 1, path * 2 + side))


def _scattered(entry: int) -> int:
    return entry * MIXER & WORD_MASK


def place_of(entry: int) -> int:
    """The first bits of its path. Records are spread evenly over the places."""
    return _scattered(entry) >> (64 - _PLACE_BITS)


def _bit(entry: int, depth: int) -> int:
    return (_scattered(entry) >> (63 - (depth & 63))) & 1


def _expiry(node: Node) -> int:
    return (node.links[3] & 0xFFFFFFF) << 35 | node.links[2]


def _hold(node: Node, entry: int, expiry: int) -> None:
    node.entry = entry
    node.links[2] = expiry & LINK_MASK
    node.links[3] = expiry >> 35

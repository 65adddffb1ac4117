"""Builds the default index for a long run of puts to an empty table, in the order of their hashes.

The tree is one that inserts could give. But its directory is made once, at its final size, no step
waits for memory, and each subtree lies in one stretch, so a search waits about once for all of it.

Memory does not grow with the load. The puts are read back from the log, and dealt by their hashes
into the slab that their nodes will fill. Each part of the slab is then sorted where it lies.
"""

from __future__ import annotations

from dststore.index.hashed import HashedTree
from dststore.primitives.memory import Words
from dststore.primitives.process import breathe
from dststore.primitives.strings import keyed_hash
from dststore.storage.layout import HALF_MASK, NODE_SIZE

_PART_BITS = 12
_PARTS = 1 << _PART_BITS
_PLACE_BITS = 16  # So a part is sorted in pieces of 65,536.
_RANK_MASK = (1 << 40) - 1
_MOST_PUTS = 1 << 26  # Their nodes fit in one slab.
_MOST_RUNS = 1 << 16
_LOOK_EVERY = 8192


class HashedLoader:
    """Nothing else may use the tree until `index` has returned `False`."""

    def __init__(self, tree: HashedTree) -> None:
        self.count = 0
        self._tree = tree
        self._runs = Words()  # The start and the end of each stretch of the log that has the puts.
        self._ends = Words()  # For each part, how many puts it has, and once dealt, where they end.
        self._lowest = Words()  # For each part, the lowest rank in it.
        for _ in range(_PARTS):
            self._ends.push(0)
            self._lowest.push(_RANK_MASK)
        self._part = self._next_node = 0

    def add(self, key: bytes, at: int, end: int) -> bool:
        """Returns whether to stop, as when many keys come again, for each takes a node's room."""
        runs = self._runs
        if runs.count and runs.at(runs.count - 1) == at:
            runs.pop()
        else:
            runs.push(at)
        runs.push(end)
        code = keyed_hash(key, self._tree.seed)
        part = _part_of(code)
        self._ends.put(part, self._ends.at(part) + 1)
        self._lowest.put(part, min(self._lowest.at(part), _rank_of(code)))
        self.count += 1
        if self.count % _LOOK_EVERY:
            return False
        is_long = self.count >= _MOST_PUTS or runs.count >= 2 * _MOST_RUNS
        return is_long or self._distinct_keys() < self.count * 3 // 4

    def _distinct_keys(self) -> int:
        """To a few percent: the more keys a part has, the lower is its lowest rank."""
        total = empty = 0
        for part in range(_PARTS):
            total += self._lowest.at(part)
            empty += self._ends.at(part) == 0
        return int((_PARTS - empty) * _PARTS * float(_RANK_MASK) / max(total, 1))

    def index(self, replaced: Words) -> bool:
        """Index some puts, and push the records that they replace. Returns whether any are left."""
        if not self._next_node:
            self._tree.expect(min(self.count, self._distinct_keys() * 9 // 8))
            while self._tree.prepare(_LOOK_EVERY):
                breathe(0)
            self._deal()
        start = self._next_node
        self._next_node = min(self._ends.at(self._part), start + (1 << _PLACE_BITS))
        self._make_nodes(start, self._next_node, replaced)
        self._part += self._next_node == self._ends.at(self._part)
        breathe(self._part * 64)
        return self._part < _PARTS

    def _deal(self) -> None:
        """Leave each put's hash and offset in the slab. Without a checksum, that is no node."""
        tree, log, memory = self._tree, self._tree.log, self._tree.nodes.memory
        number = self._next_node = tree.nodes.reserve(self.count)
        for part in range(_PARTS):
            size = self._ends.at(part)
            self._ends.put(part, number)
            number += size
        for run in range(0, self._runs.count, 2):
            at = self._runs.at(run)
            while at < self._runs.at(run + 1):
                record = log.read(at)
                code = keyed_hash(log.key(record), tree.seed)
                number = self._ends.at(_part_of(code))
                self._ends.put(_part_of(code), number + 1)
                memory.store(number * NODE_SIZE, code)
                memory.store(number * NODE_SIZE + 8, at)
                tree.nodes.prefetch(number + 2)
                log.pager.follow(memory, at)
                breathe(number)
                at = record.end

    def _make_nodes(self, start: int, stop: int, replaced: Words) -> None:
        """The puts of one key stay in the order of the log, so the last is the one that is kept."""
        memory = self._tree.nodes.memory
        order, dealt = Words(), Words()
        for number in range(start, stop):
            code = memory.load(number * NODE_SIZE)
            order.push(_rank_of(code) << _PLACE_BITS | number - start)
            dealt.push(code >> 32)
            dealt.push(code & HALF_MASK)
            dealt.push(memory.load(number * NODE_SIZE + 8))
        order.sort()
        for number in range(start, stop):
            place = 3 * (order.at(number - start) & (1 << _PLACE_BITS) - 1)
            code, entry = _joined(dealt.at(place), dealt.at(place + 1)), dealt.at(place + 2)
            if not self._tree.add_leaf(number, code, entry):
                log = self._tree.log
                record = self._tree.insert(log.key(log.read(entry)), entry)
                if record is not None:
                    replaced.push(record.at)


def _joined(high: int, low: int) -> int:
    return high << 32 | low


def _part_of(code: int) -> int:
    return code >> 64 - _PART_BITS


def _rank_of(code: int) -> int:
    """The 40 bits of a hash that follow those of its part."""
    return code >> 24 - _PART_BITS & _RANK_MASK

"""Puts of a transaction that are in the log, but not yet in their tree.

Indexing many at once is faster. A hashed tree overlaps their cache misses. An ordered tree gets
them sorted, so that a load lays its nodes out as compaction does.
"""

from __future__ import annotations

from dststore.index.tree import Loader, Tree
from dststore.primitives.memory import Words
from dststore.primitives.process import breathe
from dststore.storage.log import Log

_MOST_SORTED = 1 << 21  # Sorting takes 40 bytes of memory for each.
_MOST_UNSORTED = 32
_FEWEST_TO_LOAD = 256  # A loader leaves some garbage at the edge of the tree.
_FETCHED_AHEAD = 12
_OFFSET_MASK = (1 << 40) - 1


class Backlog:
    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._log: Log = tree.log
        self._is_ordered = tree.is_ordered()
        self._keys: list[bytes] = []  # Only for a tree that has no order.
        # For each put: the words before its key, in bits 56 up; the key's offset; its length.
        self.spans = Words()

    def add(self, key: bytes, at: int, key_at: int) -> bool:
        """Returns whether it is time to call `index`."""
        self.spans.push((key_at - at) >> 3 << 56 | key_at << 16 | len(key))
        if self._is_ordered:
            return self.spans.count >= _MOST_SORTED
        self._keys.append(key)
        return self.spans.count >= _MOST_UNSORTED

    def index(self, replaced: Words) -> None:
        """Pushes the offsets of the records that these puts replace."""
        if self._is_ordered:
            self._index_in_order(replaced)
        else:
            self._tree.warm_many(self._keys)
            for place in range(self.spans.count):
                self._insert(self._keys[place], self.spans.at(place), replaced)
            self._keys.clear()
        self.spans.clear()

    def _insert(self, key: bytes, span: int, replaced: Words) -> None:
        record = self._tree.insert(key, _record_at(span))
        if record is not None:
            replaced.push(record.at)

    def _index_in_order(self, replaced: Words) -> None:
        spans = self.spans
        self._log.memory.sort_spans(spans)
        following = self._key_at(0)
        can_load = spans.count >= _FEWEST_TO_LOAD and self._tree.is_past_the_end(following)
        loader: Loader | None = self._tree.loader(True) if can_load else None
        for place in range(spans.count):
            breathe(place + 1)
            key, following = following, self._key_at(place + 1)
            if key == following:  # The sort is stable, so the last put of a key comes last.
                replaced.push(_record_at(spans.at(place)))
            elif loader is None:
                self._insert(key, spans.at(place), replaced)
            else:
                loader.add(key, _record_at(spans.at(place)))
        if loader is not None:
            loader.finish()

    def _key_at(self, place: int) -> bytes:
        spans, memory = self.spans, self._log.memory
        if place + _FETCHED_AHEAD < spans.count:
            ahead = spans.at(place + _FETCHED_AHEAD)
            memory.prefetch(_key_offset(ahead), min(ahead & 0xFFFF, 128))
        if place == spans.count:
            return b""
        return memory.read(_key_offset(spans.at(place)), spans.at(place) & 0xFFFF)


def _key_offset(span: int) -> int:
    return span >> 16 & _OFFSET_MASK


def _record_at(span: int) -> int:
    return _key_offset(span) - (span >> 56 << 3)

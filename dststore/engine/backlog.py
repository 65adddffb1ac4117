"""Puts of a transaction that are in the log, but not yet in their tree.

Indexing many at once is faster. A hashed tree overlaps their cache misses, or if it is empty, is
built in one go. An ordered tree gets them sorted. So a load lays nodes out as compaction does.
"""

from __future__ import annotations

from dststore.index.hashed import HashedTree
from dststore.index.hashed_loader import HashedLoader
from dststore.index.tree import Loader, Tree
from dststore.primitives.memory import Words
from dststore.primitives.process import breathe
from dststore.storage.log import Log

_MOST_SORTED = 1 << 21  # Sorting takes 40 bytes of memory for each.
_MOST_UNSORTED = 32
_FEWEST_TO_LOAD = 256  # A loader leaves some garbage at the edge of the tree.
_FEWEST_TO_DEAL = 4096
_WRITTEN_AT_A_TIME = 4 << 20
_FETCHED_AHEAD = 12
_OFFSET_MASK = (1 << 40) - 1


class Backlog:
    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._log: Log = tree.log
        self._is_ordered = tree.is_ordered()
        self._keys: list[bytes] = []  # Only for a tree that has no order.
        # For each put: the words before its key, in bits 56 up; the key's offset; its length.
        self._spans = Words()
        self._loader: HashedLoader | None = None  # If there is one, it has all the puts.
        self._unwritten_from = 0

    def count(self) -> int:
        return self._spans.count if self._loader is None else self._loader.count

    def add(self, key: bytes, at: int, end: int) -> bool:
        """Returns whether it is time to call `index`."""
        if self._is_ordered or not self._tree.root:
            self._write_behind(at)
        if self._loader is not None:
            return self._loader.add(key, at, end)
        key_at = self._log.key_offset(at)
        self._spans.push((key_at - at) >> 3 << 56 | key_at << 16 | len(key))
        if self._is_ordered:
            return self._spans.count >= _MOST_SORTED
        self._keys.append(key)
        if self._tree.root or not isinstance(self._tree, HashedTree):
            return self._spans.count >= _MOST_UNSORTED
        if self._spans.count >= _FEWEST_TO_DEAL:
            self._hand_over(HashedLoader(self._tree))
        return False

    def _write_behind(self, at: int) -> None:
        """A long run of records has few nodes in it, if any, so the disk can start on it."""
        if not self._unwritten_from:
            self._unwritten_from = (at // _WRITTEN_AT_A_TIME + 1) * _WRITTEN_AT_A_TIME
        elif at >= self._unwritten_from + _WRITTEN_AT_A_TIME:
            start, self._unwritten_from = self._unwritten_from, at - at % _WRITTEN_AT_A_TIME
            self._log.medium.start_writing(start, self._unwritten_from)

    def _hand_over(self, loader: HashedLoader) -> None:
        for place in range(self._spans.count):
            record = self._log.read(_record_at(self._spans.at(place)))
            loader.add(self._keys[place], record.at, record.end)
        self._loader = loader
        self._keys.clear()
        self._spans.clear()

    def index(self, replaced: Words) -> bool:
        """Pushes the offsets of the records that the puts replace. Returns whether any are left."""
        if self._loader is not None:
            if self._loader.index(replaced):
                return True
            self._loader = None
        elif self._is_ordered:
            self._index_in_order(replaced)
        else:
            self._tree.warm_many(self._keys)
            for place in range(self._spans.count):
                self._insert(self._keys[place], self._spans.at(place), replaced)
            self._keys.clear()
        self._spans.clear()
        self._unwritten_from = 0
        return False

    def _insert(self, key: bytes, span: int, replaced: Words) -> None:
        record = self._tree.insert(key, _record_at(span))
        if record is not None:
            replaced.push(record.at)

    def _index_in_order(self, replaced: Words) -> None:
        spans = self._spans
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
        spans, memory = self._spans, self._log.memory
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

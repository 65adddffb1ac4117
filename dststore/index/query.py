"""A set of keys, as a machine that reads a key byte by byte. A trie prunes its walk with it.

A query keeps one state for each depth. A walk that goes back to try another byte at some depth
finds the state there as it left it.
"""

from __future__ import annotations

from dststore.codec.keys import encode_key, encode_prefix
from dststore.primitives.memory import Words
from dststore.storage.log import Log, Record

# What a query says of the keys that start with the bytes so far.
NO = 0
MAYBE = 1
ALL = 2

_AT_START = 1
_AT_STOP = 2


class Query:
    """The keys from `start` up to but not including `stop`. Subclasses admit a part of these."""

    def __init__(self, start: bytes, stop: bytes | None) -> None:
        self.bound(start, stop)

    def bound(self, start: bytes, stop: bytes | None) -> None:
        self.start = start
        self.stop = stop
        self.states = Words()  # Here: which of the bounds the bytes so far are a prefix of.
        self.states.push((_AT_START if start else 0) | (0 if stop is None else _AT_STOP))

    def advance(self, depth: int, byte: int) -> int:
        """Take `byte` as the one after the first `depth`."""
        state = self.states.at(depth)
        if state & _AT_START:
            if byte < self.start[depth]:
                return _NO
            if byte > self.start[depth] or depth + 1 == len(self.start):
                state &= ~_AT_START
        if state & _AT_STOP and self.stop is not None:
            if byte < self.stop[depth]:
                state &= ~_AT_STOP
            elif byte > self.stop[depth] or depth + 1 == len(self.stop):
                return _NO
        self.states.put(depth + 1, state)
        return _MAYBE if state else _ALL

    def accepts(self, depth: int) -> bool:
        """Whether the first `depth` bytes are a key of the set."""
        return not self.states.at(depth) & _AT_START

    def lowest(self, depth: int) -> int:
        """No smaller byte can follow the first `depth`."""
        return self.start[depth] if self.states.at(depth) & _AT_START else 0

    def highest(self, depth: int) -> int:
        if self.states.at(depth) & _AT_STOP and self.stop is not None:
            return self.stop[depth] - (depth + 1 == len(self.stop))
        return 255

    def advance_over(self, log: Log, record: Record, start: int, stop: int) -> int:
        """Advance over a stretch of the record's key, or until the answer is certain."""
        verdict = _MAYBE
        while start < stop and verdict == _MAYBE:
            verdict = self.advance(start, log.memory.byte(record.key_at + start))
            start += 1
        return verdict

    def admits(self, log: Log, entry: int) -> bool:
        record = log.read(entry)
        verdict = self.advance_over(log, record, 0, record.key_length)
        return self.accepts(record.key_length) if verdict == _MAYBE else verdict == _ALL


def between(start: object, stop: object, prefix: object) -> Query | None:
    """The query for these keys, each of which may be `None`. For every key, it is `None` too."""
    low = b"" if start is None else encode_key(start)
    high = None if stop is None else encode_key(stop)
    if prefix is not None:
        first = encode_prefix(prefix)
        last = after_prefix(first)
        low = max(low, first)
        high = last if high is None or last is None else min(high, last)
    if not low and high is None:
        return None
    query: Query = Query.__new__(Query)
    query.bound(low, high)
    return query


def after_prefix(prefix: bytes) -> bytes | None:
    """The least bytes that sort after all that start with `prefix`."""
    stem = prefix.rstrip(b"\xff")
    return stem[: len(stem) - 1] + bytes([stem[len(stem) - 1] + 1]) if stem else None


_NO, _MAYBE, _ALL = NO, MAYBE, ALL

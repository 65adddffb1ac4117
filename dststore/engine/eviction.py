"""Keeps a table within a size, by evicting its oldest keys.

An offset is a time, so the oldest key is the first current record after a cursor in the log. A key
that this process has read since it was written gets a second chance: it is written again, which
makes it the newest. Readers thus write nothing.
"""

from __future__ import annotations

from dststore.engine.keyspace import Keyspace, clock
from dststore.primitives.memory import Words
from dststore.primitives.strings import keyed_hash
from dststore.storage.layout import PUT
from dststore.storage.log import Record

_WAYS = 8
_FEWEST_SLOTS = 256
_MOST_SLOTS = 1 << 20

# Past this, one write evicts keys that were read, rather than copy a whole table that is in use.
_MOST_BYTES_RENEWED = 64 << 20
_BYTES_FOR_A_RENEWAL = 1024


class Hits:
    """The hashes of the keys that were read, in at most 8 MiB. A race can only lose a hit."""

    def __init__(self) -> None:
        self._slots = _zeros(_FEWEST_SLOTS)

    def expect(self, key: bytes) -> int:
        """The code to `note`. Its place is fetched while the key is being looked up."""
        code = _code_of(key)
        self._slots.prefetch(_bucket(self._slots, code))
        self._slots.prefetch(_bucket(self._slots, code) + _WAYS - 1)
        return code

    def note(self, code: int) -> None:
        while not _put(self._slots, code):
            if self._slots.count >= _MOST_SLOTS:
                self._slots.put(_bucket(self._slots, code) + (code >> 40) % _WAYS, code)
                return
            self._grow()

    def take(self, key: bytes) -> bool:
        """Whether the key was read. It is then forgotten."""
        slots, code = self._slots, _code_of(key)
        start = _bucket(slots, code)
        for at in range(start, start + _WAYS):
            if slots.at(at) == code:
                slots.put(at, 0)
                return True
        return False

    def _grow(self) -> None:
        old = self._slots
        slots = _zeros(4 * old.count)
        for at in range(old.count):
            if old.at(at):
                _put(slots, old.at(at))
        self._slots = slots


def _code_of(key: bytes) -> int:
    return keyed_hash(key, 1) >> 2 | 1


def _bucket(slots: Words, code: int) -> int:
    return code & (slots.count - _WAYS)


def _put(slots: Words, code: int) -> bool:
    start, free = _bucket(slots, code), -1
    for at in range(start, start + _WAYS):
        if slots.at(at) == code:
            return True
        if not slots.at(at):
            free = at
    if free >= 0:
        slots.put(free, code)
    return free >= 0


def _zeros(count: int) -> Words:
    slots = Words()
    for at in range(count - 1, -1, -1):
        slots.put(at, 0)
    return slots


class Limit:
    """A handle's bound on its table, in live bytes."""

    def __init__(self, size: int, hits: Hits) -> None:
        self.size = size
        self.hits = hits

    def make_room(self, keyspace: Keyspace, live_bytes: int) -> None:
        """Evict until at most `live_bytes` are left. Expired keys go first."""
        log = keyspace.log
        renewed = 0
        while keyspace.live_bytes > live_bytes and keyspace.tree.count:
            expired = keyspace.deadlines.first_expired(clock()) if keyspace.deadlines.root else 0
            record = log.read(expired) if expired else oldest(keyspace)
            key = log.key(record)
            if self.hits.take(key) and not expired and renewed < _MOST_BYTES_RENEWED:
                keyspace.put(key, log.value(record), record.expiry)
                renewed += record.value_length + _BYTES_FOR_A_RENEWAL
            else:
                keyspace.evict(key)
            if not expired:
                keyspace.oldest_from = record.end


def oldest(keyspace: Keyspace) -> Record:
    """Of a table that is not empty. Moves its cursor to that record."""
    log = keyspace.log
    while True:
        record = log.read(keyspace.oldest_from)
        if record.kind == PUT and record.table == keyspace.table:
            current = keyspace.tree.find(log.key(record))
            if current is not None and current.at == record.at:
                return record
        keyspace.oldest_from = record.end

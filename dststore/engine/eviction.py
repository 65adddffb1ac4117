"""Keeps a table within a size, by evicting its oldest keys.

An offset is a time, so the oldest key is the first current record after a cursor in the log. A key
that this connection has read since it was written gets a second chance: it is written again, which
makes it the newest. Readers thus write nothing.
"""

from __future__ import annotations

from dststore.engine.keyspace import Keyspace, clock
from dststore.errors import harmless
from dststore.primitives.memory import Words
from dststore.primitives.strings import keyed_hash
from dststore.storage.layout import PUT
from dststore.storage.log import Record

_WAYS = 8
_FEWEST_SLOTS = 256
_MOST_SLOTS = 1 << 20

# A slot has a hash of the key, a flag, and a hash of the offset of the record that was read.
_KEY_MASK = (1 << 38) - 1
_REWRITTEN = 1 << 38
_PLACE_SHIFT = 39
_PLACES = 8_388_593  # A prime, so that offsets at any even spacing differ.

# Past this, one write evicts keys that were read, rather than copy a whole table that is in use.
_MOST_BYTES_RENEWED = 64 << 20
_BYTES_FOR_A_RENEWAL = 1024


class Hits:
    """The records that were read, in at most 8 MiB. A race can only lose a hit.

    A later write of a key has another offset, so the hit does not pass to it, whoever wrote it.
    Compaction moves the records. A hit then passes to whichever one its key arrived with, unless
    the key is known to have been rewritten.
    """

    def __init__(self) -> None:
        self._slots = _zeros(_FEWEST_SLOTS)
        self._arrived_until = 0

    def expect(self, key: bytes) -> int:
        """The code to `note`. Its place is fetched while the key is being looked up."""
        code = _code_of(key)
        self._slots.prefetch(_bucket(self._slots, code))
        self._slots.prefetch(_bucket(self._slots, code) + _WAYS - 1)
        return code

    def note(self, code: int, record: Record) -> None:
        slot = code | _place_of(record) << _PLACE_SHIFT
        while not _put(self._slots, slot):
            if self._slots.count >= _MOST_SLOTS:
                self._slots.put(_bucket(self._slots, code) + (code >> 30) % _WAYS, slot)
                return
            self._grow()

    def was_read(self, key: bytes, record: Record) -> bool:
        slots = self._slots
        at = _find(slots, _code_of(key))
        if at < 0:
            return False
        if slots.at(at) >> _PLACE_SHIFT:  # A rewrite may have been rolled back.
            return slots.at(at) >> _PLACE_SHIFT == _place_of(record)
        return not slots.at(at) & _REWRITTEN and record.at < self._arrived_until

    def note_rewrite(self, key: bytes) -> None:
        slots = self._slots
        at = _find(slots, _code_of(key))
        if at >= 0:
            slots.put(at, slots.at(at) | _REWRITTEN)

    def move_to_new_file(self, horizon: int) -> None:
        slots, self._arrived_until = self._slots, horizon
        for at in range(slots.count):
            slots.put(at, 0 if slots.at(at) & _REWRITTEN else slots.at(at) & _KEY_MASK)

    def _grow(self) -> None:
        old = self._slots
        slots = _zeros(4 * old.count)
        for at in range(old.count):
            if old.at(at):
                _put(slots, old.at(at))
        self._slots = slots


def _code_of(key: bytes) -> int:
    return keyed_hash(key, 1) >> 26 | 1


def _place_of(record: Record) -> int:
    return 1 + record.at % _PLACES


def _bucket(slots: Words, code: int) -> int:
    return code & (slots.count - _WAYS)


def _find(slots: Words, code: int) -> int:
    start = _bucket(slots, code)
    for at in range(start, start + _WAYS):
        if slots.at(at) & _KEY_MASK == code:
            return at
    return -1


def _put(slots: Words, slot: int) -> bool:
    start, free = _bucket(slots, slot), -1
    for at in range(start, start + _WAYS):
        if slots.at(at) & _KEY_MASK == slot & _KEY_MASK:
            free = at
            break
        if not slots.at(at) or (free < 0 and slots.at(at) & _REWRITTEN):
            free = at
    if free >= 0:
        slots.put(free, slot)
    return free >= 0


def _zeros(count: int) -> Words:
    slots = Words()
    for at in range(count - 1, -1, -1):
        slots.put(at, 0)
    return slots


def refuse_too_large(size: int, keyspace: Keyspace, limit: int) -> None:
    """`limit` is that of a handle, or 0."""
    lower = min(limit, keyspace.limit) or max(limit, keyspace.limit)
    if size > lower:
        problem = f"this entry takes {size:,} bytes, which is more than the table's whole"
        raise harmless(ValueError(f"{problem} size_limit of {lower:,}"))


def make_room(keyspace: Keyspace, limit: int, hits: Hits | None, key: bytes, size: int) -> None:
    """Evict until a put of `key` can add `size` bytes. Expired keys go first."""
    keyspace.catch_up()
    if key and _is_over(keyspace, limit, size):
        keyspace.unlink(key)  # The put's own record stands for this.
    log = keyspace.log
    renewed = 0
    while keyspace.tree.count and _is_over(keyspace, limit, size):
        expired = keyspace.deadlines.first_expired(clock()) if keyspace.deadlines.root else 0
        record = log.read(expired) if expired else oldest(keyspace)
        key = log.key(record)
        is_spared = not expired and hits is not None and hits.was_read(key, record)
        if hits is not None:
            hits.note_rewrite(key)
        if is_spared and renewed < _MOST_BYTES_RENEWED:
            keyspace.put(key, log.value(record), record.expiry)
            renewed += record.value_length + _BYTES_FOR_A_RENEWAL
        else:
            keyspace.evict(key)
        if not expired:
            keyspace.oldest_from = record.end


def _is_over(keyspace: Keyspace, limit: int, size: int) -> bool:
    """A handle's limit is on the live bytes, and a stored one on all that a copy would take."""
    if limit and keyspace.live_bytes + size > limit:
        return True
    return 0 < keyspace.limit < keyspace.footprint() + keyspace.more_bytes_a_key() + size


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

"""Iteration over a table's live records, and the reading of their values."""

from __future__ import annotations

from dststore.codec.keys import decode_key
from dststore.codec.libraries import load
from dststore.codec.values import Values, head_of_bytes, is_array, memory_of
from dststore.engine.keyspace import Keyspace, has_expired
from dststore.errors import CorruptError
from dststore.hints import Any
from dststore.index.query import Query
from dststore.index.tree import Walk
from dststore.primitives.memory import Words
from dststore.storage.layout import COMPRESSED, FRAME_AT
from dststore.storage.log import Log, Record, detached
from dststore.system.paging import Pager

FRAMES = "dststore.storage.frames"  # Imported only for a compressed value.

# Few enough that the memory system takes all of a batch's prefetches at once.
_BATCH = 16


class Records:
    """The records of a walk that had not expired by `now`."""

    def __init__(self, keyspace: Keyspace, now: int, walk: Walk) -> None:
        self.log: Log = keyspace.log
        self._now = keyspace.instant(now)
        self._walk = walk
        self._batch = Words()
        self._upcoming = Words()  # Fetched from memory while the batch before it is read.
        self._taken = 0
        self._wanted = 1  # It grows, since many callers take only the first record.
        self._failure: BaseException | None = None

    def next(self) -> Record | None:
        while self._taken < self._batch.count or self._refill():
            if self._taken < self._upcoming.count:
                self.log.prefetch(self._upcoming.at(self._taken))
            record = self.log.read(self._batch.at(self._taken))
            self._taken += 1
            if not has_expired(record, self._now):
                return record
        return None

    def _refill(self) -> bool:
        # A walk that failed has lost its place, and going on would give a short listing.
        if self._failure is not None:
            raise self._failure
        try:
            if not self._upcoming.count:
                self._walk.fill(self._upcoming, self._wanted)
            for index in range(self._taken, self._upcoming.count):
                self.log.prefetch(self._upcoming.at(index))
            self._batch, self._upcoming = self._upcoming, self._batch
            self._upcoming.clear()
            self._taken = 0
            if self._batch.count:
                self.log.pager.follow(self.log.memory, self._batch.at(0))
            if self._wanted > 1:
                self._walk.fill(self._upcoming, self._wanted)
                self.log.pager.expect_scattered(self.log.memory, self._upcoming)
            self._wanted = min(4 * self._wanted, _BATCH)
        except BaseException as error:
            self._batch.clear()
            self._failure = error
            raise
        return self._batch.count > 0


def records_of(
    keyspace: Keyspace, now: int, query: Query | None, in_order: bool, reverse: bool
) -> Records:
    walk = keyspace.tree.walk(query, reverse)
    if in_order and not keyspace.tree.is_ordered():
        walk = SortingWalk(walk, keyspace.log, reverse)
    elif query is None and not keyspace.tree.is_ordered():
        walk = SweepingWalk(walk, keyspace.log.pager)
    return Records(keyspace, now, walk)


class SweepingWalk(Walk):
    """Takes ever larger shares of a walk, and gives each in the order of the log.

    Memory, and still more a disk, is read much faster from front to back than at random.
    """

    def __init__(self, walk: Walk, pager: Pager) -> None:
        self._walk = walk
        self._pager = pager
        self._share = Words()
        self._damage: CorruptError | None = None
        self._taken = 0

    def fill(self, entries: Words, wanted: int) -> None:
        if self._taken == self._share.count:
            self._take_share(min(16 * max(self._share.count, 1), self._pager.longest_sweep()))
        while self._taken < self._share.count and entries.count < wanted:
            entries.push(self._share.at(self._taken))
            self._taken += 1

    def _take_share(self, size: int) -> None:
        """Damage is raised only after all that was found before it has been given."""
        if self._damage is not None:
            raise self._damage
        share, batch = self._share, Words()
        share.clear()
        self._taken = 0
        try:
            while share.count < size:
                self._walk.fill(batch, size if self._pager.is_scarce else 4 * _BATCH)
                if not batch.count:
                    break
                while batch.count:
                    share.push(batch.pop())
        except CorruptError as error:
            self._damage = error
            if not share.count:
                raise
        share.sort()


class SortingWalk(Walk):
    """Key order for a tree that has none, at the cost of holding the answer's keys."""

    def __init__(self, walk: Walk, log: Log, reverse: bool) -> None:
        self._unread: Walk | None = walk
        self._log = log
        self._reverse = reverse
        self._rest: list[int] = []  # Last first.

    def fill(self, entries: Words, wanted: int) -> None:
        if self._unread is not None:
            self._sort(self._unread)
            self._unread = None
        while self._rest and entries.count < wanted:
            entries.push(self._rest.pop())

    def _sort(self, walk: Walk) -> None:
        entries = {}
        batch = Words()
        walk.fill(batch, _BATCH)
        while batch.count:
            for index in range(batch.count):
                self._log.prefetch(batch.at(index))
            while batch.count:
                record = self._log.read(batch.pop())
                entries[self._log.key(record)] = record.at
            walk.fill(batch, _BATCH)
        for key in sorted(entries, reverse=not self._reverse):
            self._rest.append(entries[key])


class Cursor:
    """Yields keys, values, or pairs of both."""

    def __init__(self, records: Records, with_keys: bool, values: Values | None) -> None:
        self._records = records
        self._with_keys = with_keys
        self._values = values

    def __iter__(self) -> Cursor:
        return self

    def __next__(self) -> Any:
        record = self._records.next()
        if record is None:
            raise StopIteration
        log = self._records.log
        key = decode_key(log.memory, record.key_at, record.key_length) if self._with_keys else None
        if self._values is None:
            return key
        value = decode_value(self._values, record)
        return (key, value) if self._with_keys else value


def decode_value(values: Values, record: Record) -> Any:
    log = record.log
    if is_compressed(record):
        data = plain_value(record)
        return values.decode(memory_of(data), 0, len(data))
    if record.value_crc >= 0:
        head = head_of_bytes(log.memory.byte(record.value_at))
        if head:
            return log.value_after(record, head)
        if is_array(log.memory, record.value_at):
            log.expect_value(record)
            at, length = record.value_at, record.value_length
            array = values.decode_array(log.memory, at, length, record.value_crc)
            if array is not None:
                return array
        log.verify_value(record)
    return values.decode(log.memory, record.value_at, record.value_length)


def is_compressed(record: Record) -> bool:
    return record.value_length > FRAME_AT and record.log.memory.byte(record.value_at) == COMPRESSED


def dictionary_offset(record: Record) -> int:
    at = 0
    for place in range(FRAME_AT - 1, 0, -1):
        at = at << 8 | record.log.memory.byte(record.value_at + place)
    return at


def plain_value(record: Record) -> bytes:
    """The packed value, expanded if it is compressed."""
    log = record.log
    if not is_compressed(record):
        return log.value(record)
    frame, at = log.value_after(record, FRAME_AT), dictionary_offset(record)
    dictionary = log.dictionaries.get(at) or load(FRAMES).dictionary_at(log, at)
    data: bytes = dictionary.expand(frame, record)
    return data


def plain(record: Record) -> Record:
    """A record whose value has been verified, and can be read where it lies."""
    if is_compressed(record):
        return detached(record, memory_of(record.log.key(record) + plain_value(record)))
    if record.value_crc >= 0:
        record.log.verify_value(record)
    return record

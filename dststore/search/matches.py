"""The records of a table that meet a condition: from all of them, or by way of an index."""

from __future__ import annotations

from typing import Any

from dststore.codec.keys import decode_key
from dststore.codec.values import Values
from dststore.engine.cursor import Records, decode_value, plain, records_of
from dststore.engine.keyspace import Keyspace
from dststore.errors import corrupt
from dststore.fields.definition import Definition
from dststore.index.query import Query
from dststore.primitives.process import breathe
from dststore.search.matching import Matcher
from dststore.search.planning import Route
from dststore.search.spans import Span
from dststore.storage.log import Record

_KEYS_AT_A_TIME = 16


class Matches:
    """An iterator over records. This one reads every value."""

    def __init__(self, table: Keyspace, now: int, matcher: Matcher) -> None:
        self._table = table
        self._now = now
        self._matcher = matcher
        self._records: Records | None = None
        self._visits = 0

    def __iter__(self) -> Matches:
        return self

    def __next__(self) -> Record:
        while (record := self._candidate()) is not None:
            self._visits += 1
            breathe(self._visits)
            record = plain(record)
            if self._matcher.matches(record):
                return record
        raise StopIteration

    def _candidate(self) -> Record | None:
        if self._records is None:
            self._records = records_of(self._table, self._now, None, False, False)
        return self._records.next()


class IndexMatches(Matches):
    """Those that have an entry in some spans of an index, in the order of the entries."""

    def follow(self, index: Keyspace, route: Route, spans: list[Span], reverse: bool) -> None:
        self._index = index
        self._definition: Definition = route.definition
        self._levels = route.levels
        self._spans = spans[::-1]
        self._reverse = reverse
        self._entries: list[bytes] = []  # Read ahead, last first, so that lookups overlap.
        self._keys: list[bytes] = []
        self._seen: set[bytes] = set()
        self._notes_keys = False
        self.entry = b""  # That of the record that was given last.

    def leave_out(self, seen: set[bytes], notes_keys: bool) -> None:
        """With `notes_keys`, it adds the keys that it meets to `seen`."""
        self._seen, self._notes_keys = seen, notes_keys

    def _candidate(self) -> Record | None:
        while self._keys or self._read_ahead():
            key, self.entry = self._keys.pop(), self._entries.pop()
            if self._seen and key in self._seen:
                continue
            if self._notes_keys:
                self._seen.add(key)
            record = self._table.find(key, self._now)
            if record is not None:
                return record
            stray = self._index.find(self.entry, self._now)
            if stray is None or not stray.expiry:  # Else it was dropped, and the clock set back.
                cause = f"its index on {self._definition} has a key that its table lacks"
                raise corrupt(self._table.log.memory.path, cause)
        return None

    def _read_ahead(self) -> bool:
        has_more_fields = self._levels < len(self._definition.fields)
        while len(self._keys) < _KEYS_AT_A_TIME and (record := self._next_entry()) is not None:
            entry = record.log.key(record)
            if not (has_more_fields and self._definition.has_member_from(entry, self._levels)):
                self._entries.append(entry)
                self._keys.append(self._definition.key_in(entry))
        self._table.warm_many(self._keys)
        self._entries.reverse()
        self._keys.reverse()
        return len(self._keys) > 0

    def _next_entry(self) -> Record | None:
        record = None if self._records is None else self._records.next()
        while record is None and self._spans:
            low, high = self._spans.pop()
            query = Query(low, high)
            self._records = records_of(self._index, self._now, query, True, self._reverse)
            record = self._records.next()
        return record


class Decoded:
    """Yields the keys of some records, their values, or pairs of both."""

    def __init__(self, records: Any, with_keys: bool, values: Values | None) -> None:
        self._records = records
        self._with_keys = with_keys
        self._values = values
        self._failure: BaseException | None = None

    def __iter__(self) -> Decoded:
        return self

    def __next__(self) -> Any:
        record: Record | None
        if self._failure is not None:  # To go on would give a short answer.
            raise self._failure
        try:
            record = next(self._records, None)
        except BaseException as error:
            self._failure = error
            raise
        if record is None:
            raise StopIteration
        memory = record.log.memory
        key = decode_key(memory, record.key_at, record.key_length) if self._with_keys else None
        if self._values is None:
            return key
        value = decode_value(self._values, record)
        return (key, value) if self._with_keys else value

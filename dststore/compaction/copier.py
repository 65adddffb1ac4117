"""Copies a store that may go on changing, a little at a time.

It keeps no snapshot, which would grow ever slower to read. Each call is given the latest view.

1. Table by table, it copies the current records that are older than `start`, in the index's order.
   A table that keeps the order of age, or whose index cannot be walked in parts, is left to step 2,
   which then begins at the log's start.
2. It reads the log from `start` on. A record that is still current is copied, a key that is gone
   is deleted, and any other record is skipped, as it was rolled back or a later one replaces it.

A key's last change is current whenever step 2 meets it. So once that reaches the end of a view,
the copy holds exactly that view's keys.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dststore.codec.libraries import load
from dststore.compaction.estimate import EFFORT_OF_A_KEY
from dststore.engine.cursor import Records, is_compressed, plain_value
from dststore.engine.eviction import oldest
from dststore.engine.expired import rough_count
from dststore.engine.keyspace import BEFORE_ANY_EXPIRY, Keyspace, has_expired
from dststore.engine.view import COMPRESSION, SETTINGS, View, is_companion
from dststore.index.tree import Loader, Part
from dststore.storage import layout
from dststore.storage.layout import DELETE, DICTIONARIES, LOG_START, NODE_SIZE, PUT, TABLE
from dststore.storage.log import Record

_EFFORT_OF_A_SKIP = 64
_EFFORT_OF_A_LOG_BYTE = 3

_WARMED_KEYS = 24
_WARMED_BYTES = 16 << 10

_FINISHED = -1
_DEFINITIONS = layout.DEFINITIONS

BOOKMARK_LENGTH = 5


class Conversion(NamedTuple):
    """How a table changes on the way."""

    index_code: int  # 0 keeps its index.
    compress: bool | None = None  # `None` keeps its values as they are.


def first_bookmark(source: View) -> list[int]:
    start = source.nodes.horizon
    total = sum([_effort_for(keyspace) for _, keyspace in source.tables()])
    return [start, 0, _FINISHED, 0, total + (start if _needs_whole_log(source) else 0)]


class Copier:
    """Fills `target`. `conversions` gives the tables that change on the way."""

    def __init__(
        self, target: View, conversions: Mapping[bytes, Conversion], bookmark: Sequence[int]
    ) -> None:
        self._target = target
        self._conversions = conversions
        self.start = bookmark[0]
        self._table = bookmark[1]  # The record that made the table of step 1.
        self._position = bookmark[2]  # In that table's index.
        self._read_until = bookmark[3]  # In step 2, or 0 before it.
        self._old_effort = bookmark[4]  # What is left to do for the records before `start`.
        self._spent = self._warm_until = 0
        self._names: list[bytes] | None = None  # Of the tables still to copy, last first.
        self._loader: Loader | None = None
        self._recoded = {name for name, each in conversions.items() if each.compress is not None}
        self._carrier: Any = None
        self._left_to_log: dict[bytes, bool] = {}

    def pause(self) -> list[int]:
        """Store all that is pending, and return a bookmark from which any process can go on."""
        self._finish_loading()
        self._target.flush()
        return [self.start, self._table, self._position, self._read_until, self._old_effort]

    def effort_left(self, source: View) -> int:
        """An estimate, which is 0 only when the copy equals `source`."""
        behind = _EFFORT_OF_A_LOG_BYTE * (source.nodes.horizon - max(self._read_until, self.start))
        return behind + (max(self._old_effort, 1) if self._read_until < self.start else 0)

    def is_catching_up(self) -> bool:
        """Whether only the log after `start` is left. `effort_left` is then no guess."""
        return self._read_until >= self.start

    def advance(self, source: View, now: int, effort: int) -> int:
        """Leaves out what had expired by `now`. Returns the effort that it spent."""
        self._spent = 0
        while self._spent < effort and not self._read_until:
            if self._position == _FINISHED:
                self._begin_next_table(source, now)
            else:
                self._copy_part(source, now, effort)
        if self._read_until:
            self._read_log(source, now, effort)
        return self._spent

    # Step 1

    def _begin_next_table(self, source: View, now: int) -> None:
        self._finish_loading()
        if self._names is None:
            last = _name_at(source, self._table)
            self._names = [
                name for name in reversed(source.names()) if name > last or not self._table
            ]
        while self._names:
            name = self._names.pop()
            keyspace = source.keyspace(name)
            is_old = keyspace is not None and (keyspace.made_at < self.start or not name)
            if keyspace is not None and is_old and name != DICTIONARIES:
                self._reset(source, name, keyspace.index_code)
                self._target.writable(name).expect(rough_count(keyspace, now))
                self._table, self._position = keyspace.made_at, 0
                self._spent += 8 * EFFORT_OF_A_KEY
                return
        self._read_until = LOG_START if _needs_whole_log(source) else self.start

    def _copy_part(self, source: View, now: int, effort: int) -> None:
        name = _name_at(source, self._table)
        keyspace = source.keyspace(name)
        if keyspace is None or keyspace.made_at != self._table:  # Step 2 empties or drops it.
            self._position = _FINISHED
            return
        target = self._target.writable(name)
        prepared = target.prepare(effort // _EFFORT_OF_A_SKIP + 1)
        if prepared:
            self._spent += prepared * _EFFORT_OF_A_SKIP
        elif self._position or not _goes_by_log(source, name, keyspace):
            self._copy_records(source, keyspace, target, now, effort)
        else:
            self._position = _FINISHED

    def _copy_records(
        self, view: View, source: Keyspace, target: Keyspace, now: int, effort: int
    ) -> None:
        is_ordered = source.tree.is_ordered()
        if self._loader is None:
            self._loader = target.tree.loader(is_ordered)
        loader: Loader = self._loader
        keys = effort * source.tree.count // max(_effort_for(source), 1)
        part: Part = source.tree.part(self._position, keys)
        records = Records(source, BEFORE_ANY_EXPIRY, part.walk)
        limit = effort if is_ordered else self._spent + 2 * effort
        self._spent += _EFFORT_OF_A_SKIP
        while (record := records.next()) is not None:
            is_copied = self._copy_old(view, record, target, loader, now, is_ordered)
            if is_ordered:
                self._position = record.at
            if self._spent >= limit and (is_ordered or is_copied):
                return
        self._position = part.next_position or _FINISHED

    def _copy_old(
        self,
        source: View,
        record: Record,
        target: Keyspace,
        loader: Loader,
        now: int,
        is_ordered: bool,
    ) -> bool:
        self._spent += _EFFORT_OF_A_SKIP
        if record.at >= self.start or has_expired(record, now):
            self._old_effort -= _effort_of(record)
            return False
        key = record.log.key(record)
        if not is_ordered and target.tree.find(key) is not None:  # The part was cut short before.
            return False
        target.load(loader, key, self._value_for(target, source, record), record.expiry)
        self._old_effort -= _effort_of(record)
        self._spent += _effort_of(record)
        return True

    def _value_for(self, target: Keyspace, source: View, record: Record) -> bytes:
        is_recoded = len(self._recoded) > 0 and target.name in self._recoded
        if not is_recoded and not is_compressed(record):
            if target.name == _DEFINITIONS:
                self._keep_dictionary(source, record.log.key(record))
            return record.log.value(record)
        if is_recoded and not self._conversions[target.name].compress:
            return plain_value(record)
        carrier, name = self._carrier_from(source), target.name
        value: bytes = (
            carrier.recoded(source, name, record) if is_recoded else carrier.moved(record)
        )
        self._target.writable(target.name)  # A dictionary may have come with it, and a flush.
        return value

    def _keep_dictionary(self, source: View, key: bytes) -> None:
        """The one that a table's settings name may be so new that no value has it yet."""
        table = key[1:]
        is_in_use = key.startswith(layout.SETTINGS) and source.count(table, BEFORE_ANY_EXPIRY) > 0
        if is_in_use and load(SETTINGS).settings_of(source, table).dictionary:
            self._carrier_from(source).keep_dictionary(source, table)
            self._target.writable(_DEFINITIONS)

    def _carrier_from(self, source: View) -> Any:
        if self._carrier is None:
            self._carrier = load(COMPRESSION).Carrier(source.nodes.log, self._target)
        return self._carrier

    def _finish_loading(self) -> None:
        if self._loader is not None:
            self._loader.finish()
            self._loader = None

    # Step 2

    def _read_log(self, source: View, now: int, effort: int) -> None:
        log = source.nodes.log
        while self._spent < effort and self._read_until < source.nodes.horizon:
            log.pager.follow(log.memory, self._read_until)
            if self._read_until >= self._warm_until:
                self._warm_ahead(source)
            record = log.read(self._read_until)
            if record.kind == PUT or (record.kind == DELETE and record.at >= self.start):
                self._copy_change(source, record, now)
            elif record.kind == TABLE and record.at >= self.start:
                self._copy_table_change(source, record)
            self._spent += _EFFORT_OF_A_SKIP
            self._old_effort -= record.end - record.at
            self._read_until = record.end

    def _warm_ahead(self, source: View) -> None:
        """Start the searches for the next puts to one table together, in both of its trees."""
        log, at, table = source.nodes.log, self._read_until, -1
        stop = min(at + _WARMED_BYTES, source.nodes.horizon)
        keys: list[bytes] = []
        while at < stop and len(keys) < _WARMED_KEYS:
            record = log.read(at)
            at = record.end
            if record.kind == PUT and (table < 0 or record.table == table):
                table = record.table
                keys.append(log.key(record))
        self._warm_until = at
        name = _name_at(source, max(table, 0))
        keyspace = source.keyspace(name)
        # The copy of a table that was cleared in step 1 is not fit to search until it is reset.
        if keyspace is not None and keyspace.made_at < self._read_until:
            keyspace.warm_many(keys)
            self._target.warm_many(name, keys)

    def _copy_change(self, source: View, record: Record, now: int) -> None:
        name = _name_at(source, record.table)
        keyspace = source.keyspace(name)
        if keyspace is None or record.at < keyspace.made_at or name == DICTIONARIES:
            return
        if record.at < self.start and not self._is_left_to_log(source, name, keyspace):
            return
        self._spent += EFFORT_OF_A_KEY
        key = record.log.key(record)
        current = keyspace.tree.find(key)
        if current is not None and current.at != record.at:
            return
        if current is None or has_expired(record, now):
            self._delete(name, key)
        else:
            target = self._target.writable(name)
            if not target.tree.count and self._target.keeps_age(name):
                self._target.keep_age(name)
                target.oldest_from = target.log.tail  # Past the tables of step 1.
            target.put(key, self._value_for(target, source, record), record.expiry)
            self._old_effort -= _effort_of(record)
            self._spent += _effort_of(record)

    def _is_left_to_log(self, source: View, name: bytes, keyspace: Keyspace) -> bool:
        if name not in self._left_to_log:
            self._left_to_log[name] = _goes_by_log(source, name, keyspace)
        return self._left_to_log[name]

    def _delete(self, name: bytes, key: bytes) -> None:
        """Moves the eviction's cursor along, or the first eviction would pass all that is dead."""
        if self._target.delete(name, key) and self._target.keeps_age(name):
            self._target.keep_age(name)
            target = self._target.writable(name)
            if target.tree.count:
                oldest(target)

    def _copy_table_change(self, source: View, record: Record) -> None:
        name = record.log.key(record)
        keyspace = source.keyspace(name)
        if keyspace is not None and keyspace.made_at == record.at and name != DICTIONARIES:
            self._reset(source, name, keyspace.index_code)
        elif keyspace is None and (is_companion(name) or self._target.keyspace(name) is not None):
            self._target.reset(name, 0)

    def _reset(self, source: View, name: bytes, index_code: int) -> None:
        conversion = self._conversions.get(name)
        self._target.reset(name, (conversion and conversion.index_code) or index_code)
        if source.keeps_age(name):
            self._target.keep_age(name)


def _name_at(source: View, table: int) -> bytes:
    return source.nodes.log.key(source.nodes.log.read(table)) if table else b""


def _needs_whole_log(source: View) -> bool:
    return any([_goes_by_log(source, name, table) for name, table in source.tables()])  # noqa: C419


def _goes_by_log(source: View, name: bytes, keyspace: Keyspace) -> bool:
    return not keyspace.tree.has_parts() or source.keeps_age(name)


def _effort_for(keyspace: Keyspace) -> int:
    return keyspace.live_bytes + EFFORT_OF_A_KEY * keyspace.tree.count


def _effort_of(record: Record) -> int:
    return record.end - record.at + NODE_SIZE + EFFORT_OF_A_KEY

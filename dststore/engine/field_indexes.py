"""Keeps a table's field indexes in step with it.

An index is an ordered table under a name that is no text, so commits, snapshots, recovery and
compaction treat it as any other. Each of its entries expires with the value that it stands for.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from dststore.codec.libraries import load
from dststore.codec.values import Packed, joined, memory_of
from dststore.engine.cursor import is_compressed, plain, records_of
from dststore.engine.keyspace import BEFORE_ANY_EXPIRY, Keyspace, has_expired
from dststore.engine.settings import Settings, settings_of, store_settings
from dststore.engine.uniqueness import refuse_duplicate
from dststore.errors import CorruptError, Error, corrupt, harmless
from dststore.fields.definition import (
    LONGEST_KEY,
    TAG,
    Definition,
    definitions_in,
    packed,
)
from dststore.index.kinds import DEFAULT_INDEX_CODE, index_code
from dststore.storage.layout import DEFINITIONS
from dststore.storage.log import Record

View = Any  # It imports this module, at its first need.

_ORDERED = index_code("tst")
_MOST_SORTED_IN_A_BUILD = 1 << 17  # This bounds its memory.
_NO_ENTRIES: list[bytes] = []


class Indexes:
    """Those of one table, in the writer's view. The table's `Keyspace` tells it of every change."""

    def __init__(self, view: View, definitions: tuple[Definition, ...]) -> None:
        self._definitions = list(definitions)
        self._keyspaces = [keyspace_of(view, definition) for definition in definitions]
        self._is_any_unique = any([each.is_unique for each in definitions])  # noqa: C419

    def vet(self, table: Keyspace, key: bytes, value: Packed) -> None:
        """Raise if the put is to be refused. Call it before anything changes."""
        try:
            _refuse_long_key(key)
            if self._is_any_unique:
                self._refuse_duplicates(table, key, value)
        except (Error, ValueError) as error:
            if not isinstance(error, CorruptError):
                harmless(error)
            raise

    def _refuse_duplicates(self, table: Keyspace, key: bytes, value: Packed) -> None:
        memory = memory_of(joined(value))
        for definition, index in zip(self._definitions, self._keyspaces, strict=True):
            if definition.is_unique:
                fields = definition.read(memory, 0, memory.size)
                refuse_duplicate(definition, index, table, key, fields)

    def replace(self, key: bytes, old: Record | None, new: Record | None) -> None:
        """Entries that both records have are left alone."""
        try:
            old = None if old is None else plain(old)
        except CorruptError:
            self._search_and_remove(key)
            old = None
        if new is not None and is_compressed(new):
            new = plain(new)
        for place in range(len(self._keyspaces)):
            definition: Definition = self._definitions[place]
            index: Keyspace = self._keyspaces[place]
            added = _NO_ENTRIES if new is None else entries_of(definition, key, new)
            if old is not None:
                had, has = set(entries_of(definition, key, old)), set(added)
                for entry in sorted(had - has):
                    index.delete(entry)
                if new is not None and new.expiry == old.expiry:
                    added = sorted(has - had)
            for entry in added:
                index.put_later(entry, b"", 0 if new is None else new.expiry)

    def _search_and_remove(self, key: bytes) -> None:
        """A damaged value cannot tell which its entries are, but must not stay for ever."""
        for definition, index in zip(self._definitions, self._keyspaces, strict=True):
            index.catch_up()
            records = records_of(index, BEFORE_ANY_EXPIRY, None, False, False)
            entries = map(index.log.key, iter(records.next, None))
            for entry in [each for each in entries if definition.key_in(each) == key]:
                index.delete(entry)

    def footprint(self) -> int:
        index: Keyspace
        size = 0
        for index in self._keyspaces:
            size += index.footprint()
        return size

    def flush(self) -> int:
        """Returns by how much their live bytes have grown."""
        index: Keyspace
        growth = 0
        for index in self._keyspaces:
            growth += index.flush()
        return growth


def entries_of(definition: Definition, key: bytes, record: Record) -> list[bytes]:
    end = record.value_at + record.value_length
    return definition.entries(key, record.log.memory, record.value_at, end)


def definitions_of(view: View, table: bytes) -> tuple[Definition, ...]:
    record: Record | None = view.find(DEFINITIONS, TAG + table, 0)
    if record is None:
        return ()
    view.version()  # Raises if the indexes cannot be trusted.
    try:
        return definitions_in(record.log.value(record))
    except (ValueError, TypeError):
        raise corrupt(view.nodes.memory.path, "the definition of an index is malformed") from None


def keyspace_of(view: View, definition: Definition) -> Keyspace:
    keyspace: Keyspace | None = view.keyspace(definition.name)
    if keyspace is None:
        raise corrupt(view.nodes.memory.path, f"the index on {definition} is missing")
    return keyspace


# For the writer's view.


def define(view: View, table: Keyspace) -> None:
    """Give a table what it has to keep."""
    definitions = definitions_of(view, table.name)
    table.indexes = Indexes(view, definitions) if definitions else None
    settings = settings_of(view, table.name)
    table.limit, table.compressor = settings.limit, None
    if settings.compress:
        table.compressor = load("dststore.engine.compression").Compressor(view, settings)


def reset_with(view: View, table: bytes, is_dropped: bool) -> None:
    """Empty or drop the indexes of a table that has just been emptied or dropped."""
    definitions = definitions_of(view, table)
    for definition in definitions:
        view.reset(definition.name, 0 if is_dropped else _ORDERED)
    if definitions and is_dropped:
        _define(view, table, [])
    if is_dropped:
        store_settings(view, table, Settings())


def begin_index(view: View, definition: Definition) -> None:
    """Follow it with `index_records` for all the records of the table, and then `finish_index`."""
    view.reset(definition.name, _ORDERED)


def records_to_index(view: View, table: bytes) -> Iterator[Record]:
    """Those that have expired too, since the clock may be set back."""
    records = view.records(table, BEFORE_ANY_EXPIRY, None, False, False)
    return iter(()) if records is None else iter(records.next, None)


def index_records(view: View, definition: Definition, records: Iterable[Record]) -> None:
    record: Record
    index: Keyspace = view.writable(definition.name)
    for record in records:
        record = plain(record)
        log, end = record.log, record.value_at + record.value_length
        key = log.key(record)
        _refuse_long_key(key)
        if definition.is_unique and not has_expired(record, 0):
            fields = definition.read(log.memory, record.value_at, end)
            refuse_duplicate(definition, index, view.keyspace(definition.table), key, fields)
        for entry in entries_of(definition, key, record):
            index.put_later(entry, b"", record.expiry)
        if index.puts_behind() >= _MOST_SORTED_IN_A_BUILD:
            index.catch_up()


def finish_index(view: View, definition: Definition) -> None:
    """It takes the place of any other on the same fields."""
    drop_index(view, definition.table, definition.fields)
    _define(view, definition.table, [*definitions_of(view, definition.table), definition])


def drop_index(view: View, table: bytes, fields: object) -> bool:
    """Returns whether there was one."""
    definitions = definitions_of(view, table)
    for dropped in definitions:
        if dropped.fields == fields:
            view.reset(dropped.name, 0)
            _define(view, table, [each for each in definitions if each is not dropped])
            return True
    return False


def _define(view: View, table: bytes, definitions: list[Definition]) -> None:
    if view.keyspace(DEFINITIONS) is None:
        view.reset(DEFINITIONS, DEFAULT_INDEX_CODE)
    if definitions:
        names = packed([definition.name for definition in definitions])
        view.writable(DEFINITIONS).put(TAG + table, names, 0)
    else:
        view.delete(DEFINITIONS, TAG + table)
    view.reopen(table)


def _refuse_long_key(key: bytes) -> None:
    if len(key) > _LONGEST_KEY:
        raise ValueError(
            f"in a table with a field index a key may take {LONGEST_KEY:,} bytes encoded, "
            f"and this takes {len(key):,}"
        )


_LONGEST_KEY = LONGEST_KEY

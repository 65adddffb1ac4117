"""Verifies that each field index has the entries of its table's values, and no others."""

from __future__ import annotations

from collections.abc import Iterator

from dststore.engine.cursor import plain, records_of
from dststore.engine.field_indexes import definitions_of, entries_of, keyspace_of
from dststore.engine.keyspace import Keyspace, clock
from dststore.engine.settings import settings_of
from dststore.engine.uniqueness import holder_of
from dststore.engine.view import View, is_internal
from dststore.fields.definition import Definition
from dststore.storage.layout import DEFINITIONS, DICTIONARIES


def faults(view: View) -> Iterator[str]:
    """What has expired is left out: compaction drops a value and its entries at different times."""
    now = clock()
    unclaimed = {name for name in view.names() if is_internal(name)} - {DEFINITIONS, DICTIONARIES}
    for name, table in view.tables():
        settings_of(view, name)  # Raises if they are malformed.
        for definition in () if is_internal(name) else definitions_of(view, name):
            unclaimed.discard(definition.name)
            for fault in _faults_of(definition, keyspace_of(view, definition), table, now):
                yield f"the one on {definition} {fault}"
    if unclaimed:
        yield f"{len(unclaimed)} of them belong to no table"


def _faults_of(definition: Definition, index: Keyspace, table: Keyspace, now: int) -> Iterator[str]:
    found = 0
    records = records_of(table, now, None, False, False)
    while (record := records.next()) is not None:
        key, record = table.log.key(record), plain(record)
        for entry in entries_of(definition, key, record):
            stored = index.find(entry, now)
            found += stored is not None
            if stored is None or stored.expiry != record.expiry:
                yield f"has missed the value at byte {record.at}"
        if definition.is_unique:
            end = record.value_at + record.value_length
            fields = definition.read(record.log.memory, record.value_at, end)
            if holder_of(definition, index, table, key, fields) is not None:
                yield f"is unique, and the value at byte {record.at} has a duplicate"
    if index.count(now) != found:
        yield f"has {index.count(now) - found} entries that no value accounts for"

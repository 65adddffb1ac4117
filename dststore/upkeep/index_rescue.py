"""Builds a salvaged store's field indexes anew, as the old ones may not fit what was saved.

It also carries the settings of its tables over.
"""

from __future__ import annotations

import contextlib

from dststore.engine import field_indexes
from dststore.engine.settings import Settings, settings_in, store_settings
from dststore.engine.view import View, decode_name
from dststore.errors import Error, warn
from dststore.fields.definition import TAG, Definition, definition_named, definitions_in
from dststore.storage import layout
from dststore.storage.log import Record


class IndexRescue:
    """An index is named by its definition and by its own table record, so one may be lost."""

    def __init__(self) -> None:
        self._definitions: dict[bytes, Definition] = {}
        self._settings: dict[bytes, Settings] = {}

    def note_table(self, name: bytes, exists: bool) -> None:
        if not exists:
            self._definitions.pop(name, None)
        elif name != layout.DEFINITIONS:
            with contextlib.suppress(ValueError, TypeError):
                self._definitions.setdefault(name, definition_named(name))

    def note_change(self, record: Record) -> None:
        """Of an index or of the definitions. Only a definition has a value."""
        log = record.log
        if record.value_length and log.value_is_sound(record):
            table = log.key(record).removeprefix(TAG)
            kept = [each for each in self._definitions.values() if each.table != table]
            with contextlib.suppress(ValueError, TypeError):
                listed = definitions_in(log.value(record))
                self._definitions = {each.name: each for each in [*kept, *listed]}

    def note_settings(self, record: Record) -> None:
        log, table = record.log, record.log.key(record)[1:]
        self._settings.pop(table, None)
        if record.kind == layout.PUT and log.value_is_sound(record):
            with contextlib.suppress(ValueError, TypeError):
                self._settings[table] = settings_in(log.value(record))

    def rebuild(self, view: View) -> None:
        """An older value, which came back in place of a lost one, may not fit an index."""
        for definition in self._definitions.values():
            view.volume.set_version(layout.VERSION)
            refusal = _build(view, definition) if view.keyspace(definition.table) else None
            if refusal is not None:
                is_lost = _build(view, Definition(definition.table, definition.fields, False))
                name = decode_name(definition.table)
                where = "" if name is None else f" of table {name!r}"
                fate = "was dropped" if is_lost else "is no longer unique"
                warn(f"the salvaged index on {definition}{where} {fate}: {refusal}")
        for table, settings in self._settings.items():
            if view.keyspace(table):
                view.volume.set_version(layout.VERSION)
                store_settings(view, table, settings)
        view.flush()


def _build(view: View, definition: Definition) -> Exception | None:
    """Returns why it could not be built."""
    field_indexes.begin_index(view, definition)
    try:
        records = field_indexes.records_to_index(view, definition.table)
        field_indexes.index_records(view, definition, records)
    except (Error, ValueError) as refusal:
        view.reset(definition.name, 0)
        return refusal
    field_indexes.finish_index(view, definition)
    return None

"""Builds a salvaged store's field indexes anew, as the old ones may not fit what was saved."""

from __future__ import annotations

import contextlib

from dststore.engine import field_indexes
from dststore.engine.view import View, decode_name
from dststore.errors import DuplicateError, warn
from dststore.fields.definition import TAG, Definition, definition_named, definitions_in
from dststore.storage import layout
from dststore.storage.log import Record


class IndexRescue:
    """An index is named by its definition and by its own table record, so one may be lost."""

    def __init__(self) -> None:
        self._definitions: dict[bytes, Definition] = {}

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

    def rebuild(self, view: View) -> None:
        for definition in self._definitions.values():
            if view.keyspace(definition.table) is None:
                continue
            view.volume.set_version(layout.VERSION)
            try:
                _build(view, definition)
            except DuplicateError as error:  # An older value came back in place of a lost one.
                view.reset(definition.name, 0)
                _build(view, Definition(definition.table, definition.fields, False))
                name = decode_name(definition.table)
                where = "" if name is None else f" of table {name!r}"
                warn(f"the salvaged index on {definition}{where} is no longer unique: {error}")


def _build(view: View, definition: Definition) -> None:
    field_indexes.begin_index(view, definition)
    records = view.records(definition.table, 0, None, False, False)
    if records is not None:
        field_indexes.index_records(view, definition, iter(records.next, None))
    field_indexes.finish_index(view, definition)

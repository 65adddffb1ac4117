"""Making, dropping and listing a table's field indexes."""

from __future__ import annotations

import contextvars
import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from dststore.api.dictionary import Dictionary
from dststore.codec.keys import MAX_KEY_BYTES, decode_key
from dststore.codec.values import Values
from dststore.engine import field_indexes
from dststore.engine.cursor import plain
from dststore.engine.view import View
from dststore.errors import Error
from dststore.fields.definition import MOST_FIELDS, Definition, shown
from dststore.fields.forms import NEUTRAL
from dststore.fields.paths import MISSING, UNSTORED, Steps, path_along
from dststore.search.conditions import FieldPath, steps_of
from dststore.search.matching import read_field
from dststore.storage.log import Record
from dststore.upkeep.progress import Meter, Progress

_RECORDS_AT_A_TIME = 1024


class FieldIndex(NamedTuple):
    """An index of a table. A field is a name, or a tuple of the names that lead to it."""

    fields: tuple[str | tuple[str | int, ...], ...]
    unique: bool


def listed(table: Dictionary[Any, Any]) -> list[FieldIndex]:
    return [
        FieldIndex(tuple(map(_plain, definition.fields)), definition.is_unique)
        for definition in field_indexes.definitions_of(table._view(), table._name)
    ]


def create(
    table: Dictionary[Any, Any], fields: tuple[Any, ...], unique: bool, progress: Progress
) -> None:
    definition = Definition(table._name, _checked(fields), bool(unique))
    if len(definition.name) > MAX_KEY_BYTES:
        raise ValueError(
            f"the names of an index's table and fields may take {MAX_KEY_BYTES:,} bytes"
        )
    outside = None if progress is None else partial(_report_from_outside, progress)
    if not _exists(table._view(), definition):
        with table._transaction():
            if not table._view().index_code(table._name):
                table._reset(table._name, table._index_code)
            if not _exists(view := table._view(), definition):
                _build(table, view, definition, outside)
    Meter(outside, 1).finish()


def drop(table: Dictionary[Any, Any], fields: tuple[Any, ...]) -> None:
    steps = _checked(fields)
    if not table._alter(partial(field_indexes.drop_index, table=table._name, fields=steps)):
        raise KeyError(f"there is no index on {' and '.join(map(shown, steps))}")


def _report_from_outside(progress: Callable[[float], object], fraction: float) -> None:
    """Inside the transaction, it could write a value that the new index has passed already."""
    contextvars.Context().run(progress, fraction)


def _exists(view: View, wanted: Definition) -> bool:
    return any(
        each.fields == wanted.fields and each.is_unique >= wanted.is_unique
        for each in field_indexes.definitions_of(view, wanted.table)
    )


def _build(
    table: Dictionary[Any, Any], view: View, definition: Definition, progress: Progress
) -> None:
    unread = field_indexes.records_to_index(view, table._name)
    meter = Meter(progress, view.count(table._name, 0))
    table._alter(partial(field_indexes.begin_index, definition=definition))
    batch: list[Record]
    while batch := list(itertools.islice(unread, _RECORDS_AT_A_TIME)):
        for steps in definition.fields if definition.is_unique else ():
            _refuse_unstored(steps, table._values, batch)
        table._alter(partial(field_indexes.index_records, definition=definition, records=batch))
        meter.add(len(batch))
    table._alter(partial(field_indexes.finish_index, definition=definition))


def _refuse_unstored(steps: Steps, values: Values, records: list[Record]) -> None:
    """A default that a class has gained is not in the file, so no writer could compare it."""
    path = path_along(steps)
    for record in map(plain, records):
        memory, at = record.log.memory, record.value_at
        if path.read(NEUTRAL, memory, at, at + record.value_length) is not UNSTORED:
            continue
        try:
            gained = read_field(path, values, record)
        except Error:  # This handle does not know the class, so it knows no default either.
            continue
        if gained is not None and gained is not MISSING:
            key = decode_key(memory, record.key_at, record.key_length)
            raise Error(
                f"the value of the key {key!r:.200} was stored before its class had "
                f"{shown(steps)}; store such values again, and then make the unique index"
            )


def _checked(fields: tuple[Any, ...]) -> tuple[Steps, ...]:
    if not fields:
        raise TypeError("an index needs a field; for the whole value, give field()")
    if len(fields) > MOST_FIELDS:
        raise ValueError(f"an index may have {MOST_FIELDS} fields, not {len(fields)}")
    steps = tuple(map(steps_of, fields))
    if len(set(steps)) < len(steps):
        raise ValueError("an index cannot have the same field twice")
    return steps


def _plain(steps: Steps) -> str | Steps:
    return steps[0] if len(steps) == 1 and isinstance(steps[0], str) else FieldPath(steps)

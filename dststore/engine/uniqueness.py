"""Whether another key already has a value's fields in a unique index."""

from __future__ import annotations

import datetime as dt
import itertools
from collections.abc import Iterator
from typing import Any

from dststore.codec.keys import decode_key
from dststore.codec.values import memory_of
from dststore.engine.cursor import plain, records_of
from dststore.engine.keyspace import Keyspace
from dststore.errors import DuplicateError, Error
from dststore.fields.definition import (
    MEMBER_MARK,
    MOST_COMBINATIONS,
    TAG,
    Definition,
    has_too_many_combinations,
    is_collection,
    is_opaque,
)
from dststore.fields.forms import NAN, form_of, since_year_one
from dststore.fields.paths import MISSING, UNSTORED
from dststore.index.query import Query


def refuse_duplicate(
    definition: Definition, index: Keyspace, table: Keyspace, key: bytes, fields: list[Any]
) -> None:
    other = holder_of(definition, index, table, key, fields)
    if other is not None:
        raise DuplicateError(
            f"the keys {_shown(other)} and {_shown(key)} would have the same {definition}, "
            "which a unique index forbids"
        )


def holder_of(
    definition: Definition, index: Keyspace, table: Keyspace, key: bytes, fields: list[Any]
) -> bytes | None:
    """A key other than `key` that shares `fields`. A collection stands for each of its members."""
    choices = [_choices(field) for field in fields]
    if any(map(is_opaque, itertools.chain(*choices))):
        raise Error(
            f"the unique index on {definition} cannot compare the value of the key {_shown(key)}, "
            "since the field is in a pickle, or in a dict with keys such as an enum's members; "
            "register the class with the store's codec, or use text as the dict's keys"
        )
    if has_too_many_combinations(fields):
        raise ValueError(
            f"the unique index on {definition} takes {MOST_COMBINATIONS:,} combinations of "
            f"members from one value, and that of the key {_shown(key)} has more"
        )
    index.catch_up()
    for wanted in itertools.product(*choices):
        for other in _candidates(definition, index, wanted):
            if other != key and _has(definition, table, other, wanted):
                return other
    return None


def _choices(field: Any) -> list[Any]:
    members = field if is_collection(field) else [field]
    return [each for each in members if _can_be_equal(each)]


def _can_be_equal(value: Any) -> bool:
    if value is None or value is MISSING or value is UNSTORED:
        return False
    return form_of(value)[0] != NAN


def _candidates(
    definition: Definition, index: Keyspace, wanted: tuple[Any, ...]
) -> Iterator[bytes]:
    for forms in itertools.product(*[(form, MEMBER_MARK + form) for form in map(form_of, wanted)]):
        stem = b"".join([TAG, *forms])
        entries = records_of(index, 0, Query(stem, stem + b"\xff"), True, False)
        while (entry := entries.next()) is not None:
            yield definition.key_in(index.log.key(entry))


def _has(definition: Definition, table: Keyspace, key: bytes, wanted: tuple[Any, ...]) -> bool:
    record = table.find(key, 0)
    if record is None:
        return False
    record = plain(record)
    end = record.value_at + record.value_length
    fields = definition.read(record.log.memory, record.value_at, end)
    return all(
        _by_instant(value) in map(_by_instant, _choices(field))
        for value, field in zip(wanted, fields, strict=True)
    )


def _by_instant(value: Any) -> Any:
    is_aware = type(value) is dt.datetime and value.utcoffset() is not None
    return (dt.datetime, since_year_one(value)) if is_aware else value


def _shown(key: bytes) -> str:
    try:
        return repr(decode_key(memory_of(key), 0, len(key)))[:200]
    except ValueError:
        return "(an int too long to print)"

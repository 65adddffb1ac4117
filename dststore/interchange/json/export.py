"""The export format: JSON Lines that hold a whole store without loss.

    {"$dststore": "export", "version": 1}
    {"table": null, "index": "dst"}
    {"key": "a", "value": 1}
    {"table": "cache", "index": "tst"}
    {"table": "cache", "key": "b", "value": {"$tuple": [1, 2]}, "expires": 1900000000.5}
    {"$dststore": "end"}

Each row names its own table, so that rows still mean the same after `grep` or `jq`.

A table's line also lists its field indexes, its stored limit and its compression, if it has any.
Such an export has version 2, so that a reader that would drop them refuses it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import dststore
from dststore import INDEXES, Table
from dststore.interchange import tagged
from dststore.interchange.json.stream import JsonStream
from dststore.interchange.keys import as_json, as_key
from dststore.interchange.records import InputError, Record, Row, TableStart
from dststore.interchange.text import Text

_PLAIN_VERSION = 1
_DEFINED_VERSION = 2
_MARK = "$dststore"
_END = {_MARK: "end"}
_NEEDED_FIELDS = {"key", "value"}
_ROW_FIELDS = {"table", "key", "value", "expires"}
_TABLE_FIELDS = {"table", "index"}
_DEFINITIONS = {"indexes", "limit", "compress"}


class Export:
    """The lines of an export, without newlines. Give it the tables of one snapshot."""

    def __init__(self, tables: list[Table]) -> None:
        self._tables = tables
        self.steps = sum(map(len, tables))
        self.steps_done = 0

    def __iter__(self) -> Iterator[str]:
        version = _DEFINED_VERSION if any(map(_definitions, self._tables)) else _PLAIN_VERSION
        yield tagged.dumps({_MARK: "export", "version": version})
        for table in self._tables:
            yield tagged.dumps({"table": table.name, "index": table.index, **_definitions(table)})
            yield from self._rows(table)
        yield tagged.dumps(_END)

    def _rows(self, table: Table) -> Iterator[str]:
        place = {} if table.name is None else {"table": table.name}
        for key, value in table.items():
            row = {**place, "key": as_json(key), "value": value}
            if (expires := table.expiry(key)) is not None:
                row["expires"] = expires
            self.steps_done += 1
            yield tagged.dumps(row)


def _definitions(table: Table) -> dict[str, object]:
    indexes = list(map(_index_as_json, table.indexes()))
    every = {"indexes": indexes, "limit": table.stored_limit, "compress": table.compress}
    return {name: value for name, value in every.items() if value}


def _index_as_json(index: dststore.FieldIndex) -> dict[str, object]:
    fields = [each if isinstance(each, str) else list(each) for each in index.fields]
    return {"fields": fields, "unique": index.unique}


def is_opening(parsed: object) -> bool:
    """Whether this is the first line of an export."""
    return isinstance(parsed, dict) and parsed.get(_MARK) == "export"


def is_body(parsed: object) -> bool:
    """Whether this is a row of an export, or the line that starts a table."""
    if not isinstance(parsed, dict):
        return False
    names = parsed.keys()
    return _NEEDED_FIELDS <= names <= _ROW_FIELDS or names - _DEFINITIONS == _TABLE_FIELDS


def read(text: Text, into: str | None = None) -> Iterator[Record]:
    """The records of an export. With `into`, its keys go to that table instead of their own."""
    records = _read(JsonStream(text.chunks(), tagged.untag))
    return records if into is None else _redirect(records, into)


def _read(stream: JsonStream) -> Iterator[Record]:
    stream.peek()
    first_line, line, awaiting_end = stream.line, 0, False
    for line, fields in stream.values():
        if is_body(fields):
            try:
                yield _record(line, fields)
            except ValueError as error:
                raise InputError(line, str(error)) from None
        elif is_opening(fields):
            if awaiting_end:
                raise _cut_short(line - 1)
            if fields.get("version") not in (_PLAIN_VERSION, _DEFINED_VERSION):
                raise InputError(line, "this export is from a newer dststore; upgrade to read it")
            awaiting_end = True
        elif fields == _END:
            awaiting_end = False
        else:
            is_foreign = isinstance(fields, dict) and line == first_line
            advice = "for other JSON, give --format jsonl and --key" if is_foreign else "remove it"
            raise InputError(line, f"not a line of an export; {advice}")
    if not line:
        raise InputError(1, "an export is never empty, so whatever wrote this has failed")
    if awaiting_end:
        raise _cut_short(line)


def _cut_short(line: int) -> InputError:
    return InputError(
        line,
        "the export stops here, before its end mark; export again, "
        f"or add the line {tagged.dumps(_END)} to import this part",
    )


def _record(line: int, fields: dict[str, Any]) -> Record:
    table, expires = fields.get("table"), fields.get("expires")
    if table is not None and not (isinstance(table, str) and table):
        raise ValueError('"table" must be a name or null')
    if "index" in fields:
        if fields["index"] not in INDEXES:
            raise ValueError(f'"index" must be one of {", ".join(INDEXES)}')
        limit = fields.get("limit")
        if limit is not None and not (type(limit) is int and limit > 0):
            raise ValueError('"limit" must be a number of bytes')
        if not isinstance(compress := fields.get("compress", False), bool):
            raise ValueError('"compress" must be true or false')
        indexes = _indexes(fields.get("indexes", []))
        return TableStart(table, fields["index"], indexes, line, limit, compress)
    if expires is not None and not (type(expires) in (int, float) and abs(expires) < math.inf):
        raise ValueError('"expires" must be a Unix time in seconds')
    return Row(line, as_key(fields["key"]), fields["value"], table, expires)


def _indexes(listed: object) -> tuple[dststore.FieldIndex, ...]:
    if not (isinstance(listed, list) and all(map(_is_an_index, listed))):
        raise ValueError('"indexes" must be like [{"fields": ["a", ["b", 0]], "unique": false}]')
    return tuple(
        dststore.FieldIndex(
            tuple(each if isinstance(each, str) else tuple(each) for each in index["fields"]),
            index["unique"],
        )
        for index in listed
    )


def _is_an_index(parsed: object) -> bool:
    match parsed:
        case {"fields": list([_, *_]) as fields, "unique": bool(), **others} if not others:
            return all(map(_is_a_field, fields))
    return False


def _is_a_field(parsed: object) -> bool:
    if isinstance(parsed, list):
        return all(type(step) in (str, int) for step in parsed)
    return isinstance(parsed, str)


def _redirect(records: Iterator[Record], into: str) -> Iterator[Record]:
    """Only one table may have anything to keep: rows, field indexes or a limit."""
    bare: dict[str | None, TableStart] = {}
    sources: set[str | None] = set()
    for record in records:
        if isinstance(record, TableStart) and not (record.indexes or record.limit):
            bare[record.name] = record
            continue
        source = record.name if isinstance(record, TableStart) else record.table
        sources.add(source)
        if len(sources) > 1:
            raise InputError(
                record.line,
                "a second table starts here, and --table would merge them; "
                "drop --table, or export with --table",
            )
        if source in bare:
            yield bare.pop(source)._replace(name=into)
        if isinstance(record, TableStart):
            yield record._replace(name=into)
        else:
            yield record._replace(table=into)

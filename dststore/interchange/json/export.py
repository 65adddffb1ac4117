"""The export format: JSON Lines that hold a whole store without loss.

    {"$dststore": "export", "version": 1}
    {"table": null, "index": "dst"}
    {"key": "a", "value": 1}
    {"table": "cache", "index": "tst"}
    {"table": "cache", "key": "b", "value": {"$tuple": [1, 2]}, "expires": 1900000000.5}
    {"$dststore": "end"}

Each row names its own table, so that rows still mean the same after `grep` or `jq`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from dststore import INDEXES, Table
from dststore.interchange import tagged
from dststore.interchange.json.stream import JsonStream
from dststore.interchange.keys import as_json, as_key
from dststore.interchange.records import InputError, Record, Row, TableStart
from dststore.interchange.text import Text

VERSION = 1
_MARK = "$dststore"
_END = {_MARK: "end"}
_NEEDED_FIELDS = {"key", "value"}
_ROW_FIELDS = {"table", "key", "value", "expires"}


class Export:
    """The lines of an export, without newlines. Give it the tables of one snapshot."""

    def __init__(self, tables: list[Table]) -> None:
        self._tables = tables
        self.steps = sum(map(len, tables))
        self.steps_done = 0

    def __iter__(self) -> Iterator[str]:
        yield tagged.dumps({_MARK: "export", "version": VERSION})
        for table in self._tables:
            yield tagged.dumps({"table": table.name, "index": table.index})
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


def is_opening(parsed: object) -> bool:
    """Whether this is the first line of an export."""
    return isinstance(parsed, dict) and parsed.get(_MARK) == "export"


def is_body(parsed: object) -> bool:
    """Whether this is a row of an export, or the line that starts a table."""
    if not isinstance(parsed, dict):
        return False
    return _NEEDED_FIELDS <= parsed.keys() <= _ROW_FIELDS or parsed.keys() == {"table", "index"}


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
            if fields.get("version") != VERSION:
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
        return TableStart(table, fields["index"])
    if expires is not None and not (type(expires) in (int, float) and abs(expires) < math.inf):
        raise ValueError('"expires" must be a Unix time in seconds')
    return Row(line, as_key(fields["key"]), fields["value"], table, expires)


def _redirect(records: Iterator[Record], into: str) -> Iterator[Record]:
    trees: dict[str | None, str] = {}
    first: Row | None = None
    for record in records:
        if isinstance(record, TableStart):
            trees[record.name] = record.tree
            continue
        if first is None:
            first = record
            if first.table in trees:
                yield TableStart(into, trees[first.table])
        elif record.table != first.table:
            raise InputError(
                record.line,
                "a second table starts here, and --table would merge them; "
                "drop --table, or export with --table",
            )
        yield record._replace(table=into)

"""Giving the columns of a table their types, which are stated or inferred."""

from __future__ import annotations

import marshal
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from dststore.interchange import cells, columns
from dststore.interchange.delimited.inference import Column
from dststore.interchange.escapes import quoted
from dststore.interchange.records import Notes, Row

_BYTES_IN_MEMORY = 1 << 18
_LENGTH_BYTES = 8


class Conversion:
    """For rows whose value is a dict of cells or, if `sole` names a column, that one cell."""

    def __init__(self, stated: dict[str, str], sole: str | None) -> None:
        self._readers = {name: cells.Reader(name, kind) for name, kind in stated.items()}
        self._sole = sole

    def of_stated(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows, with the stated columns converted."""
        for row in rows:
            yield self._converted(row, self._fields(row))

    def of_all(self, rows: Iterable[Row], delimiter: str, notes: Notes) -> Iterator[Row]:
        """The rows, with the other columns inferred.

        The last row can decide a type, and a pipe is read once, so the rows wait in a file.
        """
        seen: dict[str, Column] = defaultdict(lambda: Column(dots_may_group=delimiter == ";"))
        with tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY) as spool:
            for row in rows:
                for name, cell in self._fields(row).items():
                    if name not in self._readers:
                        seen[name].see(row.line, cell)
                packed = marshal.dumps((row.line, row.key, self._fields(row), row.table))
                spool.write(len(packed).to_bytes(_LENGTH_BYTES, "little") + packed)
            inferred = {name: kind for name, column in seen.items() if (kind := column.kind)}
            self._readers |= {name: cells.Reader(name, kind) for name, kind in inferred.items()}
            _report(seen, inferred, notes)
            spool.seek(0)
            while length := spool.read(_LENGTH_BYTES):
                packed = spool.read(int.from_bytes(length, "little"))
                line, key, fields, table = marshal.loads(packed)
                for name, cell in fields.items():
                    if not cell and name not in self._readers:
                        fields[name] = None
                yield self._converted(Row(line, key, fields, table), fields)

    def kind_of(self, name: str) -> str | None:
        return self._readers[name].kind if name in self._readers else None

    def _fields(self, row: Row) -> dict[str, Any]:
        value: Any = row.value
        return value if self._sole is None else {self._sole: value}

    def _converted(self, row: Row, fields: dict[str, Any]) -> Row:
        for name, reader in self._readers.items():
            if name in fields:  # A column with no name may begin part of the way down.
                fields[name] = reader.read(row.line, fields[name])
        return row if self._sole is None else row._replace(value=fields[self._sole])


def _report(seen: dict[str, Column], inferred: dict[str, str], notes: Notes) -> None:
    most = columns.MOST_NAMES_SHOWN
    found = [f"{name!r} is {kind}" for name, kind in inferred.items()]
    kept = [
        f"{name!r} because of {cells.shown(column.obstacle[1])} on line {column.obstacle[0]}"
        for name, column in seen.items()
        if column.obstacle and name not in inferred
    ]
    for kind, opening, parts in ("types", "column", found), ("text", "kept as text:", kept):
        if parts:
            more = f" and {len(parts) - most:,} more" if len(parts) > most else ""
            notes.add(kind, f"{opening} {', '.join(parts[:most])}{more}")
    if seen and not found:
        notes.add("types", "no type was inferred")
    for name, column in seen.items():
        if column.like_a_version:
            line, cell = column.like_a_version
            notes.add(
                "version",
                f"{cells.shown(cell)} on line {line} was read as {float(cell)} "
                f"(--type {quoted(f'{name}=str')} keeps the text)",
            )

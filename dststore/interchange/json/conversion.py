"""Giving fields of JSON rows a stated type, such as the dates that JSON holds as text."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from typing import Any

from dststore.interchange import cells, columns
from dststore.interchange.records import InputError, Options, Row


def of_stated(rows: Iterable[Row], options: Options) -> Iterator[Row]:
    """The rows, converted. Some may lack a field, but if all do, its name is a mistake."""
    sole = options.values[0] if len(options.values) == 1 else None
    readers = [cells.Reader(name, kind) for name, kind in options.types]
    unseen = dict(options.types)
    first: tuple[int, list[str]] | None = None
    for row in rows:
        fields: Any = row.value if sole is None else {sole: row.value}
        first = first or (row.line, list(fields))
        done: dict[tuple[int, str], str] = {}
        for (wanted, kind), reader in zip(options.types, readers, strict=True):
            if place := _locate(fields, wanted, row.line):
                holder, name = place
                unseen.pop(wanted, None)
                if (earlier := done.get((id(holder), name))) is None:
                    holder[name] = _converted(holder[name], reader, row.line)
                    done[id(holder), name] = kind
                elif earlier != kind:
                    raise columns.two_types(row.line, wanted)
        yield row if sole is None else row._replace(value=fields[sole])
    if first and unseen:
        line, names = first
        wanted = next(iter(unseen))
        if options.values and columns.matches(wanted, options.keys):
            raise columns.not_in_the_value(line, wanted, is_key=True)
        raise InputError(
            line, f"no value has a field {wanted!r}; this has {columns.listing(names)}"
        )


def _locate(fields: dict[str, Any], path: str, line: int) -> tuple[dict[str, Any], str] | None:
    """The object that holds a field, and the field's name there. Dots reach into objects."""
    if columns.matches(path, fields):
        return fields, columns.find(path, fields, "--type", line)
    for outer, inner in fields.items():
        head, rest = path[: len(outer) + 1], path[len(outer) + 1 :]
        leads_in = isinstance(inner, dict) and head.casefold() == f"{outer}.".casefold()
        if leads_in and (place := _locate(inner, rest, line)):
            return place
    return None


def _converted(value: object, reader: cells.Reader, line: int) -> object:
    if isinstance(value, str):
        return reader.read(line, value)
    if value is None or reader.kind == "json":
        return value
    return reader.read(line, json.dumps(value, ensure_ascii=False))

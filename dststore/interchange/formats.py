"""Choosing the reader for a file, from its options, its name and how it begins."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from dststore.interchange import compression, headers
from dststore.interchange.delimited import layout
from dststore.interchange.delimited.census import Census
from dststore.interchange.delimited.rows import read_rows
from dststore.interchange.json import conversion, export
from dststore.interchange.json.rows import JsonRows, field, uncommented
from dststore.interchange.json.stream import JsonStream
from dststore.interchange.keys import parse_key
from dststore.interchange.records import InputError, Notes, Options, Record, Row
from dststore.interchange.text import Text, without_comments

FORMATS = ("csv", "tsv", "json", "jsonl", "lines", "export")

_SUFFIXES = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".json": "json",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
}
_ROW_OPTIONS = {"--key", "--value", "--key-type", "--comment", "--type", "--row-numbers"}
_TABLE_OPTIONS = {
    "--delimiter",
    "--skip",
    "--no-header",
    "--row-names",
    "--no-quotes",
    "--escape",
    "--pad",
    "--infer",
}
_OPTIONS_TAKEN = {
    "csv": _ROW_OPTIONS | _TABLE_OPTIONS,
    "tsv": _ROW_OPTIONS | _TABLE_OPTIONS,
    "json": _ROW_OPTIONS | {"--rows"},
    "jsonl": _ROW_OPTIONS | {"--rows"},
    "lines": {"--key-type", "--skip", "--comment", "--row-numbers"},
    "export": set(),
}


def read(
    text: Text,
    name: str,
    options: Options,
    notes: Notes | None = None,
    census: Census | None = None,
) -> Iterator[Record]:
    """The records of the file called `name`. `notes` gets what the user should check."""
    notes = Notes() if notes is None else notes
    chosen = detect(text, name, options)
    if unused := _given(options) - _OPTIONS_TAKEN[chosen]:
        raise _meaningless(sorted(unused), chosen, options)
    if text.head_is_all and not text.head.strip():
        notes.add("empty", "the input is empty")
    if chosen == "export":
        if options.format != "export" and export.is_body(_first_value(text.head)):
            notes.add(
                "export",
                'the lines were read as an export, in which "table" and "expires" say where and '
                "for how long a key is kept (to store whole lines instead, give --key)",
            )
        return export.read(text, options.table)
    if chosen in ("json", "jsonl"):
        rows = _read_json(JsonRows(text, options, notes), chosen, options)
        return conversion.of_stated(rows, options) if options.types else rows
    if chosen == "lines":
        return _read_lines(text, options, notes)
    return read_rows(text, replace(options, format=chosen), notes, census)


def _read_json(rows: JsonRows, chosen: str, options: Options) -> Iterator[Row]:
    if options.rows is not None:
        return rows.of_member(options.rows)
    return rows.of_document() if chosen == "json" else rows.of_lines()


def _meaningless(unused: list[str], chosen: str, options: Options) -> InputError:
    verb, them = ("has", "it") if len(unused) == 1 else ("have", "them")
    cause = f"{' and '.join(unused)} {verb} no meaning in the {chosen} format; drop {them}"
    other = next((name for name in FORMATS if _given(options) <= _OPTIONS_TAKEN[name]), None)
    if other and chosen != "export":
        cause += f", or add --format {other} if that is what the file holds"
    return InputError(1, cause)


def by_suffix(name: str) -> str | None:
    return _SUFFIXES.get(compression.inner_suffix(name))


def detect(text: Text, name: str, options: Options) -> str:
    """One of FORMATS."""
    lines = list(without_comments(text.head_lines(), options.comments))
    head = "".join(uncommented(lines, options)) if options.comments else text.head
    if options.format is None and export.is_opening(_first_value(head)):
        return "export"
    stated = options.format or by_suffix(name)
    if stated in ("json", "jsonl") or (stated is None and head.lstrip()[:1] in ("{", "[")):
        return _kind_of_json(head, stated, options)
    if stated is not None:
        return stated
    if _given(options) - _OPTIONS_TAKEN["lines"]:
        return "csv"
    if layout.looks_like_a_table(lines):
        raise InputError(
            1, "this could be a table or a list of keys; add --format csv or --format lines"
        )
    return "lines"


def _first_value(head: str) -> Any:
    return _next_value(JsonStream(iter([head])))


def _next_value(stream: JsonStream) -> dict[str, Any] | None:
    """None if it is no object, is broken, or is longer than the head: the reader will say."""
    with suppress(InputError):
        if stream.peek() == "{":
            first: dict[str, Any] = next(stream.values())[1]
            return first
    return None


def _kind_of_json(head: str, stated: str | None, options: Options) -> str:
    """The three kinds are often saved under one another's suffix, so the content decides."""
    stream = JsonStream(iter([head]))
    if stream.peek() == "[":
        return "json"
    first = _next_value(stream)
    if first is None:
        return stated or "json"
    if export.is_opening(first):
        return "export"
    if stream.peek() == "{" or stated == "jsonl":
        return "export" if export.is_body(first) and not _given(options) else "jsonl"
    if options.row_numbers and stated is None:
        return "jsonl"  # of a single row
    with suppress(InputError):
        if options.keys and type(field(1, first, options.keys[0], "--key")) is not dict:
            return "jsonl"  # of a single row
    return "json"


def _given(options: Options) -> set[str]:
    given = {
        "--key": bool(options.keys),
        "--value": bool(options.values),
        "--key-type": bool(options.key_type),
        "--rows": options.rows is not None,
        "--comment": bool(options.comments),
        "--row-names": options.row_names,
        "--delimiter": options.delimiter is not None,
        "--skip": options.skip is not None,
        "--no-header": not options.header,
        "--no-quotes": not options.quotes,
        "--escape": options.escape is not None,
        "--pad": options.pad,
        "--type": bool(options.types),
        "--infer": options.infer,
        "--row-numbers": options.row_numbers,
    }
    return {option for option, is_given in given.items() if is_given}


def _read_lines(text: Text, options: Options, notes: Notes) -> Iterator[Row]:
    """Each line is a key whose value is True, which makes the table a set, or is numbered."""
    lines = without_comments(text.lines(), options.comments)
    for line, content in islice(enumerate(lines, 1), options.skip, None):
        if content.strip() and options.row_numbers:
            yield Row(line, None, content.removesuffix("\n"), options.table)
        elif content.strip():
            try:
                key = parse_key(content.removesuffix("\n"), options.key_types[0])
            except ValueError as error:
                option = headers.comment_option(content, text.head_lines())
                advice = f"; if it is a comment, add {option}" if option else ""
                raise InputError(line, f"{error}{advice}") from None
            notes.check_key(line, key)
            if headers.spaced_comment_mark(content) and "comment" not in notes:
                notes.add_comment(line, headers.comment_option(content, text.head_lines()))
            yield Row(line, key, True, options.table)

"""`import`."""

from __future__ import annotations

import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import asdict
from itertools import chain, islice
from typing import IO, Any

import click

from dststore.cli import display, output, parsing, progress, stores
from dststore.cli.failures import Failure
from dststore.interchange import cells, compression, formats, loading
from dststore.interchange.delimited.census import Census
from dststore.interchange.keys import KEY_TYPES
from dststore.interchange.records import InputError, Notes, Options, Record, TableStart
from dststore.interchange.text import Text


def _check_encoding(ctx: click.Context, _: click.Parameter, name: str | None) -> str | None:
    try:
        "a".encode(name or "utf-8")
    except (LookupError, UnicodeError):
        raise click.BadParameter(f"{name!r} is unknown; try utf-8, utf-16 or cp1252") from None
    return name


def _check_delimiter(ctx: click.Context, _: click.Parameter, text: str | None) -> str | None:
    if text in ("tab", "\\t"):
        return "\t"
    if text is not None and (len(text) != 1 or text in '"\r\n'):
        raise click.BadParameter("give one character, such as ';', or the word tab")
    return text


def _check_escape(ctx: click.Context, _: click.Parameter, text: str | None) -> str | None:
    if text == '"':
        raise click.BadParameter("a doubled quotation mark needs no option, so drop --escape")
    if text is not None and (len(text) != 1 or text.isspace()):
        raise click.BadParameter("give one character, as in --escape '\\'")
    return text


def _check_comments(
    ctx: click.Context, _: click.Parameter, marks: tuple[str, ...]
) -> tuple[str, ...]:
    if any(not mark or "\n" in mark for mark in marks):
        raise click.BadParameter("give what a comment starts with, in quotes, such as '#'")
    return marks


def _check_types(
    ctx: click.Context, _: click.Parameter, given: tuple[str, ...]
) -> tuple[tuple[str, str], ...]:
    types = []
    for text in given:
        column, _equals, kind = text.rpartition("=")
        if not column or kind not in cells.TYPES:
            raise click.BadParameter(
                f"{text!r} is not COLUMN=TYPE, where TYPE is one of {', '.join(cells.TYPES)}"
            )
        types.append((column, kind))
    return tuple(types)


@click.command("import", cls=parsing.Command)
@parsing.store_argument
@click.argument("file", shell_complete=parsing.complete_file)
@click.option(
    "--key",
    metavar="COLUMN",
    multiple=True,
    help="The column or field that holds the keys. For CSV, the default is the first column. In "
    "JSON, a dot reaches into an object, as in user.id. Give it more than once for a tuple key.",
)
@click.option(
    "--row-numbers",
    is_flag=True,
    help="Use the integers from 1 as keys, or continue after the table's highest integer key.",
)
@click.option(
    "--value",
    metavar="COLUMN",
    multiple=True,
    help="The column or field that holds the values. Give it more than once for a dict of those "
    "columns. By default, the value is the whole row.",
)
@click.option(
    "--type",
    "types",
    metavar="COLUMN=TYPE",
    multiple=True,
    callback=_check_types,
    help="Convert a column or field of the values to int, float, bool, date, datetime or json, "
    "with None for an empty cell, or keep it as str. Give it once for each column.",
)
@click.option(
    "--infer",
    is_flag=True,
    help="Convert each CSV column whose cells are all numbers, true or false, or ISO dates, if "
    "nothing is lost: 007 stays text. Empty cells become None.",
)
@click.option(
    "--rows",
    metavar="MEMBER",
    help="The member of a JSON object that holds the rows, such as data or result.items.",
)
@click.option(
    "--format",
    type=click.Choice(formats.FORMATS),
    help="The format of FILE. By default, it is detected from the file's name and content.",
)
@click.option(
    "--encoding",
    metavar="NAME",
    callback=_check_encoding,
    help="The text encoding of FILE, such as cp1252. UTF-8, UTF-16 and UTF-32 are detected "
    "automatically.",
)
@click.option(
    "--delimiter",
    metavar="CHAR",
    callback=_check_delimiter,
    help="The character that separates cells. Commas, semicolons, tabs and vertical bars are "
    "detected automatically.",
)
@click.option("--skip", type=click.IntRange(min=0), metavar="N", help="Ignore the first N lines.")
@click.option(
    "--comment",
    metavar="TEXT",
    multiple=True,
    callback=_check_comments,
    help="Ignore lines that start with TEXT. Give it once for each kind of comment.",
)
@click.option(
    "--no-header", is_flag=True, help="Treat the first row as data, and number the columns from 1."
)
@click.option(
    "--row-names",
    is_flag=True,
    help="The header has no cell for the first column, as in files written by R.",
)
@click.option("--no-quotes", is_flag=True, help="Treat quotation marks as ordinary text.")
@click.option(
    "--escape",
    metavar="CHAR",
    callback=_check_escape,
    help="The character, usually a backslash, that makes plain text of a quotation mark, a "
    "delimiter, a line break or itself. Before anything else, it is kept.",
)
@click.option("--pad", is_flag=True, help="Fill short rows with empty cells.")
@parsing.table_option
@click.option(
    "--key-type",
    type=click.Choice(KEY_TYPES),
    multiple=True,
    help="Convert keys to this type. For a tuple key, give it once, or once for each --key. By "
    "default, CSV keys stay text and JSON keys keep their types.",
)
@parsing.index_option
@click.option(
    "--compress",
    is_flag=True,
    help="Turn on compression for every table that gets a row. Values that are already there stay "
    "as they are.",
)
@parsing.json_report_option
def import_command(
    path: str,
    file: str,
    no_header: bool,
    no_quotes: bool,
    index: str | None,
    compress: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    """Load CSV, JSON, a list of lines or an export.

    FILE is read as a stream, and may be compressed as .gz, .bz2 or .xz. Give - to read standard
    input. Either every row is stored or none is. If a key appears more than once, its last row is
    kept, but a first column that would lose rows this way must be named with --key.

    CSV cells are stored as text, unless you give --type or --infer. JSON may be one object, an
    array of objects, or JSON Lines. In a plain list of lines, each line becomes a key with the
    value true, or with --row-numbers a value.

    \b
    Examples:
      dststore import users.dst users.csv --key email
      dststore import orders.dst orders.csv --row-numbers --infer --type zip=str
      dststore import prices.dst prices.json --key sku --value price
      dststore import pages.dst pages.jsonl --key url --compress
      dststore import sales.dst sales.csv.gz --key shop --key day
      dststore import users.dst reply.json --rows data --key user.id
      dststore import words.dst /usr/share/dict/words --index tst
      dststore export old.dst | dststore import new.dst - --format export
    """
    options = Options(header=not no_header, quotes=not no_quotes, **reading)
    if len(options.keys) > 1 and len(reading["key_type"]) not in (0, 1, len(options.keys)):
        raise click.UsageError("give --key-type once, or once for each --key")
    if options.row_numbers and (options.keys or options.key_type):
        raise click.UsageError("--row-numbers makes the keys, so drop --key and --key-type")
    if no_header and options.row_names:
        raise click.UsageError("give --no-header or --row-names, not both")
    if options.escape is not None and options.escape == options.delimiter:
        raise click.UsageError("--escape and --delimiter must differ")
    if os.path.exists(path):
        stores.refuse_swapped("import", path, file)
    if stores.is_store(file):
        export = shlex.join(["dststore", "export", file])
        again = parsing.retyped("import", path, "-")
        raise Failure(f"{file}: this is a store; try: {export} | {again} --format export")
    notes = Notes()
    name = "standard input" if file == "-" else file
    try:
        report = _import(path, file, options, index, compress, notes)
    except InputError as error:
        raise Failure(f"{name}, {error}. Nothing was imported.") from None
    except compression.CompressionError as error:
        raise Failure(f"{name}: {error}. Nothing was imported.") from None
    if (first := report.first_number) is not None:
        last = first + report.rows - 1
        notes.add(
            "key", f"the keys are {first} to {last}" if last > first else f"the key is {first}"
        )
    if as_json:
        counts = {name: count for name, count in asdict(report).items() if count is not None}
        output.report_json({**counts, "keys": report.keys, "notes": list(notes)})
    else:
        output.report(_summary(report, notes))


def _import(
    path: str, file: str, options: Options, index: str | None, compress: bool, notes: Notes
) -> loading.Report:
    with ExitStack() as stack:
        stream: IO[bytes] = sys.stdin.buffer
        done, total = None, None
        if file != "-":
            packed = stack.enter_context(open(file, "rb"))
            stream = compression.unpacking(file, packed)
            if packed.seekable():
                done, total = packed.raw.tell, os.path.getsize(file)
        elif sys.stdin.isatty():
            output.warn("type the rows, then Ctrl-D on a line of its own")
        text = Text(stream, options.encoding)
        census = stack.enter_context(closing(Census()))
        # Most mistakes show by the first row, so read it before a store is created.
        first, records = _peek(formats.read(text, file, options, notes, census))
        stated = first.tree if isinstance(first, TableStart) and first.name is None else None
        with (
            progress.bar("Importing", done or (lambda: text.bytes_read), total, display.size),
            stores.open_to_fill(path, options.table, index, stated) as db,
        ):
            return loading.load(db, records, index, census, compress)


def _peek(records: Iterator[Record]) -> tuple[Record | None, Iterator[Record]]:
    ahead = list(islice(records, 1))
    return next(iter(ahead), None), chain(ahead, records)


def _summary(report: loading.Report, notes: Notes) -> str:
    parts = [
        f"Read {display.count(report.rows, 'row')}: {display.count(report.keys, 'key')} stored",
        f"{report.repeated:,} repeated" + (" (the last wins)" if report.repeated else ""),
    ]
    if report.replaced:
        parts.append(f"{display.count(report.replaced, 'older value')} replaced")
    if report.expired:
        parts.append(f"{report.expired:,} expired")
    return "; ".join([", ".join(parts), *notes]) + "."

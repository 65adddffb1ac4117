"""`export`."""

from __future__ import annotations

import codecs
from collections.abc import Iterator

import click

from dststore import Table
from dststore.cli import destination, display, hints, output, parsing, progress, stores
from dststore.cli.failures import Failure
from dststore.interchange import compression, formats
from dststore.interchange.delimited.sheet import Sheet
from dststore.interchange.escapes import escape
from dststore.interchange.json.export import Export

_DELIMITERS = {"csv": ",", "tsv": "\t"}
_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".parquet", ".xml", ".yaml", ".sql", ".zip", ".zst")


@click.command("export", cls=parsing.Command)
@parsing.store_argument
@click.argument("file", metavar="[FILE]", shell_complete=parsing.complete_file, default="-")
@click.option(
    "--format",
    "chosen",
    type=click.Choice(["export", *_DELIMITERS]),
    help="The format to write. By default, it is CSV or TSV if the name of FILE says so, and "
    "otherwise export.",
)
@click.option(
    "--raw",
    is_flag=True,
    help="Write CSV or TSV for a program and not a spreadsheet: with no byte-order mark, and no ' "
    "before text that looks like a formula.",
)
@parsing.table_option
def export_command(path: str, file: str, chosen: str | None, raw: bool, table: str | None) -> None:
    """Write a lossless export, or a table as CSV or TSV.

    The export format is JSON Lines that 'import' reads without loss. It is a snapshot of every
    table, or only of the one given by --table, with types, indexes and expiry times.

    CSV and TSV hold one table. They have a key column, and then a column for each field of dict
    values, or one value column. Text that a spreadsheet would run as a formula gets a leading '.

    The output goes to standard output unless you give FILE, which is replaced only when the export
    is complete. FILE is compressed if its name ends in .gz, .bz2 or .xz.

    \b
    Examples:
      dststore export notes.dst notes.jsonl.gz
      dststore export notes.dst people.csv --table people
      dststore export notes.dst --format tsv --raw | cut -f 2
    """
    delimiter = _DELIMITERS.get(chosen or formats.by_suffix(file) or "export")
    if raw and delimiter is None:
        raise click.UsageError("--raw is for CSV and TSV; add --format csv")
    stores.refuse_swapped("export", path, file)
    on_terminal = file == "-" and output.is_terminal()
    with stores.open_store(path, "r") as db, db.snapshot() as view:
        source = stores.find_table(view, path, table)
        rows: Export | Sheet
        pieces: Iterator[bytes]
        if delimiter is None:
            rows = Export(stores.all_tables(view) if table is None else [source])
            pieces = (f"{line}\n".encode() for line in rows)
        else:
            _mind_other_tables(path, source)
            rows = Sheet(source, delimiter, raw=raw)
            pieces = _sheet_bytes(rows, raw, on_terminal)
        with progress.bar(
            "Exporting",
            lambda: rows.steps_done,
            rows.steps,
            lambda _: "",
            delay=0.5 if file == "-" else 0,  # A pipe may lead to the same terminal.
            hidden=on_terminal,
        ):
            if file == "-":
                output.write(pieces)
            else:
                with destination.writing(file) as plain, compression.packing(file, plain) as stream:
                    stream.writelines(pieces)
    if chosen is None and (suffix := compression.inner_suffix(file)) in _OTHER_FORMATS:
        output.warn(f"{file} holds JSON Lines and not {suffix}; for a spreadsheet, name it .csv")
    if isinstance(rows, Sheet):
        _warn_of_cells(rows, raw)


def _warn_of_cells(sheet: Sheet, raw: bool) -> None:
    if sheet.fragile:
        output.warn(
            f"a spreadsheet may change cells such as {display.shorten(sheet.fragile, 40)!r} by "
            "reading them as numbers; when you open the file, set that column's type to text"
        )
    if sheet.guarded:
        output.warn(
            f"text such as {display.shorten(sheet.guarded, 40)!r} got a leading ', so that a "
            "spreadsheet does not run it; for a program or an import, add --raw"
        )
    if sheet.blank is not None:
        output.warn(
            f"the row of key {sheet.blank!r} is blank, so an import skips it; "
            f"{'--format export, without --raw,' if raw else '--format export'} keeps every key"
        )


def _mind_other_tables(path: str, source: Table) -> None:
    if advice := hints.tables(source):
        if not len(source):
            raise Failure(f"{path}: the unnamed table is empty{advice}")
        output.warn(f"this format holds only the unnamed table{advice}")


def _sheet_bytes(sheet: Sheet, raw: bool, on_terminal: bool) -> Iterator[bytes]:
    if not raw and not on_terminal:
        yield codecs.BOM_UTF8  # Without it, Excel reads the file in the local code page.
    ending = "\n" if raw or on_terminal else "\r\n"
    for line in sheet:
        yield ((escape(line, keep="\t\n") if on_terminal else line) + ending).encode()

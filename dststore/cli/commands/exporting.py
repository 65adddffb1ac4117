"""`export`."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

import click

import dststore
from dststore.cli import display, output, parsing, progress, stores
from dststore.cli.failures import Failure
from dststore.interchange.export import Export


@click.command("export", cls=parsing.Command)
@parsing.store_argument
@click.argument("file", metavar="[FILE]", shell_complete=parsing.complete_file, default="-")
@parsing.table_option
def export_command(path: str, file: str, table: str | None) -> None:
    """Write JSON Lines that 'import' reads without loss.

    The export is a snapshot of every table, or only of the one given by --table. It includes
    types, each table's index, and expiry times. It is written to standard output unless you give
    FILE, which is replaced only when the export is complete.

    \b
    Examples:
      dststore export notes.dst notes.jsonl
      dststore export notes.dst | gzip > notes.jsonl.gz
    """
    with stores.open_store(path, "r") as db, db.snapshot() as view:
        if table is None:
            tables = stores.all_tables(view)
        else:
            tables = [stores.find_table(view, path, table)]
        export = Export(tables)
        with progress.bar(
            "Exporting",
            lambda: export.keys_written,
            sum(map(len, tables)),
            lambda keys: display.count(keys, "key"),
            delay=0.5 if file == "-" else 0,  # A pipe may lead to the same terminal.
            hidden=file == "-" and output.is_terminal(),
        ):
            if file == "-":
                output.write_lines(export)
            else:
                with _writing(file) as stream:
                    stream.writelines(f"{line}\n" for line in export)


@contextmanager
def _writing(file: str) -> Iterator[TextIO]:
    is_special = os.path.exists(file) and not os.path.isfile(file)
    if is_special or file.startswith(("/dev/std", "/dev/fd/")):
        with open(file, "a", encoding="utf-8") as stream:
            yield stream
    elif _is_store(file):
        raise Failure(f"{file}: this is a store, which export never overwrites; name another file")
    else:
        try:
            with _replacing(os.path.realpath(file)) as stream:
                yield stream
        except OSError as error:
            raise Failure(f"{file}: {error.strerror}") from None


@contextmanager
def _replacing(file: str) -> Iterator[TextIO]:
    """Write beside the file and rename, so that a failure leaves an earlier export whole."""
    folder = os.path.dirname(file)
    draft = os.path.join(folder, f".dststore-export-{os.urandom(6).hex()}")
    try:
        with open(draft, "x", encoding="utf-8") as stream:
            with suppress(FileNotFoundError):
                shutil.copymode(file, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, file)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(draft)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _is_store(file: str) -> bool:
    if stores.is_new(file):
        return False
    try:
        dststore.open(file, "r").close()
    except dststore.Error as error:
        return not isinstance(error, dststore.NotAStoreError)
    return True

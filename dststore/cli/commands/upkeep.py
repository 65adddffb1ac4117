"""`check`, `compact`, `backup` and `salvage`."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterator

import click

import dststore
from dststore import Store, Table, system
from dststore.cli import display, output, parsing, progress, stores
from dststore.cli.failures import Failure
from dststore.interchange.escapes import escape
from dststore.interchange.keys import as_json as key_as_json
from dststore.upkeep.progress import Progress, part_of

_target_argument = click.argument("target", shell_complete=parsing.complete_file)


@click.command("check", cls=parsing.Command)
@parsing.store_argument
@parsing.json_report_option
def check_command(path: str, as_json: bool) -> None:
    """Verify every checksum and every index.

    Each problem is printed on its own line. If there are any, the exit status is 3.

    \b
    Example:
      dststore check notes.dst
    """
    try:
        with progress.percentage("Checking") as report, stores.open_store(path, "r") as db:
            problems = db.check(progress=report)
    except dststore.CorruptError as error:
        problems = [str(error)]
    if as_json:
        output.report_json({"ok": not problems, "problems": problems})
    else:
        output.write_lines(map(escape, problems or [f"{path}: ok"]))
    if problems:
        typed = shlex.join(["dststore", "salvage", path, f"{path}.salvaged"])
        raise Failure(
            f"{path}: damaged ({display.count(len(problems), 'problem')}); "
            f"to copy what is intact to a new store: {typed}"
        )


@click.command("compact", cls=parsing.Command)
@parsing.store_argument
@click.option(
    "--index",
    type=click.Choice(dststore.INDEXES),
    help="Convert the unnamed table, or the one given by --table, to this index.",
)
@click.option(
    "--compress/--no-compress",
    default=None,
    help="Turn compression on or off, for the values that are there and for new ones. It applies "
    "to every table, or only to the one given by --table.",
)
@parsing.table_option
@parsing.json_report_option
def compact_command(
    path: str, index: str | None, compress: bool | None, table: str | None, as_json: bool
) -> None:
    """Rewrite the file to reclaim unused space.

    Overwritten, deleted and expired entries are dropped from every table. Other processes may
    keep the store open.

    \b
    Examples:
      dststore compact notes.dst
      dststore compact words.dst --index tst
      dststore compact pages.dst --compress
    """
    with progress.percentage("Compacting") as report, stores.open_store(path, "w") as db:
        before = system.stat(db.path).st_size
        if table is None and compress is not None:
            _convert_every_table(db, index, compress, report)
        else:
            chosen = stores.find_table(db, path, table)
            chosen.compact(index=index, compress=compress, progress=report)
    after = system.stat(db.path).st_size
    if as_json:
        output.report_json({"bytes_before": before, "bytes_after": after})
    else:
        output.report(f"Compacted {path} from {display.size(before)} to {display.size(after)}.")


def _convert_every_table(db: Store, index: str | None, compress: bool, report: Progress) -> None:
    """Each compaction copies the whole file, so only a table with values to rewrite gets one."""
    rewritten: list[Table] = []
    for table in stores.all_tables(db):
        table._choose_compress(compress)
        has_values = len(table) > 0 if compress else table.stats().compression_ratio != 1
        if has_values or (table is db and index is not None):
            rewritten.append(table)
    passes = rewritten or [db]
    for done, table in enumerate(passes):
        part = part_of(report, done, len(passes))
        table.compact(index=index if table is db else None, compress=compress, progress=part)


@click.command("backup", cls=parsing.Command)
@parsing.store_argument
@_target_argument
@parsing.json_report_option
def backup_command(path: str, target: str, as_json: bool) -> None:
    """Write a consistent copy, even while others write.

    If TARGET is an existing store, such as an earlier backup, it is replaced. Any other kind of
    file is refused.

    \b
    Example:
      dststore backup notes.dst notes-backup.dst
    """
    with progress.percentage("Copying") as report, stores.open_store(path, "r") as db:
        db.backup(target, progress=report)
    size = os.path.getsize(target)
    if as_json:
        output.report_json({"target": target, "bytes": size})
    else:
        output.report(f"Copied {path} to {target} ({display.size(size)}).")


@click.command("salvage", cls=parsing.Command)
@parsing.store_argument
@_target_argument
@parsing.json_report_option
def salvage_command(path: str, target: str, as_json: bool) -> None:
    """Copy what is intact from a damaged store.

    TARGET must not exist, and DB is never changed. The report lists the damaged byte ranges and
    the keys known to be lost. The exit status is 0 whenever TARGET was written.

    \b
    Example:
      dststore salvage notes.dst rescued.dst
    """
    try:
        with progress.percentage("Salvaging") as show:
            report = dststore.salvage(path, target, progress=show)
    except FileExistsError:
        raise Failure(f"{target}: already exists; salvage needs the name of a new file") from None
    if as_json:
        damaged = [{"offset": offset, "length": length} for offset, length in report.damaged]
        lost = [{"table": table, "key": key_as_json(key)} for table, key in report.lost_keys]
        output.report_json({"keys": report.keys, "damaged": damaged, "lost_keys": lost})
    else:
        output.write_lines(map(escape, _salvage_lines(report, target)))


def _salvage_lines(report: dststore.SalvageReport, target: str) -> Iterator[str]:
    yield f"Saved {display.count(report.keys, 'key')} to {target}."
    for offset, length in report.damaged:
        yield f"damaged: {display.count(length, 'byte')} at offset {offset:,}"
    for table, key in report.lost_keys:
        place = "" if table is None else f" in table {display.value_json(table)}"
        yield f"lost: {display.key_json(key)}{place}"

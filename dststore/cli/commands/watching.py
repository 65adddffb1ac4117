"""`watch`."""

from __future__ import annotations

import itertools
import sys
from typing import Any

import click

from dststore import Change
from dststore.cli import display, output, parsing, stores
from dststore.interchange.keys import as_json as key_as_json


@click.command("watch", cls=parsing.Command)
@parsing.store_argument
@click.option("--prefix", metavar="P", help="Watch only keys that begin with P.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON Lines.")
@click.option("--count", type=click.IntRange(min=0), metavar="N", help="Stop after N changes.")
@parsing.table_option
@parsing.key_type_option
def watch_command(
    path: str,
    prefix: str | None,
    as_json: bool,
    count: int | None,
    table: str | None,
    key_type: str,
) -> None:
    """Print each change as it is committed, from now on.

    A line has 'put', the key and the value, or 'delete' and the key, with tabs between them. With
    --json, it has "key", "value", "deleted", "expires" and "commit". The store must exist, but the
    table may be created later.

    \b
    Examples:
      dststore watch app.dst --prefix config/
      dststore watch app.dst --table jobs --count 1
    """
    start = None if prefix is None else parsing.prefix(prefix, key_type, "leave --prefix out")
    with stores.open_store(path, "r") as db:
        source = db if table is None else db.table(table, create=False)
        with source.watch(prefix=start) as changes:
            if table is not None and table not in db.tables(hidden=True):
                advice = stores.queue_hint(db, table) or "waiting for it"
                output.warn(f"{path}: no table {table!r} yet; {advice}")
            for change in itertools.islice(changes, count and min(count, sys.maxsize)):
                line = _json(change) if as_json else _text(change, key_type)
                if not output.write_lines([line]):
                    break


def _text(change: Change[Any, Any], key_type: str) -> str:
    key = display.key_text(change.key, key_type)
    return f"delete\t{key}" if change.deleted else f"put\t{key}\t{display.value_text(change.value)}"


def _json(change: Change[Any, Any]) -> str:
    fields = {name: getattr(change, name) for name in ("value", "deleted", "expires", "commit")}
    return display.value_json({"key": key_as_json(change.key), **fields})

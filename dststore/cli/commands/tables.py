"""`tables`, `clear` and `drop`."""

from __future__ import annotations

import click

from dststore.cli import display, hints, output, parsing, stores
from dststore.queue import queue_names


@click.command("tables", cls=parsing.Command)
@parsing.store_argument
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Print JSON, with each table's index and number of keys, and each queue's counts.",
)
def tables_command(path: str, as_json: bool) -> None:
    """Print the names of the tables, one per line.

    Every store also has an unnamed table, which commands use unless you give --table. Queues come
    last, each with "(queue)" after its name.

    \b
    Example:
      dststore tables notes.dst
    """
    with stores.open_store(path, "r") as db, db.snapshot() as view:
        queues = queue_names(view)
        if as_json:
            tables = map(view.table, view.tables())
            output.report_json(
                [{"name": table.name, "index": table.index, "keys": len(table)} for table in tables]
                + [{"name": name, "queue": view.queue(name).counts()._asdict()} for name in queues]
            )
        else:
            output.write_lines(map(display.value_text, view.tables()))
            output.write_lines(f"{display.value_text(name)} (queue)" for name in queues)


@click.command("clear", cls=parsing.Command)
@parsing.store_argument
@parsing.table_option
def clear_command(path: str, table: str | None) -> None:
    """Remove all the keys of one table.

    The table itself stays, and other tables are not changed.

    \b
    Examples:
      dststore clear notes.dst
      dststore clear notes.dst --table people
    """
    with stores.open_store(path, "w") as db, db.transaction():
        target = stores.find_table(db, path, table)
        hint = "" if len(target) else hints.tables(target)
        target.clear()
    if hint:
        output.warn(f"{path}: the unnamed table was already empty{hint}")


@click.command("drop", cls=parsing.Command)
@parsing.store_argument
@click.argument("table", shell_complete=parsing.complete_table)
def drop_command(path: str, table: str) -> None:
    """Remove a named table and all its keys.

    \b
    Example:
      dststore drop notes.dst people
    """
    with stores.open_store(path, "w") as db:
        stores.find_table(db, path, table)
        db.drop_table(table)

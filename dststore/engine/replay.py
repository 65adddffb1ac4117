"""Builds the tables' indexes from the log."""

from __future__ import annotations

from dststore.engine.view import View
from dststore.errors import corrupt
from dststore.storage.history import History
from dststore.storage.layout import PUT, TABLE
from dststore.storage.log import Record

_LONGEST_RUN = 32


def replay(history: History, view: View) -> None:
    """Index the changes in `history`, which is of the log that the empty `view` writes to."""
    names: dict[int, bytes] = {}
    run: list[Record] = []  # Changes to one table, whose searches can be started together.
    table = 0
    while (record := history.next_change()) is not None:
        if record.kind == TABLE or record.table != table or len(run) == _LONGEST_RUN:
            _apply(run, view, names.get(table))
            run = []
            table = record.table
        if record.kind != TABLE:
            run.append(record)
        elif view.root or not record.key_length:
            view.describe(record)
            names[record.at if record.key_length else 0] = history.log.key(record)
        else:
            raise corrupt(view.nodes.memory.path, "its log does not start with a table")
    _apply(run, view, names.get(table))
    view.flush()


def _apply(run: list[Record], view: View, name: bytes | None) -> None:
    if not run:
        return
    if name is None:
        raise corrupt(view.nodes.memory.path, f"the record at byte {run[0].at} has no table")
    keyspace = view.writable(name)
    keys = []
    for record in run:
        keys.append(keyspace.log.key(record))
    keyspace.tree.warm_many(keys)
    for place, record in enumerate(run):
        if record.kind == PUT:
            keyspace.link(keys[place], record.at, record.end, record.expiry)
        else:
            keyspace.unlink(keys[place])
